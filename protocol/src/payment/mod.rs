//! A purchase. Code and docs everywhere number its steps in this way:
//!
//! | Step | From and to | Type |
//! | --- | --- | --- |
//! | 1 price | buyer to merchant | [`PriceRequest`] |
//! | 2 quote | merchant to buyer | [`Quote`] |
//! | 3 accept | buyer to merchant | [`AcceptRequest`] |
//! | 4 goods | merchant to buyer | [`Delivered`] |
//! | 5 order | buyer to merchant | [`Order`] |
//! | 6 endorsement | merchant to bank | [`Endorsed`] |
//! | 7 receipt | bank to merchant | [`Receipt`] |
//! | 8 receipt to buyer | merchant to buyer | [`Decision`] |
//!
//! The buyer holds the ciphertext before she signs, and the bank holds its key, K, once she has
//! paid. So she is charged if and only if she can get the key, whatever the merchant does.

mod account;
mod dispute;
mod endorsement;
mod order;
mod order_id;
mod pay;
mod quote;
mod receipt;
mod sale;
mod sales_and_refunds;
pub mod scheme;
mod top_up;
mod voucher;

pub use account::{
    Balance, Balances, BalancesRequest, BankTerms, BankTermsRequest, StatementLine, StatementPage,
    StatementRequest, WelcomeRequest,
};
pub use dispute::{DisputeRequest, DisputeStep, Evidence, Ruling};
pub use endorsement::{BatchAnswer, BuyerPart, Endorsed, EndorsedBatch, EndorsedOrder, Transfer};
pub use order::{DeliveryDigests, ORDER_LIFETIME, Order, Payer};
pub use order_id::OrderId;
pub use pay::PayRequest;
pub use quote::{
    AcceptRequest, Counted, Delivered, Ignored, KeyRelease, Labels, PriceReply, PriceRequest,
    Quote, SiteTerms,
};
pub use receipt::{BuyerNote, Decision, Decline, Outcome, Receipt, SettleRequest, Settlement};
pub use sale::Sale;
pub use sales_and_refunds::{
    Refund, RefundRequest, RefundedOrder, RefundsPage, RefundsRequest, SaleLine, SalesPage,
    SalesRequest,
};
pub use top_up::{
    CardLimits, Funding, FundingRequest, SecureUrl, StartTopUpRequest, TOP_UP_ROUTE, TopUp,
    TopUpId, TopUpRequest, TopUpState, TransferDetails,
};
pub use voucher::{RedeemRequest, Redeemed, VoucherCode};

#[cfg(test)]
mod tests;
