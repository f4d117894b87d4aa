//! Enrolling this machine and a PIN at the bank, and proving them.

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

use crate::database::Sql;
use crate::{Error, Wallet, off_thread};

const SECRET: &str = "device secret";
const MIN_PIN_CHARS: usize = 4;

/// A PIN. It is wiped when dropped, and never printed or stored.
#[derive(Clone)]
pub struct Pin(Zeroizing<String>);

/// Nothing in it can test a PIN.
#[derive(Serialize, Deserialize)]
struct Record {
    recipient: Recipient,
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

impl Wallet {
    /// Enrols this machine with this PIN. With `above`, the account needs them above that price.
    pub async fn enrol_device(
        &self,
        account: &Account,
        pin: &Pin,
        label: Text,
        above: Option<Money>,
    ) -> Result<EnrolledDevice, Error> {
        let key = self.device_key(account, pin).await?;
        let request = EnrolDeviceRequest {
            account: account.clone(),
            label,
            above,
            verifier: key.verifier(),
            tokens: key.tokens().clone(),
        };
        // Under a stored ticket, the wallet's files would open a recording of this.
        let enrolled = self.client()?.call_once(self.bank(), &request).await?;
        self.keep_device(
            account,
            &Record { recipient: enrolled.recipient, above: Some(enrolled.above) },
        )
        .await?;
        Ok(enrolled)
    }

    /// Asks the bank for her devices on an account.
    pub async fn devices(&self, account: &Account) -> Result<Vec<Device>, Error> {
        Ok(self.client()?.call(self.bank(), &DevicesRequest { account: account.clone() }).await?)
    }

    /// Whether a price needs the PIN, by what the bank last said.
    pub fn needs_pin(&self, account: &Account, price: Money) -> Result<bool, Error> {
        Ok(self.device(account)?.and_then(|record| record.above).is_some_and(|above| price > above))
    }

    pub(crate) async fn note_requirements(&self, balances: &Balances) -> Result<(), Error> {
        for held in &balances.accounts {
            if let Some(record) =
                self.device(&held.account)?.filter(|record| record.above != held.pin_above)
            {
                self.keep_device(&held.account, &Record { above: held.pin_above, ..record })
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
        let Some(record) = self.device(account)? else { return Ok(None) };
        Ok(Some((self.device_key(account, pin).await?, record.recipient)))
    }

    async fn device_key(&self, account: &Account, pin: &Pin) -> Result<DeviceKey, Error> {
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

    fn device(&self, account: &Account) -> Result<Option<Record>, Error> {
        self.database.read(|sql| {
            sql.record("SELECT record FROM devices WHERE account = ?1", [account.as_str()])
        })
    }

    async fn keep_device(&self, account: &Account, record: &Record) -> Result<(), Error> {
        self.database
            .execute(
                "INSERT OR REPLACE INTO devices VALUES (?1, ?2)",
                [account.to_string(), to_json_text(record)],
            )
            .await
            .map(drop)
    }
}
