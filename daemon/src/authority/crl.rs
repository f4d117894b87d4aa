//! Revoking, and keeping the CRL current.

use std::sync::PoisonError;
use std::time::SystemTime;

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use obol_protocol::encoding::from_base64url;
use obol_protocol::name::Name;
use obol_protocol::time::Time;
use obol_protocol::trust::Certificate;
use obol_transport::files::{self, Access};
use sqlx::{query, query_as, query_scalar};

use super::{Registry, provisioning};
use crate::Error;

pub(crate) const CRL_ROUTE: &str = "/.well-known/obol/crl.pem";
pub(crate) const ANCHOR_ROUTE: &str = "/.well-known/obol/anchor.pem";

/// What the CRL file said when it was last read.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    stamp: (SystemTime, u64),
    next_update: Time,
    entry_count: usize,
}

/// What revoking a name ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Revoked {
    /// Its certificates, with those that were revoked before.
    pub certificates: u64,
    /// The unused invitations for it, or that it made as a registrar.
    pub invitations: usize,
}

impl Registry {
    /// Revokes every certificate of a name, withdraws its invitations, and rewrites the CRL.
    pub async fn revoke(&self, name: &Name, now: Time) -> Result<Revoked, Error> {
        let revoke =
            query("UPDATE certificates SET revoked = COALESCE(revoked, $2) WHERE name = $1");
        // Under the lock, so that no renewal or enrolment slips in beside it.
        let mut transaction = self.store.write().await?;
        let certificates = revoke
            .bind(name.as_str())
            .bind(now.unix())
            .execute(&mut *transaction)
            .await?
            .rows_affected();
        let invitations = provisioning::withdraw(&mut transaction, name).await?;
        transaction.commit().await?;
        if certificates == 0 && invitations == 0 {
            return Err(Error::invalid(format_args!(
                "this authority has issued no certificate to {name}, and has no invitation for it or from it"
            )));
        }
        self.write_crl(now).await?;
        Ok(Revoked { certificates, invitations })
    }

    /// Rewrites the CRL if it is missing or damaged, has lived half its life, or lacks a revocation,
    /// as it does after one made on another node. Otherwise it costs a `stat` and an indexed count.
    pub async fn refresh_crl(&self, now: Time) -> Result<(), Error> {
        let count = query_scalar("SELECT COUNT(*) FROM certificates WHERE revoked IS NOT NULL");
        let revoked: i64 = count.fetch_one(self.store.pool()).await?;
        let is_current = |crl: Summary| {
            crl.next_update > now + self.crl_lifetime / 2
                && crl.entry_count as u64 >= revoked.unsigned_abs()
        };
        if self.summarise_crl().is_some_and(is_current) {
            return Ok(());
        }
        self.write_crl(now).await
    }

    fn summarise_crl(&self) -> Option<Summary> {
        let metadata = self.crl_path.metadata().ok()?;
        let stamp = (metadata.modified().ok()?, metadata.len());
        let mut known = self.crl_on_disk.lock().unwrap_or_else(PoisonError::into_inner);
        if known.is_none_or(|known| known.stamp != stamp) {
            let crls = files::read_crls(&self.crl_path).ok()?;
            let crl = crls.iter().find(|crl| crl.is_from(self.authority.certificate()))?;
            *known = Some(Summary {
                stamp,
                next_update: crl.next_update(),
                entry_count: crl.entry_count(),
            });
        }
        *known
    }

    async fn write_crl(&self, now: Time) -> Result<(), Error> {
        // The file is written under the lock, so that an older list cannot replace a newer one.
        let mut transaction = self.store.write().await?;
        let next = query_scalar("UPDATE crl_numbers SET latest = latest + 1 RETURNING latest");
        let number: i64 = next.fetch_one(&mut *transaction).await?;
        let select = query_as(
            "SELECT der, revoked FROM certificates WHERE revoked IS NOT NULL ORDER BY revoked",
        );
        let rows: Vec<(String, i64)> = select.fetch_all(&mut *transaction).await?;
        let mut revoked = Vec::new();
        for (der, time) in rows {
            revoked
                .push((Certificate::from_der(from_base64url(&der)?).id()?, Time::from_unix(time)));
        }
        let crl =
            self.authority.sign_crl(&revoked, number.unsigned_abs(), now, self.crl_lifetime)?;
        files::replace(&self.crl_path, crl.as_bytes(), Access::Public)?;
        self.crl_on_disk.lock().unwrap_or_else(PoisonError::into_inner).take();
        Ok(transaction.commit().await?)
    }

    pub(crate) async fn publish_crl(&self) -> Response {
        match tokio::fs::read(&self.crl_path).await {
            Ok(crl) => pem_response(crl),
            Err(error) => {
                tracing::error!(path = %self.crl_path.display(), %error, "the CRL could not be read");
                StatusCode::SERVICE_UNAVAILABLE.into_response()
            }
        }
    }

    pub(crate) fn publish_root(&self) -> Response {
        pem_response(self.root().to_pem().into())
    }

    pub(crate) fn publish_anchor(&self) -> Response {
        pem_response(self.authority.certificate().to_pem().into())
    }
}

fn pem_response(pem: Vec<u8>) -> Response {
    ([(CONTENT_TYPE, "application/x-pem-file"), (CACHE_CONTROL, "no-cache")], pem).into_response()
}
