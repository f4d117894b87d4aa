//! The machines and PINs that an account can require. A holder can only tighten the requirement;
//! whatever loosens it is the operator's.

mod check;
mod row;

use obol_protocol::crypto::{Digest, Recipient, Secret, random};
use obol_protocol::device::{
    Device, DevicePolicy, DeviceState, Drift, EnrolDeviceRequest, EnrolledDevice,
    MachineFingerprint,
};
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_scalar};

pub(super) use self::check::{check, check_proof};
use self::row::{DeviceRow, recipient_seed};
use super::holders::Holding;
use super::ledger;
use crate::Error;
use crate::store::Store;

/// Of one holder on one account. Each costs an order a signature check.
const MAX_DEVICES: usize = 8;

/// The devices of every account.
pub struct Devices {
    store: Store,
    policy: DevicePolicy,
}

impl Devices {
    pub(super) fn new(store: Store, policy: DevicePolicy) -> Self {
        Self { store, policy }
    }

    /// Sets above what price an account needs a PIN and an enrolled machine, or turns that off.
    pub async fn require(&self, account: &Account, above: Option<Money>) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        ledger::require_account(&mut transaction, account).await?;
        require(&mut transaction, account, above).await?;
        Ok(transaction.commit().await?)
    }

    /// An account's devices, with their histories.
    pub async fn list(&self, account: &Account) -> Result<Vec<Device>, Error> {
        ledger::require_account(&mut *self.store.pool().acquire().await?, account).await?;
        self.list_for(account, None).await
    }

    /// Approves a new device or a change to one, or unlocks it. It does the one that is due, and no more.
    pub async fn approve(&self, id: &str, now: Time) -> Result<Device, Error> {
        self.change(id, now, |device| match device.state {
            DeviceState::Locked => {
                device.state = DeviceState::Active;
                device.wrong_pins = 0;
                device.proposed = None;
                Ok("unlocked by the operator")
            }
            DeviceState::Pending | DeviceState::Changed => {
                device.fingerprint = device.proposed.take().unwrap_or(device.fingerprint.clone());
                device.state = DeviceState::Active;
                device.reenrolments = 0;
                Ok("approved by the operator")
            }
            DeviceState::Active | DeviceState::Removed => {
                Err(Error::invalid("that device awaits nothing"))
            }
        })
        .await
    }

    /// Removes a device for good. Its history stays.
    pub async fn remove(&self, id: &str, now: Time) -> Result<Device, Error> {
        let remove = |device: &mut DeviceRow| {
            device.state = DeviceState::Removed;
            Ok("removed by the operator")
        };
        self.change(id, now, remove).await
    }

    /// Only the first device of an account that she alone holds needs no approval: until then her
    /// wallet could spend all of it anyway.
    pub(super) async fn enrol(
        &self,
        holder: &Name,
        request: EnrolDeviceRequest,
        now: Time,
    ) -> Result<EnrolledDevice, Error> {
        let EnrolDeviceRequest { account, label, above, verifier, tokens } = request;
        let mut transaction = self.store.write().await?;
        let holding = Holding::find(&mut transaction, &account, holder).await?;
        let earlier = holding
            .ok_or_else(|| Error::invalid(format_args!("{holder} holds no account {account}")))?
            .pin_above;
        let holders: i64 = query_scalar("SELECT COUNT(*) FROM holders WHERE account = $1")
            .bind(account.as_str())
            .fetch_one(&mut *transaction)
            .await?;
        let above = match (earlier, above) {
            (Some(earlier), asked) if asked.is_none_or(|asked| asked == earlier) => Ok(earlier),
            (Some(earlier), Some(asked)) if asked > earlier => {
                Err(format!("only the bank's operator can raise the amount from {earlier}"))
            }
            (_, Some(asked)) if holders == 1 => Ok(asked),
            (_, Some(_)) => {
                Err("others hold this account too, so only the bank's operator can set the amount"
                    .into())
            }
            (_, None) => Err("say above what amount the account is to need a PIN".into()),
        };
        let above = above.map_err(Error::invalid)?;
        if !tokens.are_distinctive() {
            return Err(Error::invalid("this machine has no identifier that tells it from others"));
        }
        let mut devices = DeviceRow::live(&mut transaction, &account, holder).await?;
        // A repeat must not say whether the PIN is that of a device that can pay, so only a waiting one is reused.
        let is_repeat = |device: &DeviceRow| {
            device.state == DeviceState::Pending
                && device.verifier == verifier
                && self.policy.drift(&device.fingerprint, &tokens) == Drift::None
        };
        let device = match devices.iter().position(is_repeat) {
            Some(at) => devices.swap_remove(at),
            None if devices.len() >= MAX_DEVICES => {
                return Err(Error::invalid(format_args!(
                    "you have {MAX_DEVICES} devices on this account; ask the bank to remove one"
                )));
            }
            None => {
                let state =
                    if earlier.is_none() { DeviceState::Active } else { DeviceState::Pending };
                let device = DeviceRow {
                    id: Digest(random()).to_hex()[..16].into(),
                    holder: holder.clone(),
                    label,
                    state,
                    verifier,
                    fingerprint: MachineFingerprint::of(&tokens),
                    proposed: None,
                    wrong_pins: 0,
                    reenrolments: 0,
                };
                device.insert(&mut transaction, &account).await?;
                device.log(&mut transaction, "enrolled", now).await?;
                device
            }
        };
        require(&mut transaction, &account, Some(above)).await?;
        query("INSERT INTO device_recipients VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
            .bind(account.as_str())
            .bind(holder.as_str())
            .bind(Secret::generate().expose_base64url().as_str())
            .execute(&mut *transaction)
            .await?;
        let seed =
            recipient_seed(&mut transaction, &account, holder).await?.expect("it was just made");
        let device = device.describe(&mut transaction).await?;
        transaction.commit().await?;
        Ok(EnrolledDevice { device, above, recipient: Recipient::of(&seed) })
    }

    pub(super) async fn list_for(
        &self,
        account: &Account,
        holder: Option<&Name>,
    ) -> Result<Vec<Device>, Error> {
        let mut database = self.store.snapshot().await?;
        let mut devices = Vec::new();
        for device in DeviceRow::all(&mut database, account).await? {
            if holder.is_none_or(|holder| *holder == device.holder) {
                devices.push(device.describe(&mut database).await?);
            }
        }
        Ok(devices)
    }

    async fn change(
        &self,
        id: &str,
        now: Time,
        change: impl FnOnce(&mut DeviceRow) -> Result<&'static str, Error>,
    ) -> Result<Device, Error> {
        let mut transaction = self.store.write().await?;
        let mut device = DeviceRow::find(&mut transaction, id).await?;
        let event = change(&mut device)?;
        device.save(&mut transaction, event, now).await?;
        let device = device.describe(&mut transaction).await?;
        transaction.commit().await?;
        Ok(device)
    }
}

async fn require(
    database: &mut AnyConnection,
    account: &Account,
    above: Option<Money>,
) -> Result<(), Error> {
    query("UPDATE accounts SET pin_above = $2 WHERE name = $1")
        .bind(account.as_str())
        .bind(above.map(Money::millionths))
        .execute(database)
        .await?;
    Ok(())
}
