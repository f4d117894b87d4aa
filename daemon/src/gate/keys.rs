//! The gate's keys in the database, where they outlast a restart.

use obol_protocol::crypto::Secret;
use obol_protocol::encoding::to_json_text;
use obol_protocol::pkda::{Generation, Keyring, TicketPolicy};
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{Row, query};

use crate::Error;
use crate::store::{Columns, Schema, Store};

pub(super) const SCHEMA: Schema = Schema {
    part: "gate",
    steps: &["CREATE TABLE gate_keys (
        version BIGINT PRIMARY KEY,
        ticket_key TEXT NOT NULL,
        token_key TEXT NOT NULL,
        sealing_seed TEXT
    )"],
};

/// Makes today's and tomorrow's keys if they are missing, deletes the retired, and loads the rest.
pub(super) async fn rotate(
    store: &Store,
    policy: TicketPolicy,
    now: Time,
) -> Result<Keyring, Error> {
    let (oldest, tomorrow) = policy.generations(now).into_inner();
    let mut transaction = store.write().await?;
    for version in [tomorrow - 1, tomorrow] {
        let fresh = Generation::generate(version, policy.enctype);
        // A sealing key is missing from a live day only if the clock was set back.
        query(
            "INSERT INTO gate_keys VALUES ($1, $2, $3, $4)
             ON CONFLICT (version) DO UPDATE SET sealing_seed = $4 WHERE gate_keys.sealing_seed IS NULL",
        )
        .bind(i64::from(version))
        .bind(to_json_text(&fresh.ticket_key))
        .bind(fresh.token_key.expose_base64url().as_str())
        .bind(fresh.sealing_seed.map(|seed| seed.expose_base64url().to_string()))
        .execute(&mut *transaction)
        .await?;
    }
    query("DELETE FROM gate_keys WHERE version < $1")
        .bind(i64::from(oldest))
        .execute(&mut *transaction)
        .await?;
    query("UPDATE gate_keys SET sealing_seed = NULL WHERE version < $1")
        .bind(i64::from(policy.oldest_sealing(now)))
        .execute(&mut *transaction)
        .await?;
    let rows = query("SELECT * FROM gate_keys").fetch_all(&mut *transaction).await?;
    transaction.commit().await?;
    Ok(Keyring::new(rows.iter().map(generation).collect::<Result<_, _>>()?, now)?)
}

pub(super) async fn has_retired(
    store: &Store,
    policy: TicketPolicy,
    now: Time,
) -> Result<bool, Error> {
    let retired = query("SELECT version FROM gate_keys WHERE version < $1 OR (version < $2 AND sealing_seed IS NOT NULL)")
        .bind(i64::from(*policy.generations(now).start()))
        .bind(i64::from(policy.oldest_sealing(now)));
    Ok(retired.fetch_optional(store.pool()).await?.is_some())
}

fn generation(row: &AnyRow) -> Result<Generation, Error> {
    let sealing_seed: Option<&str> = row.try_get("sealing_seed")?;
    Ok(Generation {
        version: row.try_get::<i64, _>("version")?.try_into().map_err(Error::invalid)?,
        ticket_key: row.json("ticket_key")?,
        token_key: Secret::from_base64url(row.try_get("token_key")?)?,
        sealing_seed: sealing_seed.map(Secret::from_base64url).transpose()?,
    })
}
