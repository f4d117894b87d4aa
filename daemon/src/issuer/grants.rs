//! Memberships that came with a purchase. They are kept apart from the roster, so that an import
//! never takes away what someone paid for.

use jiff::tz::TimeZone;
use obol_protocol::name::{Group, Person};
use obol_protocol::offer::Grant;
use obol_protocol::payment::OrderId;
use obol_protocol::time::Time;
use sqlx::{Any, Executor, query, query_as, query_scalar};

use super::periods::{PaidPeriod, close_up};
use super::roster::Roster;
use super::spelling::compose_groups;
use crate::Error;
use crate::store::{Schema, Store, Transaction};

const SCHEMA: Schema = Schema {
    part: "grants",
    steps: &[
        "CREATE TABLE grants (
        member TEXT NOT NULL,
        group_name TEXT NOT NULL,
        ends BIGINT NOT NULL,
        PRIMARY KEY (member, group_name)
    );
    CREATE TABLE granted_orders (
        member TEXT NOT NULL,
        group_name TEXT NOT NULL,
        order_id TEXT NOT NULL,
        PRIMARY KEY (member, group_name, order_id)
    )",
        // `fixed_ends` is the end of the time that no refund takes away: what was free, and what was
        // granted before each order's period was recorded.
        "ALTER TABLE grants ADD COLUMN fixed_ends BIGINT NOT NULL DEFAULT 0;
    ALTER TABLE grants ADD COLUMN was_cut_short BIGINT NOT NULL DEFAULT 0;
    UPDATE grants SET fixed_ends = ends;
    ALTER TABLE granted_orders ADD COLUMN starts BIGINT;
    ALTER TABLE granted_orders ADD COLUMN ends BIGINT",
    ],
};

/// Admits people to groups for a period.
#[derive(Clone)]
pub(crate) struct Granter {
    store: Store,
    roster: Roster,
    time_zone: TimeZone,
}

impl Granter {
    pub(super) async fn open(
        store: Store,
        roster: Roster,
        time_zone: TimeZone,
    ) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        compose_groups(&store, "grants").await?;
        compose_groups(&store, "granted_orders").await?;
        Ok(Self { store, roster, time_zone })
    }

    /// A free period runs beside any that she has, so that asking again and again adds nothing.
    pub(crate) async fn grant_free(
        &self,
        member: &Person,
        grant: &Grant,
        from: Time,
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        let free_ends = from + grant.period();
        let held = ends(&mut *transaction, member, &grant.group).await?;
        let ends = held.unwrap_or(from).max(free_ends);
        set_ends(&mut transaction, member, &grant.group, ends).await?;
        query(
            "UPDATE grants SET fixed_ends = $3
             WHERE member = $1 AND group_name = $2 AND fixed_ends < $3",
        )
        .bind(member.as_str())
        .bind(grant.group.as_str())
        .bind(free_ends.unix())
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        tracing::info!(%member, group = %grant.group, %ends, "granted");
        Ok(())
    }

    /// A period that was paid for follows the one she has, once for each order.
    pub(crate) async fn grant_paid(
        &self,
        transaction: &mut Transaction,
        member: &Person,
        grant: &Grant,
        order: OrderId,
        now: Time,
    ) -> Result<(), Error> {
        let starts = ends(&mut **transaction, member, &grant.group).await?.unwrap_or(now).max(now);
        let ends = starts + grant.period();
        let mark =
            query("INSERT INTO granted_orders VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING")
                .bind(member.as_str())
                .bind(grant.group.as_str())
                .bind(order.to_string())
                .bind(starts.unix())
                .bind(ends.unix());
        if mark.execute(&mut **transaction).await?.rows_affected() == 1 {
            set_ends(transaction, member, &grant.group, ends).await?;
            tracing::info!(%member, group = %grant.group, %ends, "granted");
        }
        Ok(())
    }

    /// Takes away what is left of the periods that an order added. Doing so again changes nothing.
    pub(crate) async fn take_back(
        &self,
        transaction: &mut Transaction,
        member: &Person,
        order: OrderId,
        now: Time,
    ) -> Result<(), Error> {
        let select = query_as(
            "SELECT group_name, ends FROM granted_orders WHERE member = $1 AND order_id = $2",
        )
        .bind(member.as_str())
        .bind(order.to_string());
        let added: Vec<(String, Option<i64>)> = select.fetch_all(&mut **transaction).await?;
        for (group, ends) in added {
            let group = group.parse()?;
            match ends.map(Time::from_unix) {
                Some(ends) if ends > now => {
                    // The row stays, so that the order still counts only once.
                    let nothing = PaidPeriod { starts: 0.into(), ends: 0.into() };
                    set_period(transaction, member, &group, &order.to_string(), nothing).await?;
                    let ends = cut_short(transaction, member, &group, now).await?;
                    tracing::info!(%member, %group, %order, %ends, "a refund took back a grant");
                }
                Some(_) => {}
                None => tracing::warn!(
                    %member, %group, %order,
                    "a refunded grant stays, because the release that made it kept no record of its period"
                ),
            }
        }
        Ok(())
    }

    /// When her membership ends or ended, if a refund has ever cut her grant short. A credential
    /// that was signed before that may say otherwise.
    pub(crate) async fn end_after_refund(
        &self,
        member: &Person,
        group: &Group,
    ) -> Result<Option<Time>, Error> {
        let select = query_scalar(
            "SELECT ends FROM grants WHERE member = $1 AND group_name = $2 AND was_cut_short = 1",
        )
        .bind(member.as_str())
        .bind(group.as_str());
        let Some(granted) = select.fetch_optional(self.store.pool()).await?.map(Time::from_unix)
        else {
            return Ok(None);
        };
        // An entry that is limited to accounts cannot stand behind a credential that is not.
        let entry = self.roster.find(member, group).await?.filter(|it| it.accounts.is_empty());
        Ok(Some(entry.map_or(granted, |entry| entry.ends(&self.time_zone).max(granted))))
    }

    /// Up to `limit` of her grants that are running, each with its end.
    pub(super) async fn running(
        &self,
        member: &Person,
        now: Time,
        limit: usize,
    ) -> Result<Vec<(Group, Time)>, Error> {
        let select = query_as(
            "SELECT group_name, ends FROM grants WHERE member = $1 AND ends > $2
             ORDER BY group_name LIMIT $3",
        )
        .bind(member.as_str())
        .bind(now.unix())
        .bind(i64::try_from(limit).unwrap_or(i64::MAX));
        let rows: Vec<(String, i64)> = select.fetch_all(self.store.pool()).await?;
        rows.into_iter().map(|(group, ends)| Ok((group.parse()?, ends.into()))).collect()
    }

    /// When her grant ends or ended, if she has had one.
    pub(super) async fn ends(&self, member: &Person, group: &Group) -> Result<Option<Time>, Error> {
        ends(self.store.pool(), member, group).await
    }
}

/// Closes up the periods that she still has, and returns when the grant now ends.
async fn cut_short(
    transaction: &mut Transaction,
    member: &Person,
    group: &Group,
    now: Time,
) -> Result<Time, Error> {
    let mark = query_scalar(
        "UPDATE grants SET was_cut_short = 1 WHERE member = $1 AND group_name = $2
         RETURNING fixed_ends",
    )
    .bind(member.as_str())
    .bind(group.as_str());
    let fixed_ends = Time::from_unix(mark.fetch_one(&mut **transaction).await?);
    let select = query_as(
        "SELECT order_id, starts, ends FROM granted_orders
         WHERE member = $1 AND group_name = $2 AND ends > $3 ORDER BY starts",
    )
    .bind(member.as_str())
    .bind(group.as_str())
    .bind(now.unix());
    let rows: Vec<(String, i64, i64)> = select.fetch_all(&mut **transaction).await?;
    let mut periods: Vec<_> = rows
        .into_iter()
        .map(|(order, starts, ends)| {
            (order, PaidPeriod { starts: starts.into(), ends: ends.into() })
        })
        .collect();
    let ends = close_up(periods.iter_mut().map(|(_, period)| period), fixed_ends.max(now));
    for (order, period) in periods {
        set_period(transaction, member, group, &order, period).await?;
    }
    set_ends(transaction, member, group, ends).await?;
    Ok(ends)
}

async fn set_period(
    transaction: &mut Transaction,
    member: &Person,
    group: &Group,
    order: &str,
    period: PaidPeriod,
) -> Result<(), Error> {
    query(
        "UPDATE granted_orders SET starts = $4, ends = $5
         WHERE member = $1 AND group_name = $2 AND order_id = $3",
    )
    .bind(member.as_str())
    .bind(group.as_str())
    .bind(order)
    .bind(period.starts.unix())
    .bind(period.ends.unix())
    .execute(&mut **transaction)
    .await?;
    Ok(())
}

async fn set_ends(
    transaction: &mut Transaction,
    member: &Person,
    group: &Group,
    ends: Time,
) -> Result<(), Error> {
    query(
        "INSERT INTO grants (member, group_name, ends) VALUES ($1, $2, $3)
         ON CONFLICT (member, group_name) DO UPDATE SET ends = $3",
    )
    .bind(member.as_str())
    .bind(group.as_str())
    .bind(ends.unix())
    .execute(&mut **transaction)
    .await?;
    Ok(())
}

async fn ends(
    database: impl Executor<'_, Database = Any>,
    member: &Person,
    group: &Group,
) -> Result<Option<Time>, Error> {
    let select = query_scalar("SELECT ends FROM grants WHERE member = $1 AND group_name = $2")
        .bind(member.as_str())
        .bind(group.as_str());
    Ok(select.fetch_optional(database).await?.map(Time::from_unix))
}
