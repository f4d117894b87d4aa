//! Importing rosters.
