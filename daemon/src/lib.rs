//! Obol's servers. One daemon plays each role that its configuration has a section for.
//!
//! Every role stands behind the same gate, and none reaches into another's module or tables.
//!
//! This crate is a private part of `obol`, and may change in any release.

pub mod authority;
pub mod bank;
mod check;
mod config;
mod error;
mod findings;
mod gate;
mod grant;
mod guard;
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

pub use check::check;
pub use config::Config;
pub use error::{Error, FileInUse, StripeError, UnfetchedCrl};
pub use findings::Findings;
pub use gate::keytab::write_keytab;
pub use guard::{Membership, Visitor};
pub use server::Daemon;
pub use service::Service;
pub use store::backup::{back_up, restore};
