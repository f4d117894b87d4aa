//! Kerberos 5 tickets and authenticators (RFC 4120), with the AES encryption types.
//!
//! The ASN.1 types stay in this module; the rest of Obol sees only the types below.

mod authenticator;
mod der;
mod enctype;
mod key;
mod principal;
mod ticket;
#[cfg(test)]
mod vectors;

pub(crate) use authenticator::{ApRequest, AuthenticatorKeys, Envelope};
pub use enctype::EncryptionType;
pub use key::Key;
pub(crate) use principal::{decode_pkinit_name, encode_pkinit_alt_name};
pub use ticket::{Ticket, TicketContents, TicketSealer};
