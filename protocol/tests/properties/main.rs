//! Seeded property tests of every parser and message, through the public interface.

#![allow(clippy::unwrap_used, unreachable_pub)]

mod generated;
mod laws;
mod mutated;
