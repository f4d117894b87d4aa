//! What the owner has: each item as the ciphertext that was delivered, with its key wrapped apart.

mod files;
mod inline;
mod items;
mod reader;
mod search;
mod title;

pub(crate) use files::{CiphertextFiles, Download};
pub(crate) use inline::{InlineCiphertext, UnsyncedFile};
pub use items::Library;
pub(crate) use items::{add, mark_uncollected, remove};
pub use reader::Reader;
pub(crate) use title::own_title;
