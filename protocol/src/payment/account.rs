//! What a bank tells its customers, apart from the outcomes of orders.

use serde::{Deserialize, Serialize};

use crate::address::Product;
use crate::call::Call;
use crate::money::{Currency, Money};
use crate::name::{Account, Name};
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
    /// The one currency in which the bank keeps all accounts.
    pub currency: Currency,
    /// The size of the largest goods that can be disputed there. Release 0.1.0 does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_dispute_bytes: Option<u64>,
}

/// Asks for the caller's own accounts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BalancesRequest {}

impl Call for BalancesRequest {
    const OPERATION: &'static str = "bank.balances";
    type Reply = Balances;
}

/// Opens the caller's self-service account, if she may have it, and asks for her accounts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WelcomeRequest {
    /// The account: her name, with or without its realm.
    pub account: Account,
}

impl Call for WelcomeRequest {
    const OPERATION: &'static str = "bank.welcome";
    type Reply = Balances;
}

/// The accounts that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Balances {
    /// The currency of them all.
    pub currency: Currency,
    /// The caller's accounts, in order of name.
    pub accounts: Vec<Balance>,
}

/// The state of one account that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Balance {
    /// The account's name.
    pub account: Account,
    /// The money in it, which is negative while it draws on credit.
    pub balance: Money,
    /// How much of that is income from sales that can still be disputed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub held: Option<Money>,
    /// What the caller's cap still allows, if she has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allowance: Option<Money>,
    /// Above what price it needs a PIN and an enrolled machine.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pin_above: Option<Money>,
    /// Whether the bank has frozen it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub frozen: bool,
}

/// Asks for one page of the statement of an account that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StatementRequest {
    /// The account to list, which the caller must hold.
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
    /// One line for each transfer on this page.
    pub lines: Vec<StatementLine>,
    /// What to ask for next, unless this is the last page.
    pub older: Option<i64>,
}

/// One transfer. It names the other party, and never that party's account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StatementLine {
    /// When the transfer was made.
    pub time: Time,
    /// What for, such as `deposit` or `purchase`.
    pub kind: Text,
    /// What left the account.
    pub debit: Money,
    /// What entered it.
    pub credit: Money,
    /// The order's id, or the reference of a deposit, refund or payout.
    pub reference: Text,
    /// The other party to the order.
    pub party: Option<Name>,
    /// What the order was for.
    pub product: Option<Product>,
    /// The buyer's own note, on her statement only.
    pub memo: Option<Text>,
}

impl StatementLine {
    /// The headings of a statement as a table.
    pub const COLUMNS: [&str; 9] =
        ["time", "kind", "debit", "credit", "currency", "reference", "party", "product", "memo"];
}

impl StatementPage {
    /// Its lines, under [`StatementLine::COLUMNS`].
    pub fn rows(&self) -> impl Iterator<Item = [String; 9]> {
        self.lines.iter().map(|line| {
            [
                line.time.to_string(),
                line.kind.to_string(),
                line.debit.to_string(),
                line.credit.to_string(),
                self.currency.to_string(),
                line.reference.to_string(),
                line.party.as_ref().map(Name::to_string).unwrap_or_default(),
                line.product.as_ref().map(Product::to_string).unwrap_or_default(),
                line.memo.as_ref().map(Text::to_string).unwrap_or_default(),
            ]
        })
    }
}
