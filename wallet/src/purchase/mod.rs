//! A purchase. Its steps are numbered as in `docs/protocol-purchase.md`.
//!
//! | Step | Made by | Gives |
//! | --- | --- | --- |
//! | 1 price, 2 quote | `Prices::ask` | `Quoted` |
//! | 3 accept | `Deliveries::accept` | `AcceptedQuote` |
//! | 4 goods | `Deliveries::receive` | `ReceivedGoods` |
//! | 5 order | `Payments::sign` | `SignedOrder` |
//! | 6 endorsement, 7 receipt | the merchant and the bank, while `Payments::pay` waits | |
//! | 8 receipt to buyer | `Settlements::verify` and `Settlements::close` | `SettledOrder`, `ClosedOrder` |
//!
//! Each step consumes what the one before gave. `Offerings` decides whether to take steps 1 and 2 at
//! all. `Purchases` takes the locks and makes sure that she has not paid already, and then `Checkout`
//! runs steps 3 to 8.

mod approval;
mod attempts;
mod buying;
mod checkout;
mod delivery;
mod offerings;
mod outcome;
mod ownership;
mod payment;
mod price;
mod quoted;

pub use approval::{Approval, Approvals};
pub(crate) use attempts::EarlierAttempts;
pub(crate) use buying::Purchases;
pub(crate) use checkout::Checkout;
pub(crate) use delivery::Deliveries;
pub use offerings::Offering;
pub(crate) use offerings::Offerings;
pub use outcome::{Progress, Purchase};
pub use ownership::Ownership;
pub(crate) use payment::Payments;
pub(crate) use price::Prices;
pub use quoted::Quoted;
