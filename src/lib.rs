//! Buy or license digital goods at member prices, with no account at each seller.
//!
//! - [`Wallet`] buys with a wallet that the `obol` command has made. See `examples/buy.rs`.
//! - [`Guard`] serves axum routes to the holders of tickets. See `examples/guard.rs`.
//!
//! Both need a Tokio runtime. This crate is all of Obol's Rust interface: the `obol-*` crates behind
//! it are its private parts.

mod error;
mod guard;
mod item;
mod wallet;

pub use obol_daemon::{Membership, Visitor};
pub use obol_protocol::encoding::Invalid;
pub use obol_protocol::money::{Currency, Money};
pub use obol_wallet::{ErrorKind, Notice, NoticeKind};

pub use self::error::Error;
pub use self::guard::Guard;
pub use self::item::{Goods, Item};
pub use self::wallet::{Purchase, Quote, Wallet};
