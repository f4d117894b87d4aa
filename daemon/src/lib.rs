//! Obol's servers. One daemon plays each role that its configuration has a section for.
//!
//! Every role stands behind the same [`gate`], and none reaches into another's module or tables.

pub mod authority;
pub mod bank;
mod check;
mod config;
mod error;
pub mod gate;
mod grant;
pub mod issuer;
mod kdc;
pub mod merchant;
mod metrics;
mod node;
mod reload;
mod server;
mod service;
mod store;
pub mod table;
mod tickets;

pub use check::{Findings, check};
pub use config::{Config, TrustConfig};
pub use error::Error;
pub use gate::keytab::keytab;
pub use server::Daemon;
pub use service::Service;
pub use store::backup::{back_up, restore};
pub use tickets::TicketsConfig;
