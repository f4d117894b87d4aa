//! Her bank, and the ones that she had before. An order stays with the bank that it names.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_protocol::payment::Order;

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::home::Home;
use crate::records::OrderRecord;

/// The fact that lists the address of each bank that she has had.
const BANKS: &str = "banks";

/// Where her bank is, and where the ones that she has left are.
pub struct Banks {
    home: Arc<Home>,
    database: Arc<Database>,
    current: ServerUrl,
}

impl Banks {
    pub(crate) fn new(home: &Arc<Home>, database: &Arc<Database>, current: ServerUrl) -> Arc<Self> {
        Arc::new(Self { home: home.clone(), database: database.clone(), current })
    }

    /// The bank that pays her new orders.
    pub fn current(&self) -> &ServerUrl {
        &self.current
    }

    /// Names another bank or account, from the next time that the wallet is opened.
    pub async fn change(&self, bank: ServerUrl, account: Option<Account>) -> Result<(), Error> {
        self.remember(Some(&bank)).await?;
        self.home.change_settings(|settings| {
            settings.bank = bank;
            settings.name_account(account);
        })
    }

    /// Where the bank that an order names is to be found.
    pub(crate) fn named_by(&self, order: &OrderRecord) -> Result<ServerUrl, Error> {
        let name = Order::read_unverified(&order.signed)?.bank;
        if name == *self.current.name() {
            return Ok(self.current.clone());
        }
        let known: Vec<ServerUrl> = self.database.read(|sql| sql.fact(BANKS))?.unwrap_or_default();
        match known.into_iter().find(|bank| *bank.name() == name) {
            Some(bank) => Ok(bank),
            // Release 0.1.0 kept no address of a bank that she had left.
            None => Ok(name.as_str().parse()?),
        }
    }

    /// Keeps the addresses of her bank and of the next, before she changes.
    pub(crate) async fn remember(&self, next: Option<&ServerUrl>) -> Result<(), Error> {
        let Some(next) = next else { return Ok(()) };
        let banks = [self.current.clone(), next.clone()];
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
