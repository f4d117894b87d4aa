//! Matching transfers to accounts.
