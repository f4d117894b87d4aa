//! Tickets without a KDC, and the sealed calls that are made under them.
//!
//! A client reads the server's [`Hello`], sends a [`TicketRequest`] and gets a [`Session`]. The
//! server's side of all of it is an [`Acceptor`].

mod acceptor;
mod caller;
mod envelope;
mod exchange;
mod fresh;
mod kerberos_clients;
mod keyring;
mod replay;
mod reply;
mod sealing;
mod session;
mod unsigned;

pub use acceptor::Acceptor;
pub use caller::{Caller, Incoming};
pub use exchange::{Hello, TicketRequest};
pub use fresh::TicketStorage;
pub use kerberos_clients::{KerberosReply, Negotiated};
pub use keyring::{Generation, Keyring, TicketPolicy};
pub use replay::ReplayCache;
pub use reply::{Frame, ReplyReader, ReplyWriter};
pub use session::{SealedCall, Session};

pub use crate::call::Call;

/// `GET` answers with the server's chain and sealing key.
pub const HELLO_ROUTE: &str = "/.well-known/obol/identity";
/// `POST` turns a ticket request into a ticket.
pub const TICKET_ROUTE: &str = "/.well-known/obol/ticket";
/// `POST` makes a sealed call.
pub const CALL_ROUTE: &str = "/.well-known/obol/call";

#[cfg(test)]
pub(crate) mod tests;
