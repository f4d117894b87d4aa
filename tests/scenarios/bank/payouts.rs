//! Money going out.
