//! Self-service: a person of a trusted realm gets one account, the first time that she names it.

use obol_protocol::name::{Account, DomainPattern, Name, Person};
use obol_protocol::payment::Decline;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query};

use super::ledger::{self, CASH, Posting, TransferKind};
use crate::Error;
use crate::config::SelfServiceConfig;
use crate::store::Store;

/// Opens accounts with no operator, if the configuration allows that.
#[derive(Clone)]
pub(super) struct SelfService {
    store: Store,
    settings: Option<SelfServiceConfig>,
}

impl SelfService {
    pub(super) fn new(store: Store, settings: Option<SelfServiceConfig>) -> Self {
        Self { store, settings }
    }

    /// Opens the account for her if she may have it.
    pub(super) async fn open_if_allowed(
        &self,
        account: &Account,
        holder: &Name,
        now: Time,
    ) -> Result<(), Error> {
        if self.settings.is_some() {
            let mut transaction = self.store.write().await?;
            if open(&mut transaction, self.settings.as_ref(), account, holder, now).await?.is_ok() {
                transaction.commit().await?;
            }
        }
        Ok(())
    }
}

/// Opens and funds the account, or changes nothing and says why an order on it is declined.
pub(super) async fn open(
    database: &mut AnyConnection,
    settings: Option<&SelfServiceConfig>,
    account: &Account,
    holder: &Name,
    now: Time,
) -> Result<Result<(), Decline>, Error> {
    let (Some(service), Name::Person(person)) = (settings, holder) else {
        return Ok(Err(Decline::NotHolder));
    };
    let earlier = query("SELECT holder FROM welcomes WHERE holder = $1").bind(holder.as_str());
    if !service.realms.iter().any(|realm| realm.matches(person.realm()))
        || earlier.fetch_optional(&mut *database).await?.is_some()
    {
        return Ok(Err(Decline::NotHolder));
    }
    if !means_only(account, person, &service.realms)
        || !ledger::create_account(database, account, holder).await?
    {
        return Ok(Err(Decline::AccountName));
    }
    let record = query("INSERT INTO welcomes VALUES ($1, $2, $3)").bind(holder.as_str());
    let amount = service.starting_balance;
    record.bind(account.as_str()).bind(amount.millionths()).execute(&mut *database).await?;
    if !amount.is_zero() {
        let posting = Posting {
            kind: TransferKind::StartingBalance,
            reference: "starting balance",
            debit: CASH,
            credit: account.as_str(),
            amount,
            time: now,
            sale: None,
        };
        ledger::post(database, posting).await?.ok_or_else(ledger::full)?;
    }
    Ok(Ok(()))
}

/// Whether the account's name can mean nobody else, whose deposits she would get. A bare handle
/// can, as soon as a second realm may have the same one.
fn means_only(account: &Account, person: &Person, realms: &[DomainPattern]) -> bool {
    let is_sole_realm = realms.iter().all(|realm| realm.as_str() == person.realm());
    account.as_str() == person.as_str() || is_sole_realm && account.as_str() == person.handle()
}
