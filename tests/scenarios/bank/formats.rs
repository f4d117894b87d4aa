//! Statements in banks' own formats.
