//! Enrolling this machine and a PIN at the bank, and proving them.

use std::sync::Arc;

use obol_protocol::crypto::{Recipient, Secret};
use obol_protocol::device::{
    Device, DeviceKey, DevicesRequest, EnrolDeviceRequest, EnrolledDevice,
};
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::Balances;
use obol_protocol::text::Text;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::banks::Banks;
use crate::blocking::off_thread;
use crate::database::{Database, Sql};
use crate::error::Error;
use crate::machine::Machine;
use crate::owner::Owner;

const SECRET: &str = "device secret";
const MIN_PIN_CHARS: usize = 4;

/// A PIN. It is wiped when dropped, and never printed or stored.
#[derive(Clone)]
pub struct Pin(Zeroizing<String>);

/// What the bank said when this machine was enrolled for an account. Nothing in it can test a PIN.
#[derive(Serialize, Deserialize)]
struct DeviceRecord {
    recipient: Recipient,
    /// The price above which the account needs the PIN.
    above: Option<Money>,
}

impl Pin {
    /// Refuses one that is too short to have been enrolled, which spares a guess at the bank.
    pub fn new(text: &str) -> Result<Self, Invalid> {
        match text.trim() {
            short if short.chars().count() < MIN_PIN_CHARS => {
                Err(Invalid(format!("a PIN has at least {MIN_PIN_CHARS} characters")))
            }
            pin => Ok(Self(pin.to_owned().into())),
        }
    }
}

impl std::fmt::Debug for Pin {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Pin(..)")
    }
}

/// This machine as a device of her accounts. It owns the table `devices`.
pub struct Devices {
    database: Arc<Database>,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    machine: Machine,
}

impl Devices {
    pub(crate) fn new(
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        machine: &Machine,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            owner: owner.clone(),
            banks: banks.clone(),
            machine: machine.clone(),
        })
    }

    /// Enrols this machine with this PIN. With `above`, the account needs them above that price.
    pub async fn enrol(
        &self,
        account: &Account,
        pin: &Pin,
        label: Text,
        above: Option<Money>,
    ) -> Result<EnrolledDevice, Error> {
        let key = self.key(account, pin).await?;
        let request = EnrolDeviceRequest {
            account: account.clone(),
            label,
            above,
            verifier: key.verifier(),
            tokens: key.tokens().clone(),
        };
        // Under a stored ticket, the wallet's files would open a recording of this.
        let enrolled = self.owner.client()?.call_once(self.banks.current(), &request).await?;
        self.store(
            account,
            &DeviceRecord { recipient: enrolled.recipient, above: Some(enrolled.above) },
        )
        .await?;
        Ok(enrolled)
    }

    /// Asks the bank for her devices on an account.
    pub async fn list(&self, account: &Account) -> Result<Vec<Device>, Error> {
        Ok(self
            .owner
            .client()?
            .call(self.banks.current(), &DevicesRequest { account: account.clone() })
            .await?)
    }

    /// Whether a price needs the PIN, by what the bank last said.
    pub fn needs_pin(&self, account: &Account, price: Money) -> Result<bool, Error> {
        Ok(self.record(account)?.and_then(|record| record.above).is_some_and(|above| price > above))
    }

    /// Remembers above which price each account now needs the PIN.
    pub(crate) async fn note_requirements(&self, balances: &Balances) -> Result<(), Error> {
        for held in &balances.accounts {
            if let Some(record) =
                self.record(&held.account)?.filter(|record| record.above != held.pin_above)
            {
                self.store(&held.account, &DeviceRecord { above: held.pin_above, ..record })
                    .await?;
            }
        }
        Ok(())
    }

    /// What proves an order on the account, if this wallet has enrolled a device for it.
    pub(crate) async fn prover(
        &self,
        account: &Account,
        pin: Option<&Pin>,
    ) -> Result<Option<(DeviceKey, Recipient)>, Error> {
        let Some(pin) = pin else { return Ok(None) };
        let Some(record) = self.record(account)? else { return Ok(None) };
        Ok(Some((self.key(account, pin).await?, record.recipient)))
    }

    async fn key(&self, account: &Account, pin: &Pin) -> Result<DeviceKey, Error> {
        // It looks again inside the transaction, since another process may just have made one.
        let make = |sql: Sql<'_>| {
            let secret = sql.fact(SECRET)?.unwrap_or_else(Secret::generate);
            sql.set_fact(SECRET, &secret).map(|()| secret)
        };
        let secret = match self.database.read(|sql| sql.fact(SECRET))? {
            Some(secret) => secret,
            None => self.database.write(make).await?,
        };
        let account = account.clone();
        let pin = pin.clone();
        let machine = self.machine.clone();
        off_thread(move || Ok(DeviceKey::new(&secret, &account, &pin.0, &machine.components())))
            .await
    }

    fn record(&self, account: &Account) -> Result<Option<DeviceRecord>, Error> {
        self.database.read(|sql| {
            sql.record("SELECT record FROM devices WHERE account = ?1", [account.as_str()])
        })
    }

    async fn store(&self, account: &Account, record: &DeviceRecord) -> Result<(), Error> {
        self.database
            .execute(
                "INSERT OR REPLACE INTO devices VALUES (?1, ?2)",
                [account.to_string(), to_json_text(record)],
            )
            .await
            .map(drop)
    }
}
