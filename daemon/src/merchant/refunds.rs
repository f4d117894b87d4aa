//! Reading the bank's full refunds, and ending the entitlements and grants that they had paid for.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::time::Duration;

use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{RefundedOrder, RefundsPage, RefundsRequest};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_transport::Clock;
use sqlx::{query, query_scalar};

use super::banking::Banking;
use super::refunded_orders;
use super::site::Site;
use crate::Error;
use crate::grant::Granter;
use crate::store::{Schema, Store};

pub(super) const SCHEMA: Schema = Schema {
    part: "merchant refunds",
    steps: &["CREATE TABLE merchant_refunds (
        buyer TEXT NOT NULL,
        order_id TEXT NOT NULL,
        PRIMARY KEY (buyer, order_id)
    );
    CREATE TABLE merchant_refund_cursors (
        bank TEXT NOT NULL,
        account TEXT NOT NULL,
        scope TEXT NOT NULL,
        through BIGINT NOT NULL,
        PRIMARY KEY (bank, account, scope)
    )"],
};

const INTERVAL: Duration = Duration::from_secs(5);
/// Bounds one reading of the bank's refunds. The next goes on from there.
const MAX_PAGES: usize = 500;

/// Follows the refunds from the merchant's account.
pub(super) struct RefundTracker {
    store: Store,
    banking: Arc<Banking>,
    account: Account,
    site: Option<Arc<Site>>,
    granter: Option<Granter>,
    clock: Clock,
    /// When the bank was last asked.
    asked_unix: AtomicI64,
    /// Whether the present spell of failure has been logged.
    has_warned: AtomicBool,
}

impl RefundTracker {
    pub(super) fn new(
        store: Store,
        banking: Arc<Banking>,
        account: Account,
        site: Option<Arc<Site>>,
        granter: Option<Granter>,
        clock: Clock,
    ) -> Self {
        Self {
            store,
            banking,
            account,
            site,
            granter,
            clock,
            asked_unix: 0.into(),
            has_warned: false.into(),
        }
    }

    /// Asks the bank for refunds every few seconds, and warns once for each spell of failure.
    pub(super) async fn poll(&self) {
        let Some(scope) = self.scope() else { return };
        let now = self.clock.now();
        if now.distance(Time::from_unix(self.asked_unix.load(Relaxed))) < INTERVAL {
            return;
        }
        self.asked_unix.store(now.unix(), Relaxed);
        let obstacle = match self.catch_up().await {
            Ok(true) => return self.has_warned.store(false, Relaxed),
            Ok(false) => "the bank's release of Obol does not list them".into(),
            Err(refusal) => refusal.to_string(),
        };
        if !self.has_warned.swap(true, Relaxed) {
            tracing::warn!(cause = obstacle, "refunds do not end {scope} for now");
        }
    }

    /// Acts on the refunds that are new. Returns `false` if the bank does not list refunds at all.
    pub(super) async fn catch_up(&self) -> Result<bool, Refusal> {
        let Some(scope) = self.scope() else { return Ok(true) };
        for _ in 0..MAX_PAGES {
            let after = self.cursor(scope).await?;
            let request = RefundsRequest { account: self.account.clone(), after };
            let Some(page) = self.banking.refunds(&request).await? else { return Ok(false) };
            if page.through != after {
                self.end_refunded(&page, scope).await?;
            }
            if page.is_last {
                return Ok(true);
            }
        }
        Err(Refusal::new(Code::Busy, "the merchant is still reading its refunds; try again"))
    }

    /// What a refund can end here. Each scope has its own cursor, so a site or an issuer that was
    /// out of the configuration for a while gets the refunds that it missed.
    fn scope(&self) -> Option<&'static str> {
        match (&self.site, &self.granter) {
            (Some(_), Some(_)) => Some("entitlements and grants"),
            (Some(_), None) => Some("entitlements"),
            (None, Some(_)) => Some("grants"),
            (None, None) => None,
        }
    }

    async fn cursor(&self, scope: &str) -> Result<i64, Error> {
        let select = query_scalar(
            "SELECT through FROM merchant_refund_cursors
             WHERE bank = $1 AND account = $2 AND scope = $3",
        )
        .bind(self.banking.bank_name().as_str())
        .bind(self.account.as_str())
        .bind(scope);
        Ok(select.fetch_optional(self.store.pool()).await?.unwrap_or(0))
    }

    /// The page takes effect whole, with the cursor. Doing so again changes nothing.
    async fn end_refunded(&self, page: &RefundsPage, scope: &str) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        let now = self.clock.now();
        for RefundedOrder { buyer, order } in &page.orders {
            refunded_orders::insert(&mut transaction, buyer, *order).await?;
            if let (Some(granter), Name::Person(member)) = (&self.granter, buyer) {
                granter.take_back(&mut transaction, member, *order, now).await?;
            }
        }
        query(
            "INSERT INTO merchant_refund_cursors VALUES ($1, $2, $3, $4)
             ON CONFLICT (bank, account, scope) DO UPDATE SET through = $4",
        )
        .bind(self.banking.bank_name().as_str())
        .bind(self.account.as_str())
        .bind(scope)
        .bind(page.through)
        .execute(&mut *transaction)
        .await?;
        match &self.site {
            Some(site) => site.commit_refunds(transaction, &page.orders, now).await,
            None => Ok(transaction.commit().await?),
        }
    }
}
