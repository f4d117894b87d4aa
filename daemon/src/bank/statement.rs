//! What a holder may see of her accounts.

use obol_protocol::Jws;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{
    Balance, Balances, Order, StatementLine, StatementPage, StatementRequest,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{Row, query};

use super::{Books, ledger};
use crate::Error;
use crate::store::Columns;

/// A line can hold a product of 4 KiB and a memo as long, and a page must fit in one message.
const LINES_PER_PAGE: usize = 25;

impl Books {
    pub(super) async fn balances_of(&self, holder: &Name) -> Result<Balances, Error> {
        let select = query(
            "SELECT name, balance FROM holders JOIN accounts ON account = name WHERE holder = $1 ORDER BY name",
        );
        let mut accounts = Vec::new();
        for row in select.bind(holder.as_str()).fetch_all(self.store.pool()).await? {
            accounts.push(Balance {
                account: row.parsed("name")?,
                balance: ledger::to_money(row.try_get("balance")?)?,
            });
        }
        Ok(Balances { currency: self.currency().clone(), accounts })
    }

    pub(super) async fn statement_for(
        &self,
        holder: &Name,
        request: &StatementRequest,
    ) -> Result<StatementPage, Refusal> {
        let StatementRequest { account, before } = request;
        if !self.balances_of(holder).await?.accounts.iter().any(|held| held.account == *account) {
            return Err(Refusal::new(
                Code::Forbidden,
                format_args!("{holder} holds no account {account}"),
            ));
        }
        Ok(self.statement(account, *before).await?)
    }

    /// One page of an account's transfers, the newest first. `before` is the last page's `older`.
    pub async fn statement(
        &self,
        account: &Account,
        before: Option<i64>,
    ) -> Result<StatementPage, Error> {
        // Each half reads its own index, so a page costs the same however long the history is.
        let rows = query(
            "SELECT transfers.*, signed_order, memo FROM transfers LEFT JOIN orders ON transfer = number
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
            .map(|row| line(row, account))
            .collect::<Result<_, _>>()?;
        Ok(StatementPage { currency: self.currency().clone(), lines, older })
    }
}

fn line(row: &AnyRow, account: &Account) -> Result<StatementLine, Error> {
    let side = |column| -> Result<Money, Error> {
        let is_ours = row.try_get::<&str, _>(column)? == account.as_str();
        if is_ours { ledger::to_money(row.try_get("amount")?) } else { Ok(Money::ZERO) }
    };
    let (debit, credit) = (side("debit")?, side("credit")?);
    let signed: Option<String> = row.try_get("signed_order")?;
    let order = signed.map(|signed| Order::read_unverified(&Jws::new(signed))).transpose()?;
    let is_buyer = !debit.is_zero();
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
        memo: row.optional("memo")?.filter(|_| is_buyer),
    })
}
