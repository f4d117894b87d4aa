//! The owner's accounts, as her bank has them.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::banking::{
    Withdrawable, WithdrawableRequest, Withdrawal, WithdrawalOrder, Withdrawn,
};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::{
    Balances, BalancesRequest, RedeemRequest, Redeemed, StatementPage, StatementRequest,
    VoucherCode, WelcomeRequest,
};
use obol_protocol::refusal::Code;

use crate::banks::Banks;
use crate::devices::{Devices, Pin};
use crate::error::Error;
use crate::home::{Home, Settings};
use crate::owner::Owner;

/// How long the search for her account may hold up what might not need the bank at all.
const PATIENCE: Duration = Duration::from_secs(10);

/// Her accounts at her bank, and which of them pays by default.
pub struct Accounts {
    home: Arc<Home>,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    devices: Arc<Devices>,
    /// The default account, as the settings had it when the wallet was opened.
    configured: Account,
    /// Whether that is her full name only until the bank has said which account is hers.
    is_provisional: bool,
    /// What the bank has said since.
    found: OnceLock<Account>,
}

impl Accounts {
    pub(crate) fn new(
        home: &Arc<Home>,
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        devices: &Arc<Devices>,
        settings: &Settings,
    ) -> Arc<Self> {
        Arc::new(Self {
            home: home.clone(),
            owner: owner.clone(),
            banks: banks.clone(),
            devices: devices.clone(),
            configured: settings.account.clone(),
            is_provisional: settings.account_is_provisional,
            found: OnceLock::new(),
        })
    }

    /// The account that pays unless she chooses another.
    pub fn default_account(&self) -> &Account {
        self.found.get().unwrap_or(&self.configured)
    }

    /// Where the accounts are.
    pub(crate) fn bank(&self) -> &ServerUrl {
        self.banks.current()
    }

    /// Asks the bank for her accounts and their balances. A bank with self-service opens her
    /// default account first, if it has not yet.
    pub async fn balances(&self) -> Result<Balances, Error> {
        let mut balances = self.owner.client()?.call(self.bank(), &BalancesRequest {}).await?;
        self.devices.note_requirements(&balances).await?;
        if self.is_default_provisional() {
            return self.find_default(balances).await;
        }
        let account = self.default_account().clone();
        if !holds(&balances, &account) {
            balances = self.owner.client()?.call(self.bank(), &WelcomeRequest { account }).await?;
        }
        Ok(balances)
    }

    /// The account that she named, or else her default. If the bank has yet to say which that is,
    /// it is asked. Without an answer her full name serves, since that can mean nobody else.
    pub async fn named_or_default(&self, named: Option<&Account>) -> Account {
        if named.is_none() && self.is_default_provisional() {
            match tokio::time::timeout(PATIENCE, Box::pin(self.balances())).await {
                Ok(Ok(_)) => {}
                Ok(Err(error)) => tracing::debug!(%error, "her account was not found"),
                Err(_) => tracing::debug!("the bank was too slow to say which account is hers"),
            }
        }
        named.unwrap_or(self.default_account()).clone()
    }

    /// Asks the bank for a page of a statement. `before` is the previous page's `older`.
    pub async fn statement(
        &self,
        account: &Account,
        before: Option<i64>,
    ) -> Result<StatementPage, Error> {
        Ok(self
            .owner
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
        Ok(self.owner.client()?.call(self.bank(), &request).await?)
    }

    /// Asks the bank how much she could withdraw. One that offers no withdrawals refuses with
    /// [`Code::Unsupported`].
    pub async fn withdrawable(&self, account: &Account) -> Result<Withdrawable, Error> {
        let request = WithdrawableRequest { account: account.clone() };
        Ok(self.owner.client()?.call(self.bank(), &request).await?)
    }

    /// Has money sent to a real account. The same id again withdraws nothing more, and tells how
    /// far the first has come.
    pub async fn withdraw(
        &self,
        withdrawal: Withdrawal,
        pin: Option<&Pin>,
    ) -> Result<Withdrawn, Error> {
        let client = self.owner.client()?;
        let prover = self.devices.prover(&withdrawal.account, pin).await?;
        let bank = client.session(self.bank()).await?.server().clone();
        let holder = self.owner.name().clone().into();
        let order = WithdrawalOrder::new(withdrawal, holder, bank, self.owner.now());
        let mut request = order.sign(client.identity());
        if let Some((device, recipient)) = prover {
            request.prove_device(&device, &recipient)?;
        }
        Ok(client.call(self.bank(), &request).await?)
    }

    fn is_default_provisional(&self) -> bool {
        self.is_provisional && self.found.get().is_none()
    }

    /// Makes an account that bears her name the default, once the bank says that she holds it. If she
    /// holds none, self-service is asked for her handle, and then for her full name.
    async fn find_default(&self, mut balances: Balances) -> Result<Balances, Error> {
        let full_name = Account::from(self.owner.name().clone());
        let handle = self.owner.name().handle().parse::<Account>().ok();
        let held = |balances: &Balances| {
            [&full_name].into_iter().chain(&handle).find(|name| holds(balances, name)).cloned()
        };
        for account in handle.iter().chain([&full_name]).cloned() {
            if held(&balances).is_some() {
                break;
            }
            match self.owner.client()?.call(self.bank(), &WelcomeRequest { account }).await {
                // An older bank cannot read every person's name as an account.
                Err(error) if error.code() == Some(Code::Malformed) => {}
                welcomed => balances = welcomed?,
            }
        }
        if let Some(account) = held(&balances) {
            self.keep_default(account)?;
        }
        Ok(balances)
    }

    fn keep_default(&self, account: Account) -> Result<(), Error> {
        // Another process may have named a bank or an account since this one read the settings.
        let mut stored = self.home.read_settings()?;
        if stored.account_is_provisional && stored.bank == *self.banks.current() {
            stored.account = account.clone();
            stored.account_is_provisional = false;
            self.home.write_settings(&stored)?;
        }
        self.found.get_or_init(|| account);
        Ok(())
    }
}

/// Funds are low below one unit of the currency, or below a price that she has lately paid.
pub fn funds_are_low(balance: Money, recent_price: Money) -> bool {
    balance < recent_price.max(Money::ONE)
}

fn holds(balances: &Balances, account: &Account) -> bool {
    balances.accounts.iter().any(|held| held.account == *account)
}
