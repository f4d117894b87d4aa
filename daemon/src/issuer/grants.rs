//! Memberships that came with a purchase. They are kept apart from the roster, so that an import
//! never takes away what someone paid for.

use obol_protocol::name::{Group, Person};
use obol_protocol::offer::Grant;
use obol_protocol::payment::OrderId;
use obol_protocol::time::Time;
use sqlx::{Any, Executor, query, query_scalar};

use crate::Error;
use crate::store::{Schema, Store};

const SCHEMA: Schema = Schema {
    part: "grants",
    steps: &["CREATE TABLE grants (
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
    )"],
};

/// Admits people to groups for a period.
#[derive(Clone)]
pub(crate) struct Granter {
    store: Store,
}

impl Granter {
    pub(super) async fn open(store: Store) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        Ok(Self { store })
    }

    /// A period that was paid for follows the one she has, once for each order. A free one runs
    /// from `now`, so that asking again and again adds nothing.
    pub(crate) async fn grant(
        &self,
        member: &Person,
        grant: &Grant,
        paid_by: Option<OrderId>,
        now: Time,
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        let held = ends(&mut *transaction, member, &grant.group).await?.unwrap_or(now).max(now);
        let ends = match paid_by {
            None => held.max(now + grant.period()),
            Some(order) => {
                let mark =
                    query("INSERT INTO granted_orders VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
                        .bind(member.as_str())
                        .bind(grant.group.as_str())
                        .bind(order.to_string());
                if mark.execute(&mut *transaction).await?.rows_affected() == 0 {
                    return Ok(());
                }
                held + grant.period()
            }
        };
        query(
            "INSERT INTO grants VALUES ($1, $2, $3)
             ON CONFLICT (member, group_name) DO UPDATE SET ends = $3",
        )
        .bind(member.as_str())
        .bind(grant.group.as_str())
        .bind(ends.unix())
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        tracing::info!(%member, group = %grant.group, %ends, "granted");
        Ok(())
    }

    /// When her grant ends or ended, if she has had one.
    pub(super) async fn ends(&self, member: &Person, group: &Group) -> Result<Option<Time>, Error> {
        ends(self.store.pool(), member, group).await
    }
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
