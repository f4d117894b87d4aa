//! The identifiers by which real banks move money, and the calls that send a buyer's there.

mod iban;
mod payee;
mod reference;
mod withdrawal;

pub use iban::{Bic, Iban};
pub use payee::{Payee, PayeeName, sepa_text};
pub use reference::PaymentReference;
pub use withdrawal::{
    VerifiedWithdrawal, WithdrawRequest, Withdrawable, WithdrawableRequest, Withdrawal,
    WithdrawalOrder, WithdrawalState, Withdrawn,
};
