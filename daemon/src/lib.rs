//! Obol's servers. One daemon plays each role that its configuration has a section for.
//!
//! Every role stands behind the same [`gate`], and none reaches into another's module or tables.

pub mod authority;
pub mod bank;
mod config;
mod error;
pub mod gate;
mod grant;
pub mod issuer;
pub mod merchant;
mod node;
mod server;
mod store;
pub mod table;

pub use config::{Config, TrustConfig};
pub use error::Error;
pub use server::Daemon;
