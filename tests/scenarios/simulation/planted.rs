//! Faults put into the real parties on purpose, to show that the model notices.

use super::world::World;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    BankMintsMoney,
    /// It loses paid orders cleanly, so that its own audit of balances still passes.
    BankLosesCommit,
    WalletLosesKey,
    WalletExceedsApproval,
    WalletForgetsWhatSheOwns,
    /// Whatever settles an open order leaves nothing for the request that made it.
    WalletForgetsUncollected,
    WalletIgnoresKeys,
    WalletShowsEverything,
}

impl World {
    /// Plants the faults that come after the fact. The others act during purchases.
    pub async fn plant_fault(&self) {
        let (database, damage) = match self.fault {
            Some(Fault::BankMintsMoney) => ("bank.db", "UPDATE accounts SET balance = balance + 1 WHERE name = 'secret-alice'"),
            Some(Fault::WalletLosesKey) => ("alice.wallet/wallet.db", "DELETE FROM goods_keys"),
            Some(Fault::BankLosesCommit) => (
                "bank.db",
                "PRAGMA foreign_keys = OFF; DELETE FROM orders; DELETE FROM holds;
                 DELETE FROM transfers WHERE kind <> 'deposit';
                 UPDATE accounts SET balance = (SELECT COALESCE(SUM(amount), 0) FROM transfers WHERE credit = name)
                 WHERE name <> '(cash)'",
            ),
            _ => return,
        };
        self.tamper(database, damage).await;
    }

    pub async fn tamper(&self, database: &str, damage: &'static str) {
        sqlx::raw_sql(damage).execute(&mut self.town.database(database).await).await.unwrap();
    }
}
