//! A device's row, and its history.

use obol_protocol::crypto::Secret;
use obol_protocol::device::{Device, DeviceEvent, DeviceState, MachineFingerprint, PinVerifier};
use obol_protocol::encoding::{from_word, to_json_text, to_word};
use obol_protocol::name::{Account, Name};
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query, query_as, query_scalar};

use crate::Error;
use crate::store::Columns;

const EVENTS_LISTED: i64 = 100;

pub(super) struct DeviceRow {
    pub(super) id: String,
    pub(super) holder: Name,
    pub(super) label: Text,
    pub(super) state: DeviceState,
    pub(super) verifier: PinVerifier,
    pub(super) fingerprint: MachineFingerprint,
    pub(super) proposed: Option<MachineFingerprint>,
    pub(super) wrong_pins: i64,
    pub(super) reenrolments: i64,
}

impl DeviceRow {
    pub(super) async fn find(database: &mut AnyConnection, id: &str) -> Result<Self, Error> {
        let row = query("SELECT * FROM devices WHERE id = $1")
            .bind(id.trim().to_ascii_lowercase())
            .fetch_optional(database)
            .await?;
        Self::from_row(
            &row.ok_or_else(|| Error::invalid(format_args!("there is no device {id:?}")))?,
        )
    }

    pub(super) async fn all(
        database: &mut AnyConnection,
        account: &Account,
    ) -> Result<Vec<Self>, Error> {
        let select = query("SELECT * FROM devices WHERE account = $1 ORDER BY holder, label, id")
            .bind(account.as_str());
        select.fetch_all(database).await?.iter().map(Self::from_row).collect()
    }

    /// A holder's devices that have not been removed.
    pub(super) async fn live(
        database: &mut AnyConnection,
        account: &Account,
        holder: &Name,
    ) -> Result<Vec<Self>, Error> {
        let select = query(
            "SELECT * FROM devices WHERE account = $1 AND holder = $2 AND state <> 'removed' ORDER BY id",
        );
        select
            .bind(account.as_str())
            .bind(holder.as_str())
            .fetch_all(database)
            .await?
            .iter()
            .map(Self::from_row)
            .collect()
    }

    pub(super) async fn insert(
        &self,
        database: &mut AnyConnection,
        account: &Account,
    ) -> Result<(), Error> {
        query("INSERT INTO devices (id, account, holder, label, state, verifier, fingerprint) VALUES ($1, $2, $3, $4, $5, $6, $7)")
            .bind(&self.id)
            .bind(account.as_str())
            .bind(self.holder.as_str())
            .bind(self.label.as_str())
            .bind(to_word(&self.state))
            .bind(to_json_text(&self.verifier))
            .bind(to_json_text(&self.fingerprint))
            .execute(database)
            .await?;
        Ok(())
    }

    /// Writes what can change, and why it did.
    pub(super) async fn save(
        &self,
        database: &mut AnyConnection,
        event: &str,
        now: Time,
    ) -> Result<(), Error> {
        query("UPDATE devices SET state = $2, fingerprint = $3, proposed = $4, wrong_pins = $5, reenrolments = $6 WHERE id = $1")
            .bind(&self.id)
            .bind(to_word(&self.state))
            .bind(to_json_text(&self.fingerprint))
            .bind(self.proposed.as_ref().map(to_json_text))
            .bind(self.wrong_pins)
            .bind(self.reenrolments)
            .execute(&mut *database)
            .await?;
        self.log(database, event, now).await
    }

    pub(super) async fn log(
        &self,
        database: &mut AnyConnection,
        event: &str,
        now: Time,
    ) -> Result<(), Error> {
        let insert = query(
            "INSERT INTO device_events SELECT $1, COALESCE(MAX(number), 0) + 1, $2, $3 FROM device_events WHERE device = $1",
        );
        insert.bind(&self.id).bind(now.unix()).bind(event).execute(database).await?;
        Ok(())
    }

    pub(super) async fn describe(self, database: &mut AnyConnection) -> Result<Device, Error> {
        let select = query_as(
            "SELECT time, event FROM device_events WHERE device = $1 ORDER BY number DESC LIMIT $2",
        );
        let events: Vec<(i64, String)> =
            select.bind(&self.id).bind(EVENTS_LISTED).fetch_all(database).await?;
        let history = events
            .iter()
            .map(|(time, event)| DeviceEvent {
                time: Time::from_unix(*time),
                event: Text::new(event),
            })
            .collect();
        Ok(Device {
            id: Text::new(&self.id),
            holder: self.holder,
            label: self.label,
            state: self.state,
            history,
        })
    }

    fn from_row(row: &AnyRow) -> Result<Self, Error> {
        let is_proposed = row.try_get::<Option<&str>, _>("proposed")?.is_some();
        Ok(Self {
            id: row.try_get("id")?,
            holder: row.parsed("holder")?,
            label: row.parsed("label")?,
            state: from_word(row.try_get("state")?)?,
            verifier: row.json("verifier")?,
            fingerprint: row.json("fingerprint")?,
            proposed: is_proposed.then(|| row.json("proposed")).transpose()?,
            wrong_pins: row.try_get("wrong_pins")?,
            reenrolments: row.try_get("reenrolments")?,
        })
    }
}

/// The seed of the key that a holder's proofs for an account are encrypted to.
pub(super) async fn recipient_seed(
    database: &mut AnyConnection,
    account: &Account,
    holder: &Name,
) -> Result<Option<Secret>, Error> {
    let seed: Option<String> =
        query_scalar("SELECT seed FROM device_recipients WHERE account = $1 AND holder = $2")
            .bind(account.as_str())
            .bind(holder.as_str())
            .fetch_optional(database)
            .await?;
    Ok(seed.map(|seed| Secret::from_base64url(&zeroize::Zeroizing::new(seed))).transpose()?)
}
