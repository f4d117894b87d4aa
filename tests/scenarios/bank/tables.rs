//! Statements that are tables.
