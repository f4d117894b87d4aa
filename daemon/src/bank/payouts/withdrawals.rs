//! A buyer taking her money out. It leaves her account at once, and waits for the next run.

use obol_protocol::banking::{
    VerifiedWithdrawal, Withdrawable, Withdrawal, WithdrawalState, Withdrawn,
};
use obol_protocol::crypto::Secret;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::Decline;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row, query, query_scalar};

use super::payees;
use super::payout::{self, NewPayout};
use super::withdrawable::Sources;
use crate::Error;
use crate::bank::holders::Holding;
use crate::bank::{debts, devices, ledger};
use crate::config::BankConfig;
use crate::store::Store;

/// For one account. Each is a real transfer, which the operator must look at and may pay for.
const MAX_WAITING: i64 = 3;

pub(super) struct Withdrawals<'a> {
    pub(super) store: &'a Store,
    pub(super) settings: &'a BankConfig,
}

impl Withdrawals<'_> {
    pub(super) async fn quote(
        &self,
        account: &Account,
        holder: &Name,
        now: Time,
    ) -> Result<Withdrawable, Refusal> {
        let mut snapshot = self.store.snapshot().await?;
        let holding = self.admit(&mut snapshot, account, holder).await?;
        Ok(Withdrawable {
            amount: self.most(&mut snapshot, &mut Sources::default(), account, now).await?,
            currency: self.settings.currency.clone(),
            needs_pin: holding.pin_above.is_some(),
        })
    }

    pub(super) async fn make(
        &self,
        verified: &VerifiedWithdrawal,
        now: Time,
    ) -> Result<Withdrawn, Refusal> {
        let holder = verified.holder();
        let Withdrawal { id, account, payee, .. } = verified.withdrawal();
        let id = ledger::reference(id)?;
        // A long history is read before the write transaction, which every order waits for.
        let mut sources = Sources::default();
        let mut snapshot = self.store.snapshot().await?;
        Holding::require(&mut snapshot, account, holder).await?;
        if self.settings.withdrawals {
            sources.catch_up(&mut snapshot, account).await?;
        }
        drop(snapshot);

        let mut transaction = self.store.write().await?;
        // A repeat is recognised before anything is checked, so that a retry gets the first answer.
        let earlier = self.earlier(&mut transaction, verified, id).await;
        if let Some(earlier) = earlier.map_err(Error::into_refusal)? {
            return Ok(earlier);
        }
        let holding = self.admit(&mut transaction, account, holder).await?;
        let most = self.most(&mut transaction, &mut sources, account, now).await?;
        let amount = self.check_amount(verified.withdrawal(), most)?;
        check_room(&mut transaction, verified.withdrawal()).await.map_err(Error::into_refusal)?;
        // At any amount, or a thief would take the balance in small parts.
        if holding.pin_above.is_some() {
            let open = |seed: &Secret| verified.device_proof(seed);
            let policy = &self.settings.devices;
            let judged = devices::check_proof(&mut transaction, policy, account, holder, open, now);
            if let Err(decline) = judged.await? {
                transaction.commit().await.map_err(Error::from)?;
                return Err(match decline {
                    Decline::PinRequired => {
                        forbidden("a withdrawal needs your PIN, on a machine that is enrolled")
                    }
                    other => forbidden(other),
                });
            }
        }
        let payout = NewPayout { run: None, account, amount, payee: Some(payee), time: now };
        let transfer = payout.post(&mut transaction).await?;
        let insert = query("INSERT INTO withdrawals VALUES ($1, $2, $3, $4, $5, $6, $7)")
            .bind(holder.as_str())
            .bind(id)
            .bind(account.as_str())
            .bind(amount.millionths())
            .bind(payee.iban.as_str())
            .bind(verified.signed().as_str())
            .bind(transfer);
        insert.execute(&mut *transaction).await.map_err(Error::from)?;
        transaction.commit().await.map_err(Error::from)?;
        Ok(Withdrawn {
            amount,
            balance: holding.balance.saturating_sub(amount),
            currency: self.settings.currency.clone(),
            state: WithdrawalState::Waiting,
            is_new: true,
        })
    }

    /// Refuses a holder who may withdraw nothing from the account.
    async fn admit(
        &self,
        database: &mut AnyConnection,
        account: &Account,
        holder: &Name,
    ) -> Result<Holding, Refusal> {
        if !self.settings.withdrawals || self.settings.currency.minor_digits().is_none() {
            return Err(Refusal::new(Code::Unsupported, "this bank offers no withdrawals"));
        }
        let holding = Holding::require(database, account, holder).await?;
        if !holder.as_str().contains('@') {
            return Err(forbidden("a merchant is paid by payout runs, and cannot withdraw"));
        }
        if holding.cap.is_some() {
            return Err(forbidden("a holder with a spending cap cannot withdraw"));
        }
        if holding.is_frozen {
            return Err(forbidden(format!("{account} is frozen")));
        }
        let debt = debts::of(database, account).await?;
        if !debt.is_zero() {
            return Err(forbidden(format!("{account} owes the bank {debt}")));
        }
        Ok(holding)
    }

    async fn most(
        &self,
        database: &mut AnyConnection,
        sources: &mut Sources,
        account: &Account,
        now: Time,
    ) -> Result<Money, Error> {
        sources.catch_up(database, account).await?;
        let cash = sources.cash(ledger::held(database, account.as_str(), now).await?)?;
        Ok(payout::whole_minor_units(cash.min(payout::largest_transfer()), &self.settings.currency))
    }

    fn check_amount(&self, asked: &Withdrawal, most: Money) -> Result<Money, Refusal> {
        let currency = &self.settings.currency;
        let amount = asked.amount.unwrap_or(most);
        if amount > most || most.is_zero() {
            return Err(forbidden(format!(
                "{most} {currency} can be withdrawn from {}; money from cards, vouchers, \
                 a starting balance or sales cannot",
                asked.account
            )));
        }
        if amount.is_zero() || amount != payout::whole_minor_units(amount, currency) {
            return Err(forbidden(format!("no bank can transfer {amount} {currency}")));
        }
        Ok(amount)
    }

    async fn earlier(
        &self,
        database: &mut AnyConnection,
        verified: &VerifiedWithdrawal,
        id: &str,
    ) -> Result<Option<Withdrawn>, Error> {
        let asked = verified.withdrawal();
        let select = query(
            "SELECT account, payouts.* FROM withdrawals
             JOIN payouts ON payouts.transfer = withdrawals.transfer WHERE holder = $1 AND id = $2",
        );
        let select = select.bind(verified.holder().as_str()).bind(id);
        let Some(row) = select.fetch_optional(&mut *database).await? else { return Ok(None) };
        let amount = ledger::to_money(row.try_get("amount")?)?;
        let is_same = payout::read_account(&row, "account")? == asked.account
            && payout::read_payee(&row)? == asked.payee
            && asked.amount.is_none_or(|asked| asked == amount);
        if !is_same {
            return Err(Error::invalid(format_args!(
                "the reference {id:?} was already used for another withdrawal, of {amount}"
            )));
        }
        let state = if row.try_get::<Option<i64>, _>("returned")?.is_some() {
            WithdrawalState::Returned
        } else if row.try_get::<Option<&str>, _>("run")?.is_some() {
            WithdrawalState::Paid
        } else {
            WithdrawalState::Waiting
        };
        let balance = ledger::balance(database, &asked.account).await?;
        let currency = self.settings.currency.clone();
        Ok(Some(Withdrawn { amount, balance, currency, state, is_new: false }))
    }
}

/// Refuses a withdrawal that the next run should not be given.
async fn check_room(database: &mut AnyConnection, asked: &Withdrawal) -> Result<(), Error> {
    let Withdrawal { account, payee, .. } = asked;
    if payees::is_stopped(database, account, Some(payee)).await? {
        return Err(Error::invalid(
            "a transfer to this IBAN came back; give another, or ask the bank to confirm it",
        ));
    }
    let select = query_scalar(
        "SELECT COUNT(*) FROM payouts JOIN withdrawals ON withdrawals.transfer = payouts.transfer
         WHERE run IS NULL AND returned IS NULL AND account = $1",
    );
    let waiting: i64 = select.bind(account.as_str()).fetch_one(database).await?;
    if waiting >= MAX_WAITING {
        return Err(Error::invalid(format_args!(
            "{MAX_WAITING} withdrawals from {account} are waiting to be paid"
        )));
    }
    Ok(())
}

fn forbidden(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(Code::Forbidden, why)
}
