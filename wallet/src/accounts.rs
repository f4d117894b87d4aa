//! The owner's accounts, as her bank has them.

use obol_protocol::name::Account;
use obol_protocol::payment::{Balances, BalancesRequest, StatementPage, StatementRequest};

use crate::{Error, Wallet};

impl Wallet {
    /// Asks the bank for her accounts and their balances.
    pub async fn balances(&self) -> Result<Balances, Error> {
        Ok(self.client()?.call(self.bank(), &BalancesRequest {}).await?)
    }

    /// Asks the bank for a page of a statement. `before` is the previous page's `older`.
    pub async fn statement(
        &self,
        account: &Account,
        before: Option<i64>,
    ) -> Result<StatementPage, Error> {
        Ok(self
            .client()?
            .call(self.bank(), &StatementRequest { account: account.clone(), before })
            .await?)
    }
}
