//! CRLs at URLs. Each is copied to a file beside the database, which is then read like any other,
//! so a daemon can restart while the CRL's host is away.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use http::{Request, StatusCode};
use obol_protocol::trust::{Anchor, Trust};
use obol_transport::Web;
use obol_transport::files::{self, Access, FileError};

use super::trust_files::{is_url, parse_crls};
use super::{Config, TrustConfig};
use crate::error::{Error, UnfetchedCrl};

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_CRL_BYTES: usize = 64 << 20;

/// Brings the copies up to date. A copy is replaced only by a sound CRL that is not older.
pub(crate) async fn fetch_all(config: &Config) -> Vec<UnfetchedCrl> {
    // A broken anchor file must not stop its CRLs from coming.
    let config = &config.falling_back_on(config);
    let sources =
        config.trust.iter().flat_map(|trust| trust.crl.iter().map(move |source| (trust, source)));
    let fetches = sources.filter(|(_, source)| is_url(source)).map(async |(trust, url)| {
        let cause = match tokio::time::timeout(TIMEOUT, fetch(config, trust, url)).await {
            Ok(fetched) => fetched.err()?,
            Err(_) => "it took too long".into(),
        };
        Some(UnfetchedCrl { url: url.clone(), path: config.crl_path(url), cause })
    });
    futures_util::future::join_all(fetches).await.into_iter().flatten().collect()
}

/// Says why a copy is missing, in place of the fact that it is.
pub(crate) fn explain(error: FileError, unfetched: &mut Vec<UnfetchedCrl>) -> Error {
    match unfetched.iter().position(|each| each.path == error.path) {
        Some(at) => unfetched.remove(at).into(),
        None => error.into(),
    }
}

async fn fetch(
    config: &Config,
    trust: &TrustConfig,
    url: &str,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let certificates = config.read_authorities(&trust.anchor)?;
    let anchors = certificates.iter().cloned().map(Anchor::new).collect::<Result<_, _>>()?;
    let web = Web::new(Arc::new(Trust::new(anchors, &config.limits)));
    let response = web
        .send(Request::get(url).body(Body::empty())?)
        .await
        .map_err(|failure| format!("its host {failure}"))?;
    if response.status() != StatusCode::OK {
        return Err(format!("HTTP {}", response.status()).into());
    }
    let fetched = to_bytes(Body::new(response.into_body()), MAX_CRL_BYTES).await?;
    let path = config.crl_path(url);
    let held = files::read(&path).unwrap_or_default();
    if *held == fetched {
        return Ok(());
    }
    let new = parse_crls(&fetched, url, &certificates)?;
    let old = parse_crls(&held, url, &certificates).unwrap_or_default();
    if new.iter().any(|new| old.iter().any(|old| new.is_older_than(old))) {
        return Err("it is older than the copy already held".into());
    }
    Ok(files::replace(&path, &fetched, Access::Public)?)
}
