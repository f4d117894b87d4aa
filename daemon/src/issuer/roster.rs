//! Who is in which group.

use std::collections::BTreeSet;

use futures_util::{Stream, StreamExt};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use obol_protocol::credential::Claims;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::name::{Account, ClaimName, Group, Person};
use obol_protocol::time::Time;
use serde::Serialize;
use sqlx::any::AnyRow;
use sqlx::query;

use super::spelling::compose_groups;
use crate::store::{Columns, Schema, Store};
use crate::{Config, Error};

/// With values of up to 1,000 characters, this keeps a credential well inside one message.
const MAX_CLAIMS: usize = 32;

const SCHEMA: Schema = Schema {
    part: "issuer",
    steps: &["CREATE TABLE roster (
        member TEXT NOT NULL,
        group_name TEXT NOT NULL,
        last_day TEXT,
        accounts TEXT NOT NULL,
        claims TEXT NOT NULL,
        PRIMARY KEY (member, group_name)
    )"],
};

/// An issuer's roster. It can be changed while the daemon runs.
#[derive(Clone)]
pub struct Roster {
    store: Store,
    time_zone: TimeZone,
}

/// One person in one group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct RosterEntry {
    /// The person, as her certificate names her.
    pub member: Person,
    /// The group, such as `student`. She has one entry for each.
    pub group: Group,
    /// The last day of the membership, which is included.
    pub until: Option<Date>,
    /// The accounts that it is limited to. With none, any account may pay.
    pub accounts: BTreeSet<Account>,
    /// The detail, each part of which the member can disclose on its own.
    pub claims: Claims,
}

impl Roster {
    /// Opens the roster of the issuer that `config` describes.
    pub async fn open(config: &Config) -> Result<Self, Error> {
        let time_zone = config.section("issuer", &config.issuer)?.time_zone.clone();
        Self::with_store(Store::open(config).await?, time_zone).await
    }

    pub(super) async fn with_store(store: Store, time_zone: TimeZone) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        compose_groups(&store, "roster").await?;
        Ok(Self { store, time_zone })
    }

    pub(super) fn today(&self) -> Date {
        self.time_zone.to_datetime(jiff::Timestamp::now()).date()
    }

    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    /// Adds an entry, or replaces the one for the same member and group.
    pub async fn add(&self, entry: &RosterEntry) -> Result<(), Error> {
        entry.check()?;
        query(
            "INSERT INTO roster VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (member, group_name) DO UPDATE SET last_day = $3, accounts = $4, claims = $5",
        )
        .bind(entry.member.as_str())
        .bind(entry.group.as_str())
        .bind(entry.until.map(|day| day.to_string()))
        .bind(to_json_text(&entry.accounts))
        .bind(to_json_text(&entry.claims))
        .execute(self.store.pool())
        .await?;
        Ok(())
    }

    /// The same as [`Self::add`], and returns the entry that it replaced if that was different.
    pub async fn replace(&self, entry: &RosterEntry) -> Result<Option<RosterEntry>, Error> {
        let earlier = self.find(&entry.member, &entry.group).await?;
        self.add(entry).await?;
        Ok(earlier.filter(|earlier| earlier != entry))
    }

    /// Adds claims to an entry, which it makes if there is none, and returns the names of them all.
    pub(crate) async fn add_claims(
        &self,
        member: &Person,
        group: &Group,
        claims: Claims,
    ) -> Result<Vec<ClaimName>, Error> {
        let member = member.clone();
        let group = group.clone();
        let earlier = self.find(&member, &group).await?;
        let mut entry = earlier.unwrap_or(RosterEntry {
            member,
            group,
            until: None,
            accounts: BTreeSet::new(),
            claims: Claims::new(),
        });
        entry.claims.extend(claims);
        self.add(&entry).await.map(|()| entry.claims.into_keys().collect())
    }

    /// Removes an entry. Credentials that were already signed last until they expire.
    pub async fn remove(&self, member: &Person, group: &Group) -> Result<(), Error> {
        let delete = query("DELETE FROM roster WHERE member = $1 AND group_name = $2");
        match delete
            .bind(member.as_str())
            .bind(group.as_str())
            .execute(self.store.pool())
            .await?
            .rows_affected()
        {
            0 => Err(Error::invalid(format_args!("{member} is not in the group \"{group}\""))),
            _ => Ok(()),
        }
    }

    /// The entry for a member and group.
    pub async fn find(&self, member: &Person, group: &Group) -> Result<Option<RosterEntry>, Error> {
        let row = query("SELECT * FROM roster WHERE member = $1 AND group_name = $2")
            .bind(member.as_str())
            .bind(group.as_str())
            .fetch_optional(self.store.pool())
            .await?;
        row.as_ref().map(RosterEntry::from_row).transpose()
    }

    /// One member's entries, by group, one at a time.
    pub(super) fn entries_of(
        &self,
        member: &Person,
    ) -> impl Stream<Item = Result<RosterEntry, Error>> + '_ {
        let rows = query("SELECT * FROM roster WHERE member = $1 ORDER BY group_name")
            .bind(member.to_string())
            .fetch(self.store.pool());
        rows.map(|row| RosterEntry::from_row(&row?))
    }

    /// Every entry, by member and group, one at a time.
    pub fn entries(&self) -> impl Stream<Item = Result<RosterEntry, Error>> + '_ {
        let rows =
            query("SELECT * FROM roster ORDER BY member, group_name").fetch(self.store.pool());
        rows.map(|row| RosterEntry::from_row(&row?))
    }
}

impl RosterEntry {
    /// Refuses an entry that is too large for a credential.
    pub(super) fn check(&self) -> Result<(), Invalid> {
        if self.claims.len() > MAX_CLAIMS {
            return Err(Invalid(format!("a membership can have at most {MAX_CLAIMS} claims")));
        }
        Ok(())
    }

    /// The first moment after the last day.
    pub(super) fn ends(&self, zone: &TimeZone) -> Time {
        let Some(last_day) = self.until else { return Time::NEVER };
        let next_day = last_day.tomorrow().and_then(|day| day.to_zoned_datetime(zone.clone()));
        let beyond_the_calendar =
            if last_day.year() > 0 { Time::NEVER } else { Time::from_unix(0) };
        next_day.map_or(beyond_the_calendar, |start| start.timestamp().into())
    }

    fn from_row(row: &AnyRow) -> Result<Self, Error> {
        Ok(Self {
            member: row.parsed("member")?,
            group: row.parsed("group_name")?,
            until: row.optional("last_day")?,
            accounts: row.json("accounts")?,
            claims: row.json("claims")?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_day_is_included_in_the_issuers_zone() {
        let entry = |until: &str| RosterEntry {
            member: "a@b".parse().unwrap(),
            group: "g".parse().unwrap(),
            until: Some(until.parse().unwrap()),
            accounts: BTreeSet::new(),
            claims: Claims::new(),
        };
        let west = TimeZone::fixed(jiff::tz::offset(-7));
        assert_eq!(entry("2026-06-30").ends(&TimeZone::UTC).to_string(), "2026-07-01T00:00:00Z");
        assert_eq!(entry("2026-06-30").ends(&west).to_string(), "2026-07-01T07:00:00Z");
        assert_eq!(entry("9999-12-31").ends(&west), Time::NEVER);
    }
}
