//! Opening a bank's books, and the parts that they have.

use obol_protocol::money::Currency;
use sqlx::{query, query_scalar};

use super::accounts::Accounts;
use super::audit::Auditor;
use super::cards::{self, Cards};
use super::deposits::Deposits;
use super::devices::Devices;
use super::payouts::Payouts;
use super::reconciliation::Reconciler;
use super::references::References;
use super::refunds::Refunds;
use super::sales::Sales;
use super::self_service::SelfService;
use super::statements::Statements;
use super::unmatched::Unmatched;
use super::vouchers::Vouchers;
use super::{debts, entries, free_orders, ledger, references};
use crate::store::Store;
use crate::{Config, Error};

/// A bank's books. An operator's command can change them while the daemon runs.
///
/// Orders and disputes are not here, because only a running bank decides them.
#[non_exhaustive]
pub struct Books {
    /// The currency of every amount.
    pub currency: Currency,
    /// Who holds which account, and what is in it.
    pub accounts: Accounts,
    /// Money that comes in on the operator's word.
    pub deposits: Deposits,
    /// What payers write on a transfer.
    pub references: References,
    /// Money on statements that waits for a clerk.
    pub unmatched: Unmatched,
    /// Money that comes in by card.
    pub cards: Cards,
    /// Money that comes in by a code.
    pub vouchers: Vouchers,
    /// Money that goes out to merchants.
    pub payouts: Payouts,
    /// Money that goes back to buyers.
    pub refunds: Refunds,
    /// Paid orders, with their fees, refunds and disputes.
    pub sales: Sales,
    /// Each account's history.
    pub statements: Statements,
    /// The machines and PINs that accounts require.
    pub devices: Devices,
    /// The check that all of it adds up.
    pub auditor: Auditor,
    /// The check that real money stands behind it.
    pub reconciler: Reconciler,
    pub(super) self_service: SelfService,
}

impl Books {
    /// Opens the books of the bank that `config` describes.
    pub async fn open(config: &Config) -> Result<Self, Error> {
        config.section("bank", &config.bank)?;
        Self::with_store(config, Store::open(config).await?).await
    }

    pub(super) async fn with_store(config: &Config, store: Store) -> Result<Self, Error> {
        let settings = config.section("bank", &config.bank)?;
        let currency = &settings.currency;
        for schema in [
            ledger::SCHEMA,
            free_orders::SCHEMA,
            debts::SCHEMA,
            references::SCHEMA,
            entries::SCHEMA,
            cards::SCHEMA,
        ] {
            store.migrate(&schema).await?;
        }
        let kept = fix_currency(&store, currency).await?;
        if kept != currency.as_str() {
            let file = config.path.display();
            return Err(Error::invalid(format_args!(
                "{file} says {currency}, but these books are kept in {kept}"
            )));
        }
        let self_service = SelfService::new(store.clone(), settings.self_service.clone());
        Ok(Self {
            currency: currency.clone(),
            accounts: Accounts::new(store.clone()),
            deposits: Deposits::new(store.clone(), currency.clone()),
            references: References::new(store.clone()),
            unmatched: Unmatched::new(store.clone(), currency.clone()),
            cards: Cards::new(store.clone(), config),
            vouchers: Vouchers::new(store.clone(), currency.clone(), self_service.clone()),
            payouts: Payouts::open(store.clone(), settings).await?,
            refunds: Refunds::new(store.clone(), currency.clone()),
            sales: Sales::new(store.clone(), currency.clone()),
            statements: Statements::new(store.clone(), currency.clone()),
            devices: Devices::new(store.clone(), settings.devices.clone()),
            reconciler: Reconciler::new(store.clone(), currency.clone()),
            auditor: Auditor::new(store),
            self_service,
        })
    }
}

/// Gives new books their currency, and returns the one that the books are kept in.
async fn fix_currency(store: &Store, currency: &Currency) -> Result<String, Error> {
    query("INSERT INTO bank_settings VALUES ('currency', $1) ON CONFLICT DO NOTHING")
        .bind(currency.as_str())
        .execute(store.pool())
        .await?;
    let select = query_scalar("SELECT value FROM bank_settings WHERE name = 'currency'");
    Ok(select.fetch_one(store.pool()).await?)
}
