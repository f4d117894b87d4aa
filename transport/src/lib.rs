//! How one Obol party reaches another: HTTP, TLS, the client's tickets, and the clock and files
//! that every party needs for it.
//!
//! This crate is a private part of `obol`, and may change in any release.

mod backend;
mod bootstrap;
mod cause;
mod client;
mod clock;
mod connect;
mod discovery;
mod error;
pub mod files;
mod http;
mod listen;
mod network;
mod reply;
mod tickets;
mod tls;
mod web;

pub use backend::{Backend, BackendBody};
pub use bootstrap::enrol;
pub use cause::without_system_error;
pub use client::Client;
pub use clock::Clock;
pub use connect::connect_tcp;
pub use error::{CallError, ConnectionError, Failure, IdentityError};
pub use listen::{Listener, Peer};
pub use network::{BodyStream, Network, with_network};
pub use reply::ReplyStream;
pub use tls::ServerTls;
pub use web::Web;
