//! Merchants in daily use.
