//! Buy or license digital goods at member prices, with no account at each seller.
//!
//! - [`Wallet`] buys with a wallet that the `obol` command has made. See `examples/buy.rs`.
//! - [`Guard`] serves axum routes to the holders of tickets. See `examples/guard.rs`.
//!
//! Both need a Tokio runtime. This crate is all of Obol's Rust interface: the `obol-*` crates behind
//! it are its private parts.
//!
//! # Amounts
//!
//! Every price is a [`Money`], which is exact to a millionth and is never a float.
//!
//! ```
//! use obol::{Currency, Money};
//!
//! let price: Money = "0.1".parse()?;
//! let total = price.checked_add("0.2".parse()?).expect("it is below Money::MAX");
//! assert_eq!(total, "0.30".parse()?);
//! assert_eq!(total.millionths(), 300_000);
//!
//! let currency: Currency = "EUR".parse()?;
//! assert_eq!(total.with(Some(&currency)), "0.30 EUR");
//!
//! // No amount is negative, or finer than a millionth.
//! assert_eq!(price.saturating_sub(total), Money::ZERO);
//! assert!("0.0000001".parse::<Money>().is_err());
//! # Ok::<(), obol::Invalid>(())
//! ```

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
