//! The authority's record of passports, and what its operator does with it.

use std::collections::{BTreeMap, BTreeSet};

use obol_protocol::credential::Claims;
use obol_protocol::crypto::MachineTag;
use obol_protocol::encoding::{Blob, to_json_text};
use obol_protocol::name::{Account, Person};
use obol_protocol::passport::PassportId;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};

use crate::Error;
use crate::config::PassportsConfig;
use crate::store::{Columns, Schema, Store};

pub(super) const SCHEMA: Schema =
    Schema { part: "passports", steps: &[include_str!("schema/passports-1.sql")] };
pub(super) const REISSUED: &str = "reissued";
pub(super) const RESET: &str = "password reset";

/// A passport that the authority keeps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeptPassport {
    /// What its owner and the operator call it.
    pub id: PassportId,
    /// Whose it is.
    pub owner: Person,
    /// Her account, once it is bound to her.
    pub account: Option<Account>,
    /// What she stated then.
    pub fields: Claims,
    /// The machine passports whose keys it holds too.
    pub added: Vec<PassportId>,
    /// From when it binds nothing new.
    pub expires: Time,
    /// The reissues that count against its limit.
    pub reissues: i64,
    /// Whether it has been withdrawn.
    pub is_revoked: bool,
    pub(super) kept: Blob,
}

/// One line of a passport's history.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PassportEvent {
    /// When the authority recorded it.
    pub time: Time,
    /// What happened, in words, such as `reissued`.
    pub event: String,
    /// The machine that the key came from or went to, as its owner's wallet tags it.
    pub machine: Option<MachineTag>,
}

/// Reads and amends the record. It has no key that opens a passport.
pub struct PassportRecords {
    store: Store,
    settings: PassportsConfig,
}

impl PassportRecords {
    pub(super) fn new(store: Store, settings: PassportsConfig) -> Self {
        Self { store, settings }
    }

    /// A person's passports.
    pub async fn of_owner(&self, owner: &Person) -> Result<Vec<KeptPassport>, Error> {
        KeptPassport::of_owner(&mut *self.store.pool().acquire().await?, owner).await
    }

    /// A passport's history, the oldest first.
    pub async fn history(&self, id: PassportId) -> Result<Vec<PassportEvent>, Error> {
        let select = query("SELECT * FROM passport_events WHERE passport = $1 ORDER BY number")
            .bind(id.to_string());
        let read = |row: &AnyRow| {
            Ok(PassportEvent {
                time: Time::from_unix(row.try_get("time")?),
                event: row.try_get("event")?,
                machine: row.optional("machine")?,
            })
        };
        select.fetch_all(self.store.pool()).await?.iter().map(read).collect()
    }

    /// Withdraws a passport. Its key is never handed out again, but copies still open what they did.
    pub async fn revoke(&self, id: PassportId, now: Time) -> Result<(), Error> {
        self.amend(id, "revoked", now, |passport| passport.is_revoked = true).await
    }

    /// Lets a passport be reissued again, up to the limit.
    pub async fn allow_reissues(&self, id: PassportId, now: Time) -> Result<(), Error> {
        self.amend(id, "allowed more reissues", now, |passport| passport.reissues = 0).await
    }

    /// The people whose histories are unusual, and what is unusual in each.
    pub async fn unusual_histories(&self) -> Result<BTreeMap<Person, BTreeSet<String>>, Error> {
        let mut found = BTreeMap::<_, BTreeSet<_>>::new();
        let spread = "SELECT owner, COUNT(DISTINCT machine) AS machines FROM passports JOIN passport_events ON passport = id
                      WHERE event IN ($1, $2) GROUP BY owner HAVING COUNT(DISTINCT machine) > $3";
        for row in query(spread)
            .bind(REISSUED)
            .bind(RESET)
            .bind(i64::from(self.settings.usual_machines))
            .fetch_all(self.store.pool())
            .await?
        {
            let machines: i64 = row.try_get("machines")?;
            found
                .entry(row.parsed("owner")?)
                .or_default()
                .insert(format!("keys were handed to {machines} machines"));
        }
        let spent = query("SELECT * FROM passports WHERE reissues >= $1 AND reissues > 0")
            .bind(i64::from(self.settings.max_reissues));
        for row in spent.fetch_all(self.store.pool()).await? {
            let KeptPassport { id, owner, .. } = KeptPassport::from_row(&row)?;
            found
                .entry(owner)
                .or_default()
                .insert(format!("passport {id} has used up its reissues"));
        }
        Ok(found)
    }

    async fn amend(
        &self,
        id: PassportId,
        event: &str,
        now: Time,
        amend: impl FnOnce(&mut KeptPassport),
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        let mut passport = KeptPassport::find(&mut transaction, id)
            .await?
            .ok_or_else(|| Error::invalid(format_args!("there is no passport {id}")))?;
        amend(&mut passport);
        passport.save(&mut transaction, event, None, now).await?;
        Ok(transaction.commit().await?)
    }
}

impl KeptPassport {
    pub(super) async fn find(
        database: &mut AnyConnection,
        id: PassportId,
    ) -> Result<Option<Self>, Error> {
        let row = query("SELECT * FROM passports WHERE id = $1")
            .bind(id.to_string())
            .fetch_optional(database)
            .await?;
        row.as_ref().map(Self::from_row).transpose()
    }

    pub(super) async fn of_owner(
        database: &mut AnyConnection,
        owner: &Person,
    ) -> Result<Vec<Self>, Error> {
        let select =
            query("SELECT * FROM passports WHERE owner = $1 ORDER BY id").bind(owner.as_str());
        select.fetch_all(database).await?.iter().map(Self::from_row).collect()
    }

    /// Writes it, and why.
    pub(super) async fn save(
        &self,
        database: &mut AnyConnection,
        event: &str,
        machine: Option<MachineTag>,
        now: Time,
    ) -> Result<(), Error> {
        let upsert = "INSERT INTO passports VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (id) DO UPDATE SET
                      account = $4, fields = $5, added = $6, expires = $7, reissues = $8, is_revoked = $9";
        query(upsert)
            .bind(self.id.to_string())
            .bind(self.owner.as_str())
            .bind(to_json_text(&self.kept))
            .bind(self.account.as_ref().map(Account::as_str))
            .bind(to_json_text(&self.fields))
            .bind(to_json_text(&self.added))
            .bind(self.expires.unix())
            .bind(self.reissues)
            .bind(i64::from(self.is_revoked))
            .execute(&mut *database)
            .await?;
        let log = query(
            "INSERT INTO passport_events SELECT $1, COALESCE(MAX(number), 0) + 1, $2, $3, $4 FROM passport_events WHERE passport = $1",
        );
        log.bind(self.id.to_string())
            .bind(now.unix())
            .bind(event)
            .bind(machine.map(|tag| tag.to_string()))
            .execute(database)
            .await?;
        Ok(())
    }

    fn from_row(row: &AnyRow) -> Result<Self, Error> {
        Ok(Self {
            id: row.parsed("id")?,
            owner: row.parsed("owner")?,
            account: row.optional("account")?,
            fields: row.json("fields")?,
            added: row.json("added")?,
            expires: Time::from_unix(row.try_get("expires")?),
            reissues: row.try_get("reissues")?,
            is_revoked: row.try_get::<i64, _>("is_revoked")? != 0,
            kept: row.json("kept")?,
        })
    }
}
