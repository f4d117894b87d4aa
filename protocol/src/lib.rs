//! Obol's messages, cryptography and rules.
//!
//! Nothing here opens a socket, reads a file or looks at a clock: time is always an argument.
//! `docs/protocol.md` describes the same messages for people who write another implementation.
//!
//! This crate is a private part of `obol`, and may change in any release.

pub mod address;
pub mod banking;
mod call;
pub mod campus;
pub mod card;
pub mod credential;
pub mod crypto;
pub mod device;
pub mod encoding;
pub mod enrolment;
pub mod goods;
pub mod groups;
mod jws;
pub mod kerberos;
pub mod limits;
pub mod money;
pub mod name;
pub mod offer;
pub mod page_head;
pub mod pass;
pub mod passport;
pub mod payment;
pub mod pkda;
mod pkinit;
pub mod purchase_url;
pub mod range;
pub mod refusal;
pub mod text;
pub mod time;
pub mod trust;
mod wiped;

pub use jws::{Jws, JwsError};

#[cfg(test)]
mod fixtures;
