//! The identifiers by which real banks move money.

mod iban;
mod reference;

pub use iban::{Bic, Iban};
pub use reference::PaymentReference;
