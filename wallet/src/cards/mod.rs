//! The owner's cards, and finding the ones that a merchant would take.

mod merchant_policies;
mod saved;
mod selector;

pub(crate) use merchant_policies::MerchantPolicies;
pub use saved::Cards;
pub(crate) use saved::{all, delete, from_issuer, overwrite, store};
pub use selector::{CardSelector, Choice};
