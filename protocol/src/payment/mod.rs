//! A purchase: quote, delivery, order, endorsement and receipt.
//!
//! The buyer holds the ciphertext before she signs, and the bank holds its key once she has paid.
//! So she is charged if and only if she can get the key, whatever the merchant does.

mod account;
mod dispute;
mod endorsement;
mod order;
mod quote;
mod receipt;
mod sale;
pub mod scheme;
mod takings;
mod voucher;

pub use account::{
    Balance, Balances, BalancesRequest, BankTerms, BankTermsRequest, StatementLine, StatementPage,
    StatementRequest, WelcomeRequest,
};
pub use dispute::{DisputeRequest, DisputeStep, Evidence, Ruling};
pub use endorsement::{BatchAnswer, BuyerPart, Endorsed, EndorsedBatch, EndorsedOrder, Transfer};
pub use order::{ORDER_LIFETIME, Order, OrderId, PayRequest, Payer};
pub use quote::{
    AcceptRequest, Counted, Delivered, Handover, Ignored, Labels, PriceReply, PriceRequest, Quote,
    SiteTerms,
};
pub use receipt::{BuyerNote, Decision, Decline, Outcome, Receipt, SettleRequest, Settlement};
pub use sale::Sale;
pub use takings::{
    Refund, RefundRequest, RefundedOrder, RefundsPage, RefundsRequest, SaleLine, SalesPage,
    SalesRequest,
};
pub use voucher::{RedeemRequest, Redeemed, VoucherCode};

#[cfg(test)]
mod tests;
