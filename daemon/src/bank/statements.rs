//! What a holder may see of her accounts.

use obol_protocol::Jws;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{
    Balance, Balances, Order, StatementLine, StatementPage, StatementRequest,
};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{Row, query};

use super::holders::Holding;
use super::ledger;
use crate::Error;
use crate::store::{Columns, Store};

/// A line can hold a product of 4 KiB and a memo as long, and a page must fit in one message.
const LINES_PER_PAGE: usize = 25;

/// Who reads a statement. A memo is for its writer alone, and a holder with a cap is not told what
/// the others bought.
#[derive(Clone, Copy)]
struct Viewer<'a> {
    name: Option<&'a Name>,
    is_capped: bool,
}

/// Reads balances and histories. It changes nothing.
pub struct Statements {
    store: Store,
    currency: Currency,
}

impl Statements {
    pub(super) fn new(store: Store, currency: Currency) -> Self {
        Self { store, currency }
    }

    pub(super) async fn balances_of(&self, holder: &Name, now: Time) -> Result<Balances, Error> {
        let select = query(
            "SELECT * FROM holders JOIN accounts ON account = name WHERE holder = $1 ORDER BY name",
        );
        let mut accounts = Vec::new();
        let mut database = self.store.pool().acquire().await?;
        for row in select.bind(holder.as_str()).fetch_all(&mut *database).await? {
            let account: Account = row.parsed("name")?;
            let holding = Holding::from_row(&row)?;
            let held = ledger::held(&mut database, account.as_str(), now).await?;
            accounts.push(Balance {
                pin_above: holding.pin_above,
                account,
                balance: holding.balance,
                held: (!held.is_zero()).then_some(held),
                allowance: holding.allowance(now),
                frozen: holding.is_frozen,
            });
        }
        Ok(Balances { currency: self.currency.clone(), accounts })
    }

    pub(super) async fn page_for(
        &self,
        holder: &Name,
        StatementRequest { account, before }: &StatementRequest,
    ) -> Result<StatementPage, Refusal> {
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        let is_capped = Holding::require(&mut database, account, holder).await?.cap.is_some();
        drop(database);
        Ok(self.read_page(account, *before, Viewer { name: Some(holder), is_capped }).await?)
    }

    /// Every page of an account's transfers, the newest first.
    pub async fn all_pages(&self, account: &Account) -> Result<Vec<StatementPage>, Error> {
        let mut pages = vec![self.page(account, None).await?];
        while let Some(older) = pages.last().and_then(|page| page.older) {
            pages.push(self.page(account, Some(older)).await?);
        }
        Ok(pages)
    }

    /// One page of an account's transfers, the newest first. `before` is the last page's `older`.
    pub async fn page(
        &self,
        account: &Account,
        before: Option<i64>,
    ) -> Result<StatementPage, Error> {
        ledger::require_account(&mut *self.store.pool().acquire().await?, account).await?;
        self.read_page(account, before, Viewer { name: None, is_capped: false }).await
    }

    async fn read_page(
        &self,
        account: &Account,
        before: Option<i64>,
        viewer: Viewer<'_>,
    ) -> Result<StatementPage, Error> {
        // Each half reads its own index, so a page costs the same however long the history is.
        let rows = query(
            "SELECT transfers.*, signed_order, memo FROM transfers
             LEFT JOIN orders ON transfer = COALESCE(sale, number)
             WHERE number IN (
                 SELECT * FROM (SELECT number FROM transfers WHERE debit = $1 AND number < $2
                                ORDER BY number DESC LIMIT $3) AS debits
                 UNION
                 SELECT * FROM (SELECT number FROM transfers WHERE credit = $1 AND number < $2
                                ORDER BY number DESC LIMIT $3) AS credits)
             ORDER BY number DESC LIMIT $3",
        )
        .bind(account.as_str())
        .bind(before.unwrap_or(i64::MAX))
        .bind(LINES_PER_PAGE as i64 + 1)
        .fetch_all(self.store.pool())
        .await?;
        let older = (rows.len() > LINES_PER_PAGE)
            .then(|| rows[LINES_PER_PAGE - 1].try_get("number"))
            .transpose()?;
        let lines = rows
            .iter()
            .take(LINES_PER_PAGE)
            .map(|row| line(row, account, viewer))
            .collect::<Result<_, _>>()?;
        Ok(StatementPage { currency: self.currency.clone(), lines, older })
    }
}

fn line(row: &AnyRow, account: &Account, viewer: Viewer) -> Result<StatementLine, Error> {
    let side = |column| -> Result<Money, Error> {
        let is_ours = row.try_get::<&str, _>(column)? == account.as_str();
        if is_ours { ledger::to_money(row.try_get("amount")?) } else { Ok(Money::ZERO) }
    };
    let debit = side("debit")?;
    let credit = side("credit")?;
    let signed: Option<String> = row.try_get("signed_order")?;
    let order = signed.map(|signed| Order::read_unverified(&Jws::new(signed))).transpose()?;
    let is_own = order.as_ref().is_some_and(|order| Some(&order.buyer) == viewer.name);
    let order = order.filter(|_| is_own || !viewer.is_capped);
    let is_buyer = match row.try_get("kind")? {
        "purchase" => !debit.is_zero(),
        "refund" | "chargeback" => !credit.is_zero(),
        _ => false,
    };
    Ok(StatementLine {
        time: Time::from_unix(row.try_get("time")?),
        kind: row.parsed("kind")?,
        debit,
        credit,
        reference: row.parsed("reference")?,
        party: order.as_ref().map(|order| {
            if is_buyer { order.merchant.clone().into() } else { order.buyer.clone() }
        }),
        product: order.map(|order| order.product),
        memo: row.optional("memo")?.filter(|_| is_buyer && is_own),
    })
}
