//! The buyer's side of Obol: her identity, memberships, orders and library.
//!
//! [`Wallet::open`], [`Wallet::quote`] and [`Wallet::buy`] cover ordinary use. The rest is done by
//! the wallet's parts, such as [`Wallet::library`]. Several processes can use one wallet at once.
//!
//! To read the code, start at `wallet.rs`, which makes the parts in the order in which they depend
//! on each other. `purchase/mod.rs` says where each step of a purchase is.
//!
//! This crate is a private part of `obol`, and may change in any release.

mod accounts;
mod banks;
mod blocking;
mod budgets;
mod cards;
mod credentials;
mod database;
mod devices;
mod disclosures;
mod disputes;
mod enrolment;
mod error;
mod home;
mod identity_files;
mod issuers;
mod library;
mod local_policies;
mod lock;
mod machine;
mod memberships;
mod notice;
mod orders;
mod owner;
mod passes;
mod passport;
mod payment_proofs;
mod purchase;
mod records;
mod renewal;
mod request;
mod settlements;
mod tickets;
mod top_ups;
mod transfers;
mod upkeep;
mod wallet;

pub use accounts::{Accounts, funds_are_low};
pub use banks::Banks;
pub use budgets::{Budget, BudgetTerms, Budgets};
pub use cards::{CardSelector, Cards, Choice};
pub use credentials::Credentials;
pub use database::ListRange;
pub use devices::{Devices, Pin};
pub use disclosures::{Disclosure, Disclosures};
pub use disputes::Disputes;
pub use enrolment::Enrolment;
pub use error::{CardError, Error, ErrorKind, NotIssued, PassportError};
pub use home::Setup;
pub use issuers::{Issuer, IssuerError, IssuerUpdate, Issuers};
pub use library::{Library, Reader};
pub use machine::Machine;
pub use memberships::{Association, IssuerAssociation, LinkConsent, Memberships};
pub use notice::{Notice, NoticeKind, Notices};
pub use orders::{Expense, Orders};
pub use owner::Owner;
pub use passes::Passes;
pub use passport::{PassportAuthority, PassportState, PassportStatus, Passports};
pub use payment_proofs::PaymentProofs;
pub use purchase::{Approval, Approvals, Offering, Ownership, Progress, Purchase, Quoted};
pub use records::{Item, ItemId, Listing, OrderRecord, OrderState, Presentation, Shown, Spender};
pub use renewal::{Renewal, Renewals};
pub use request::{Repeat, Request};
pub use settlements::Settlements;
pub use tickets::Tickets;
pub use top_ups::TopUps;
pub use transfers::Transfers;
pub use upkeep::Upkeep;
pub use wallet::Wallet;
