//! What a bank tells its customers, apart from the outcomes of orders.

use serde::{Deserialize, Serialize};

use crate::address::Product;
use crate::money::{Currency, Money};
use crate::name::{Account, Name};
use crate::pkda::Call;
use crate::text::Text;
use crate::time::Time;

/// Asks a bank for its terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BankTermsRequest {}

impl Call for BankTermsRequest {
    const OPERATION: &'static str = "bank.terms";
    type Reply = BankTerms;
}

/// What a bank deals in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BankTerms {
    /// Its one currency.
    pub currency: Currency,
}

/// Asks for the caller's own accounts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BalancesRequest {}

impl Call for BalancesRequest {
    const OPERATION: &'static str = "bank.balances";
    type Reply = Balances;
}

/// The accounts that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Balances {
    /// The currency of them all.
    pub currency: Currency,
    /// Each, by name.
    pub accounts: Vec<Balance>,
}

/// One account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Balance {
    /// Its name.
    pub account: Account,
    /// What it holds.
    pub balance: Money,
}

/// Asks for one page of the statement of an account that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StatementRequest {
    /// The account.
    pub account: Account,
    /// The `older` of the page before this one.
    pub before: Option<i64>,
}

impl Call for StatementRequest {
    const OPERATION: &'static str = "bank.statement";
    type Reply = StatementPage;
}

/// Some of an account's transfers, the newest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StatementPage {
    /// The currency of them all.
    pub currency: Currency,
    /// The transfers.
    pub lines: Vec<StatementLine>,
    /// What to ask for next, unless this is the last page.
    pub older: Option<i64>,
}

/// One transfer. It names the other party, and never that party's account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StatementLine {
    /// When.
    pub time: Time,
    /// What for, such as `deposit` or `purchase`.
    pub kind: Text,
    /// What left the account.
    pub debit: Money,
    /// What entered it.
    pub credit: Money,
    /// The order's id, or the deposit's reference.
    pub reference: Text,
    /// The other party to the order.
    pub party: Option<Name>,
    /// What the order was for.
    pub product: Option<Product>,
    /// The buyer's own note, on her statement only.
    pub memo: Option<Text>,
}
