//! The values that the wallet stores. They know nothing of where.

mod item;
mod order;
mod presentation;
mod request_key;
mod spender;

pub use item::{Item, ItemId, Listing};
pub use order::{OrderRecord, OrderState};
pub use presentation::{Presentation, Shown};
pub(crate) use request_key::RequestKey;
pub use spender::Spender;
