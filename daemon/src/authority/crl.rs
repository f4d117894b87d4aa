//! Keeping the CRL current, and publishing it.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use obol_protocol::encoding::from_base64url;
use obol_protocol::time::Time;
use obol_protocol::trust::Certificate;
use obol_transport::files::{self, Access};
use sqlx::{query_as, query_scalar};

use super::ca::Ca;
use crate::Error;
use crate::store::Store;

pub(crate) const CRL_ROUTE: &str = "/.well-known/obol/crl.pem";
pub(crate) const ANCHOR_ROUTE: &str = "/.well-known/obol/anchor.pem";

/// What the CRL file said when it was last read.
#[derive(Clone, Copy)]
struct CrlSummary {
    stamp: (SystemTime, u64),
    next_update: Time,
    entry_count: usize,
}

/// The file that lists the revoked certificates.
pub struct CrlFile {
    ca: Ca,
    path: PathBuf,
    lifetime: Duration,
    on_disk: Mutex<Option<CrlSummary>>,
    store: Store,
}

impl CrlFile {
    pub(super) fn new(ca: Ca, path: PathBuf, lifetime: Duration, store: Store) -> Self {
        Self { ca, path, lifetime, on_disk: Mutex::default(), store }
    }

    /// Rewrites the CRL if it is missing or damaged, has lived half its life, or lacks a revocation,
    /// as it does after one made on another node. Otherwise it costs a `stat` and an indexed count.
    pub async fn refresh(&self, now: Time) -> Result<(), Error> {
        let count = query_scalar("SELECT COUNT(*) FROM certificates WHERE revoked IS NOT NULL");
        let revoked: i64 = count.fetch_one(self.store.pool()).await?;
        let is_current = |crl: CrlSummary| {
            crl.next_update > now + self.lifetime / 2
                && crl.entry_count as u64 >= revoked.unsigned_abs()
        };
        if self.summarise().is_some_and(is_current) {
            return Ok(());
        }
        self.write(now).await
    }

    fn summarise(&self) -> Option<CrlSummary> {
        let metadata = self.path.metadata().ok()?;
        let stamp = (metadata.modified().ok()?, metadata.len());
        let mut known = self.on_disk.lock().unwrap_or_else(PoisonError::into_inner);
        if known.is_none_or(|known| known.stamp != stamp) {
            let crls = files::read_crls(&self.path).ok()?;
            let crl = crls.iter().find(|crl| crl.is_from(self.ca.signer.certificate()))?;
            *known = Some(CrlSummary {
                stamp,
                next_update: crl.next_update(),
                entry_count: crl.entry_count(),
            });
        }
        *known
    }

    pub(super) async fn write(&self, now: Time) -> Result<(), Error> {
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
        let crl = self.ca.signer.sign_crl(&revoked, number.unsigned_abs(), now, self.lifetime)?;
        files::replace(&self.path, crl.as_bytes(), Access::Public)?;
        self.on_disk.lock().unwrap_or_else(PoisonError::into_inner).take();
        Ok(transaction.commit().await?)
    }

    pub(crate) async fn publish(&self) -> Response {
        match tokio::fs::read(&self.path).await {
            Ok(crl) => pem_response(crl),
            Err(error) => {
                tracing::error!(path = %self.path.display(), %error, "the CRL could not be read");
                StatusCode::SERVICE_UNAVAILABLE.into_response()
            }
        }
    }
}

pub(super) fn pem_response(pem: Vec<u8>) -> Response {
    ([(CONTENT_TYPE, "application/x-pem-file"), (CACHE_CONTROL, "no-cache")], pem).into_response()
}
