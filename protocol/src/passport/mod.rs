//! Passports: the key that opens a library, bound to a machine or to its owner.
//!
//! Each item's key is wrapped to a passport's public key. Only the wrapping of the private key says
//! what the passport is bound to, so changing that touches no item.

mod calls;
mod file;
mod key;
mod machine;
mod terms;
#[cfg(test)]
mod tests;

pub use calls::{PassportList, PassportReply, PassportRequest, PassportSummary, PassportsRequest};
pub use file::{BoundTo, Licensee, Passport, Unlocked};
pub use key::{KeyWrapper, PassportId, PassportKey, WrappedKey};
pub use machine::MachineSecret;
pub use terms::PassportTerms;
