//! Identities that are derived from their owners' secrets, and can come back on another device.

use std::num::NonZeroU16;

use obol_protocol::crypto::{KeyId, Secret};
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::enrolment::{FinalArchive, derive_key};
use obol_protocol::name::Person;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_protocol::trust::{Certificate, CertificateRequest};
use sqlx::{AnyConnection, query};

use super::ca::days;
use super::certificates;
use super::refusals::forbidden;
use super::slow_work::ARGON2;
use crate::Error;
use crate::store::{Columns, Store};

pub(super) struct Derived {
    pub(super) seed: Secret,
    /// Absent if the identity has come back.
    pub(super) new_archive: Option<FinalArchive>,
}

/// Derives identities, and bounds the guesses at their secrets.
pub(super) struct Recovery {
    store: Store,
    /// For one name in a day.
    max_guesses: NonZeroU16,
}

impl Recovery {
    pub(super) fn new(store: Store, max_guesses: NonZeroU16) -> Self {
        Self { store, max_guesses }
    }

    /// Makes the name's identity, or brings it back. The secret's hash and the key are wiped as this
    /// returns, and on the way back the key is not derived at all.
    pub(super) async fn derive(
        &self,
        name: &Person,
        secret_hash: Secret,
        now: Time,
    ) -> Result<(CertificateRequest, Derived), Refusal> {
        let reservation = ARGON2.queue()?;
        let owner = name.clone();
        let kept =
            find(&mut *self.store.pool().acquire().await.map_err(Error::from)?, name).await?;
        let Some((archive, certificate)) = kept else {
            let make = move || {
                let seed = Secret::generate();
                let key = CertificateRequest::read(&CertificateRequest::write(&derive_key(
                    &secret_hash,
                    &seed,
                ))?)?;
                Ok::<_, Invalid>((
                    key,
                    Derived {
                        new_archive: Some(FinalArchive::seal(&seed, &secret_hash, &owner)),
                        seed,
                    },
                ))
            };
            return Ok(reservation.run(make).await?.map_err(Error::from)?);
        };
        if !self.count_guess(name, now).await? {
            return Err(Refusal::new(
                Code::Busy,
                "too many wrong secrets were tried for this name (max_guesses); try again in a day",
            ));
        }
        let seed = reservation.run(move || archive.open(&secret_hash, &owner)).await?;
        let seed =
            seed.ok_or_else(|| forbidden(format_args!("that is not the secret of {name}")))?;
        let forgive = query("UPDATE recoverable_identities SET guesses = 0 WHERE name = $1")
            .bind(name.as_str());
        forgive.execute(self.store.pool()).await.map_err(Error::from)?;
        Ok((
            CertificateRequest::renewing(&certificate).map_err(Error::from)?,
            Derived { seed, new_archive: None },
        ))
    }

    /// It is counted before it is tried, so guesses made at once or cut off count too.
    async fn count_guess(&self, name: &Person, now: Time) -> Result<bool, Error> {
        let count = "UPDATE recoverable_identities SET
                guesses = CASE WHEN guesses_since <= $2 THEN 1 ELSE guesses + 1 END,
                guesses_since = CASE WHEN guesses_since <= $2 THEN $3 ELSE guesses_since END
            WHERE name = $1 AND (guesses_since <= $2 OR guesses < $4)";
        let count = query(count).bind(name.as_str()).bind((now - days(1)).unix()).bind(now.unix());
        Ok(count
            .bind(i64::from(self.max_guesses.get()))
            .execute(self.store.pool())
            .await?
            .rows_affected()
            == 1)
    }
}

/// The name's final archive and latest certificate, unless its key was revoked.
pub(super) async fn find(
    database: &mut AnyConnection,
    name: &Person,
) -> Result<Option<(FinalArchive, Certificate)>, Error> {
    let select = query("SELECT * FROM recoverable_identities WHERE name = $1").bind(name.as_str());
    let Some(row) = select.fetch_optional(&mut *database).await? else { return Ok(None) };
    Ok(Some(row.json("archive")?)
        .zip(certificates::latest_enrolled(database, name, row.parsed("key_id")?).await?))
}

pub(super) async fn keep(
    database: &mut AnyConnection,
    name: &Person,
    key: KeyId,
    archive: &FinalArchive,
) -> Result<(), Error> {
    let insert = "INSERT INTO recoverable_identities (name, key_id, archive) VALUES ($1, $2, $3)
                  ON CONFLICT (name) DO UPDATE SET key_id = $2, archive = $3, guesses = 0";
    query(insert)
        .bind(name.as_str())
        .bind(key.to_string())
        .bind(to_json_text(archive))
        .execute(database)
        .await?;
    Ok(())
}
