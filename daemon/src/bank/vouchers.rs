//! Making, cancelling and redeeming vouchers. No money moves until one is redeemed.

use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Name;
use obol_protocol::payment::{RedeemRequest, Redeemed, VoucherCode};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_as, query_scalar};

use super::holders::Holding;
use super::ledger::{self, CASH, Posting, TransferKind};
use super::self_service::SelfService;
use crate::Error;
use crate::store::Store;

const MAX_AT_ONCE: u32 = 10_000;

/// A voucher that can still be redeemed.
#[derive(Debug)]
#[non_exhaustive]
pub struct OpenVoucher {
    /// The start of its code's digest, as a statement gives it once it is redeemed.
    pub id: String,
    /// What it is worth.
    pub amount: Money,
    /// When it ends, if it does.
    pub expires: Option<Time>,
}

/// What came of cancelling one code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VoucherCancellation {
    /// Nobody can redeem it now.
    Cancelled,
    /// It had been cancelled before.
    AlreadyCancelled,
    /// It had been redeemed, and stays so.
    Redeemed,
    /// The bank made no voucher with that code.
    Unknown,
}

/// Codes that are worth money to whoever redeems them first.
pub struct Vouchers {
    store: Store,
    currency: Currency,
    self_service: SelfService,
}

impl Vouchers {
    pub(super) fn new(store: Store, currency: Currency, self_service: SelfService) -> Self {
        Self { store, currency, self_service }
    }

    /// Makes vouchers that are good until `expires`. Their codes cannot be learnt again.
    pub async fn make(
        &self,
        amount: Money,
        count: u32,
        expires: Time,
        now: Time,
    ) -> Result<Vec<VoucherCode>, Error> {
        if expires <= now {
            return Err(Error::VouchersExpired { expires });
        }
        if amount.is_zero() || !(1..=MAX_AT_ONCE).contains(&count) {
            return Err(Error::invalid(format_args!(
                "make 1 to {MAX_AT_ONCE} vouchers at a time, each worth more than zero"
            )));
        }
        let codes: Vec<_> = (0..count).map(|_| VoucherCode::generate()).collect();
        let mut transaction = self.store.write().await?;
        for code in &codes {
            query("INSERT INTO vouchers (digest, amount, expires) VALUES ($1, $2, $3)")
                .bind(code.digest().to_hex())
                .bind(amount.millionths())
                .bind(expires.unix())
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        Ok(codes)
    }

    /// Cancels those of the codes that have not been redeemed, and says what came of each.
    pub async fn cancel(
        &self,
        codes: &[VoucherCode],
        now: Time,
    ) -> Result<Vec<VoucherCancellation>, Error> {
        if !(1..=MAX_AT_ONCE as usize).contains(&codes.len()) {
            return Err(Error::invalid(format_args!(
                "cancel 1 to {MAX_AT_ONCE} vouchers at a time"
            )));
        }
        let mut transaction = self.store.write().await?;
        let mut outcomes = Vec::new();
        for code in codes {
            outcomes.push(cancel(&mut transaction, &code.digest().to_hex(), now).await?);
        }
        transaction.commit().await?;
        Ok(outcomes)
    }

    /// The vouchers that can still be redeemed, those that end soonest first.
    pub async fn outstanding(&self, now: Time) -> Result<Vec<OpenVoucher>, Error> {
        let select = query_as(
            "SELECT SUBSTR(digest, 1, 8), amount, expires FROM vouchers
             WHERE transfer IS NULL AND expires > $1 ORDER BY expires, digest",
        );
        let rows: Vec<(String, i64, i64)> =
            select.bind(now.unix()).fetch_all(self.store.pool()).await?;
        let mut vouchers = Vec::new();
        for (id, amount, expires) in rows {
            let expires = Some(Time::from_unix(expires)).filter(|time| *time != Time::NEVER);
            vouchers.push(OpenVoucher { id, amount: ledger::to_money(amount)?, expires });
        }
        Ok(vouchers)
    }

    /// What they are worth together, up to [`Money::MAX`].
    pub async fn outstanding_total(&self, now: Time) -> Result<Money, Error> {
        outstanding_total(&mut *self.store.pool().acquire().await?, now).await
    }

    /// Credits her account. Redeeming into the same account again changes nothing.
    pub(super) async fn redeem(
        &self,
        holder: &Name,
        RedeemRequest { code, account }: &RedeemRequest,
        now: Time,
    ) -> Result<Redeemed, Refusal> {
        let refuse = |why: &str| Refusal::new(Code::Forbidden, why);
        self.self_service.open_if_allowed(account, holder, now).await?;
        let mut transaction = self.store.write().await?;
        let digest = code.digest().to_hex();
        let holding = Holding::require(&mut transaction, account, holder).await?;
        let found: Option<(i64, i64, Option<String>)> = query_as(
            "SELECT vouchers.amount, expires, credit FROM vouchers
             LEFT JOIN transfers ON number = transfer WHERE digest = $1",
        )
        .bind(&digest)
        .fetch_optional(&mut *transaction)
        .await
        .map_err(Error::from)?;
        let (amount, expires, credited) =
            found.ok_or_else(|| refuse("the bank made no voucher with this code"))?;
        let amount = ledger::to_money(amount)?;
        let expires = Time::from_unix(expires);
        match &credited {
            Some(credited) if credited == account.as_str() => {}
            Some(_) => return Err(refuse("this voucher has already been used")),
            None if is_cancelled(&mut transaction, &digest).await? => {
                return Err(refuse("the bank has cancelled this voucher"));
            }
            None if expires <= now => {
                return Err(refuse(&format!("this voucher expired at {expires}")));
            }
            None if holding.is_frozen => return Err(refuse(&format!("{account} is frozen"))),
            None => {
                let posting = Posting {
                    kind: TransferKind::Voucher,
                    reference: &format!("voucher {}", &digest[..8]),
                    debit: CASH,
                    credit: account.as_str(),
                    amount,
                    time: now,
                    sale: None,
                };
                let number =
                    ledger::post(&mut transaction, posting).await?.ok_or_else(ledger::full)?;
                let spend = query("UPDATE vouchers SET transfer = $2 WHERE digest = $1")
                    .bind(&digest)
                    .bind(number);
                spend.execute(&mut *transaction).await.map_err(Error::from)?;
            }
        }
        let balance = ledger::balance(&mut transaction, account).await?;
        transaction.commit().await.map_err(Error::from)?;
        Ok(Redeemed {
            amount,
            balance,
            currency: self.currency.clone(),
            is_new: credited.is_none(),
        })
    }
}

/// What the vouchers that can still be redeemed are worth, up to [`Money::MAX`].
pub(super) async fn outstanding_total(
    database: &mut AnyConnection,
    now: Time,
) -> Result<Money, Error> {
    let select =
        query_scalar("SELECT amount FROM vouchers WHERE transfer IS NULL AND expires > $1");
    let amounts: Vec<i64> = select.bind(now.unix()).fetch_all(database).await?;
    // Nothing bounds what vouchers promise, so the database's own sum could overflow.
    let total = amounts.into_iter().fold(0, i64::saturating_add);
    ledger::to_money(total.min(Money::MAX.millionths()))
}

async fn cancel(
    database: &mut AnyConnection,
    digest: &str,
    now: Time,
) -> Result<VoucherCancellation, Error> {
    let select = query_scalar("SELECT transfer FROM vouchers WHERE digest = $1").bind(digest);
    let found: Option<Option<i64>> = select.fetch_optional(&mut *database).await?;
    match found {
        None => return Ok(VoucherCancellation::Unknown),
        Some(Some(_)) => return Ok(VoucherCancellation::Redeemed),
        Some(None) => {}
    }
    if is_cancelled(database, digest).await? {
        return Ok(VoucherCancellation::AlreadyCancelled);
    }
    let insert = query("INSERT INTO cancelled_vouchers VALUES ($1, $2)");
    insert.bind(digest).bind(now.unix()).execute(&mut *database).await?;
    // Release 0.1.0 does not read that table, and refuses a voucher that has expired.
    let expire = query("UPDATE vouchers SET expires = 0 WHERE digest = $1");
    expire.bind(digest).execute(database).await?;
    Ok(VoucherCancellation::Cancelled)
}

async fn is_cancelled(database: &mut AnyConnection, digest: &str) -> Result<bool, Error> {
    let select = query("SELECT time FROM cancelled_vouchers WHERE digest = $1").bind(digest);
    Ok(select.fetch_optional(database).await?.is_some())
}
