//! Passports, which hold the keys that open her goods.

mod authority;
mod folder;
mod keys;
mod status;
pub(crate) mod wrapped_keys;

pub use authority::PassportAuthority;
pub(crate) use folder::PassportFolder;
pub use keys::Passports;
pub use status::{PassportState, PassportStatus};
