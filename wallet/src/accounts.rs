//! The owner's accounts, as her bank has them.

use obol_protocol::name::Account;
use obol_protocol::payment::{
    Balances, BalancesRequest, RedeemRequest, Redeemed, StatementPage, StatementRequest,
    VoucherCode, WelcomeRequest,
};

use crate::{Error, Wallet};

impl Wallet {
    /// Asks the bank for her accounts and their balances. A bank with self-service opens her
    /// default account first, if it has not yet.
    pub async fn balances(&self) -> Result<Balances, Error> {
        let (client, account) = (self.client()?, self.default_account().clone());
        let balances = client.call(self.bank(), &BalancesRequest {}).await?;
        self.note_requirements(&balances).await?;
        if balances.accounts.iter().any(|held| held.account == account) {
            return Ok(balances);
        }
        Ok(client.call(self.bank(), &WelcomeRequest { account }).await?)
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

    /// Every page of a statement, as one.
    pub async fn whole_statement(&self, account: &Account) -> Result<StatementPage, Error> {
        let mut whole = self.statement(account, None).await?;
        while let Some(before) = whole.older {
            let page = self.statement(account, Some(before)).await?;
            whole.lines.extend(page.lines);
            // Each page must lie before the last, or a faulty bank could keep this going for ever.
            whole.older = page.older.filter(|older| *older < before);
        }
        Ok(whole)
    }

    /// Pays a voucher into one of her accounts. Doing so again changes nothing.
    pub async fn redeem(&self, code: VoucherCode, account: &Account) -> Result<Redeemed, Error> {
        let request = RedeemRequest { code, account: account.clone() };
        Ok(self.client()?.call(self.bank(), &request).await?)
    }
}
