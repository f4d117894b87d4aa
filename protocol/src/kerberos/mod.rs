//! Kerberos 5 (RFC 4120) with the AES encryption types, and the formats of standard Kerberos programs.
//!
//! The ASN.1 types stay in this module; the rest of Obol sees only the types below.

mod authenticator;
mod ccache;
pub(crate) mod der;
mod enctype;
mod key;
mod keytab;
mod login;
pub(crate) mod negotiate;
mod packed;
mod principal;
pub(crate) mod ticket;
#[cfg(test)]
mod vectors;
mod wire;

pub(crate) use authenticator::{ApRequest, AuthenticatorKeys, TicketEnvelope};
pub use ccache::{CachedTicket, CredentialCache, ServiceTicketRequest};
pub use enctype::EncryptionType;
pub use key::Key;
pub use keytab::{Keytab, KeytabEntry};
pub(crate) use login::verify_login;
pub use principal::Principal;
pub use ticket::{Ticket, TicketContents, TicketSealer};
pub(crate) use wire::{decode_pkinit_name, encode_pkinit_alt_name};
