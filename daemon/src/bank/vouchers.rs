//! Making and redeeming vouchers. No money moves until one is redeemed.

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
