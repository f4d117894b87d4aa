//! A payout run: finding what is due, and debiting it.

use obol_protocol::banking::Payee;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row, query, query_scalar};

use super::file::{self, PaymentFile};
use super::payout::{self, NewPayout, Payout};
use super::{fees, payees};
use crate::Error;
use crate::bank::{debts, ledger};
use crate::config::BankConfig;
use crate::store::Store;

/// What the operator asks of a run.
#[derive(Clone, Copy, Debug)]
pub struct RunRequest<'a> {
    /// What identifies the run.
    pub reference: &'a str,
    /// The one account to pay out. Otherwise it is each that merchants alone hold.
    pub only: Option<&'a Account>,
    /// Whether to change nothing and write nothing.
    pub dry_run: bool,
    /// The file to write for the real bank. Only an account that has a payee is then paid.
    pub file: Option<PaymentFile<'a>>,
}

/// The payouts under one reference.
#[derive(Debug)]
#[non_exhaustive]
pub struct PayoutRun {
    /// One for each withdrawal and each account that had something due, by the account's name.
    pub payouts: Vec<Payout>,
    /// `false` if they had been made before.
    pub is_new: bool,
    /// What was due and was not paid.
    pub left_out: Vec<LeftOut>,
}

/// Money that stays for a later run.
#[derive(Debug)]
#[non_exhaustive]
pub struct LeftOut {
    /// Whose it is.
    pub account: Account,
    /// What would have been paid.
    pub amount: Money,
    /// Why it was not.
    pub obstacle: Obstacle,
}

/// Why money that is due cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// A file needs a payee, and the account has none.
    NoPayee,
    /// An earlier transfer to the payee came back.
    Stopped,
    /// The account has been frozen, or has fallen into debt, since its holder asked to withdraw.
    Frozen,
}

pub(super) async fn make(
    store: &Store,
    settings: &BankConfig,
    request: RunRequest<'_>,
    now: Time,
) -> Result<PayoutRun, Error> {
    let reference = ledger::reference(request.reference)?;
    let currency = &settings.currency;
    let mut transaction = store.write().await?;
    let mut payouts = payout::of_run(&mut transaction, reference).await?;
    let mut left_out = Vec::new();
    let is_new = payouts.is_empty();
    if is_new {
        let debtor = request.file.map(|_| file::debtor(settings)).transpose()?;
        let request = RunRequest { reference, ..request };
        let mut run = NewRun { request, currency, now, left_out: &mut left_out };
        run.pay_balances(&mut transaction).await?;
        run.pay_withdrawals(&mut transaction).await?;
        payouts = payout::of_run(&mut transaction, reference).await?;
        if let Some(debtor) = debtor.filter(|_| !payouts.is_empty()) {
            file::record(&mut transaction, reference, &debtor, now).await?;
        }
    } else if request.only.is_some_and(|only| payouts.iter().all(|paid| paid.account != *only)) {
        return Err(Error::invalid(format_args!(
            "the reference {reference:?} was already used for another payout"
        )));
    }
    if !request.dry_run {
        // The file is written before the commit, so that a full disk debits nobody. It gets its
        // name only afterwards, so that nobody can send payments that the books do not have.
        let mut staged = None;
        if let Some(file) = request.file.filter(|_| !payouts.is_empty()) {
            staged = file.stage(&mut transaction, reference, &payouts, currency).await?;
        }
        transaction.commit().await?;
        if let Some(staged) = staged {
            staged.publish()?;
        }
    }
    Ok(PayoutRun { payouts, is_new, left_out })
}

struct NewRun<'a> {
    request: RunRequest<'a>,
    currency: &'a Currency,
    now: Time,
    left_out: &'a mut Vec<LeftOut>,
}

impl NewRun<'_> {
    async fn pay_balances(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        let RunRequest { reference, only, .. } = self.request;
        if let Some(account) = only {
            ledger::require_account(database, account).await?;
        }
        let select = query(
            "SELECT name, balance FROM accounts WHERE frozen = 0 AND balance > 0 AND (name = $1
             OR $1 = '' AND name IN (SELECT account FROM holders WHERE holder NOT LIKE '%@%'
                                     EXCEPT SELECT account FROM holders WHERE holder LIKE '%@%'))
             ORDER BY name",
        );
        for row in select.bind(only.map_or("", Account::as_str)).fetch_all(&mut *database).await? {
            let account = &payout::read_account(&row, "name")?;
            let balance = ledger::to_money(row.try_get("balance")?)?;
            let amount = self.due(database, account, balance).await?;
            if amount.is_zero() {
                continue;
            }
            let payee = payees::find(database, account).await?;
            let payee = payee.as_ref();
            match self.obstacle(database, account, payee).await? {
                Some(obstacle) => {
                    self.left_out.push(LeftOut { account: account.clone(), amount, obstacle });
                }
                None => {
                    let run = Some(reference);
                    NewPayout { run, account, amount, payee, time: self.now }
                        .post(database)
                        .await?;
                }
            }
        }
        Ok(())
    }

    async fn pay_withdrawals(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        let RunRequest { reference, only, .. } = self.request;
        for Payout { account, amount, payee, transfer, .. } in payout::waiting(database).await? {
            if only.is_some_and(|only| *only != account) {
                continue;
            }
            let select = query_scalar("SELECT frozen FROM accounts WHERE name = $1");
            let frozen: i64 = select.bind(account.as_str()).fetch_one(&mut *database).await?;
            let obstacle = if frozen != 0 || !debts::of(database, &account).await?.is_zero() {
                Some(Obstacle::Frozen)
            } else {
                self.obstacle(database, &account, payee.as_ref()).await?
            };
            match obstacle {
                Some(obstacle) => self.left_out.push(LeftOut { account, amount, obstacle }),
                None => payout::add_to_run(database, transfer, reference, self.now).await?,
            }
        }
        Ok(())
    }

    /// Whatever is not due stays in the account, so a fraction of a cent is carried over.
    async fn due(
        &self,
        database: &mut AnyConnection,
        account: &Account,
        balance: Money,
    ) -> Result<Money, Error> {
        let kept = match *account == Account::fees() {
            true => fees::reserve(database, self.now).await?,
            false => ledger::held(database, account.as_str(), self.now).await?,
        };
        let mut due =
            balance.saturating_sub(kept).saturating_sub(debts::of(database, account).await?);
        if self.request.file.is_some() {
            due = due.min(payout::largest_transfer());
        }
        Ok(payout::whole_minor_units(due, self.currency))
    }

    async fn obstacle(
        &self,
        database: &mut AnyConnection,
        account: &Account,
        payee: Option<&Payee>,
    ) -> Result<Option<Obstacle>, Error> {
        if payee.is_none() && self.request.file.is_some() {
            return Ok(Some(Obstacle::NoPayee));
        }
        Ok(payees::is_stopped(database, account, payee).await?.then_some(Obstacle::Stopped))
    }
}
