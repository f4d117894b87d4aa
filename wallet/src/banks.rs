//! Her bank, and the ones that she had before. An order stays with the bank that it names.

use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_protocol::payment::Order;

use crate::database::Sql;
use crate::{Error, OrderRecord, Wallet};

const BANKS: &str = "banks";

impl Wallet {
    /// Names another bank or account, from the next time that the wallet is opened.
    pub async fn change_bank(self, bank: ServerUrl, account: Option<Account>) -> Result<(), Error> {
        self.remember_banks(Some(&bank)).await?;
        self.home.change_settings(|settings| {
            settings.bank = bank;
            settings.name_account(account);
        })
    }

    /// Where the bank that an order names is to be found.
    pub(crate) fn bank_of(&self, order: &OrderRecord) -> Result<ServerUrl, Error> {
        let name = Order::read_unverified(&order.signed)?.bank;
        if name == *self.bank().name() {
            return Ok(self.bank().clone());
        }
        let known: Vec<ServerUrl> = self.database.read(|sql| sql.fact(BANKS))?.unwrap_or_default();
        match known.into_iter().find(|bank| *bank.name() == name) {
            Some(bank) => Ok(bank),
            // Release 0.1.0 kept no address of a bank that she had left.
            None => Ok(name.as_str().parse()?),
        }
    }

    /// Keeps the addresses of her bank and of the next, before she changes.
    pub(crate) async fn remember_banks(&self, next: Option<&ServerUrl>) -> Result<(), Error> {
        let Some(next) = next else { return Ok(()) };
        let banks = [self.bank().clone(), next.clone()];
        let remember = move |sql: Sql<'_>| {
            let mut known: Vec<ServerUrl> = sql.fact(BANKS)?.unwrap_or_default();
            for bank in banks {
                known.retain(|other| other.name() != bank.name());
                known.push(bank);
            }
            sql.set_fact(BANKS, &known)
        };
        self.database.write(remember).await
    }
}
