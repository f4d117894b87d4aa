//! Finding a wallet's proxy from another process.
//!
//! Anything may be listening on a port, so the caller and the proxy each prove that they know the
//! wallet's secret, and neither sends it. The proofs name the port, so a program that relays them
//! to the real proxy gains nothing. Both ends also work out a one-time code for a browser.

use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::HOST;
use http::{HeaderMap, Request, StatusCode};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use obol_protocol::crypto::Secret;
use obol_transport::files::{self, Access};
use tokio::net::TcpStream;
use tokio::time::timeout;
use zeroize::Zeroizing;

use crate::access;
use crate::local_server::{self, LocalServer};

pub(crate) const PATH: &str = "/wallet/running";
const PORT_FILE: &str = "proxy.port";
const NONCE: &str = "obol-nonce";
const PROOF: &str = "obol-proof";
/// How long a listener that says nothing can keep the caller waiting.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

/// A proxy that has proved that it serves a certain wallet.
pub struct RunningProxy {
    port: u16,
    secret: Secret,
    one_time_code: Secret,
}

impl RunningProxy {
    /// Looks on the port where the folder's proxy last started.
    pub async fn find(directory: &Path) -> Option<Self> {
        let port = files::read_text(&directory.join(PORT_FILE)).ok()?.trim().parse().ok()?;
        Self::find_on(directory, port).await
    }

    /// Looks on one port. Any other listener there, and any failure, counts as no proxy.
    pub async fn find_on(directory: &Path, port: u16) -> Option<Self> {
        let secret = access::read_secret(directory).ok()?;
        let nonce = Secret::generate();
        let proof = caller_proof(&secret, port, &nonce);
        let answer = timeout(ANSWER_TIMEOUT, call(port, &nonce, &proof)).await.ok()??;
        let agreed = Agreed::new(&proof, &secret, &read(&answer, NONCE)?);
        let is_proved = read(&answer, PROOF)? == agreed.listener_proof;
        is_proved.then_some(Self { port, secret, one_time_code: agreed.one_time_code })
    }

    /// The link that gives a browser access to the wallet.
    pub fn link(&self) -> Zeroizing<String> {
        access::unlock_link(&local_server::origin(self.port), &self.secret, None)
    }

    /// The same, good for one use. Give a browser this one, since others can read its arguments.
    pub fn one_time_link(&self) -> Zeroizing<String> {
        access::unlock_link(&local_server::origin(self.port), &self.one_time_code, None)
    }
}

/// Notes where the proxy listens. The note outlives it, which is safe since it is only a hint.
pub(crate) fn note_port(directory: &Path, port: u16) {
    let file = directory.join(PORT_FILE);
    // A wallet on a full disk must still open.
    if let Err(error) = files::replace(&file, format!("{port}\n").as_bytes(), Access::Private) {
        tracing::warn!(%error, "the proxy's port could not be noted");
    }
}

/// The proxy's side.
pub(crate) fn answer(local: &LocalServer, request: &HeaderMap) -> Response {
    let secret = local.secrets.secret();
    let expected = read(request, NONCE).map(|nonce| caller_proof(secret, local.port, &nonce));
    let Some(proof) = read(request, PROOF).filter(|proof| Some(proof) == expected.as_ref()) else {
        return (StatusCode::FORBIDDEN, "The caller did not prove that this is its wallet.\n")
            .into_response();
    };
    let nonce = Secret::generate();
    let agreed = Agreed::new(&proof, secret, &nonce);
    local.secrets.allow_once(agreed.one_time_code);
    let headers = [(NONCE, nonce), (PROOF, agreed.listener_proof)];
    headers.map(|(name, value)| (name, value.expose_base64url().to_string())).into_response()
}

fn caller_proof(secret: &Secret, port: u16, nonce: &Secret) -> Secret {
    secret.derive(&format!("caller {port} {}", *nonce.expose_base64url()))
}

/// What both ends derive. The listener's nonce keeps a replayed call from reviving a used code.
struct Agreed {
    listener_proof: Secret,
    one_time_code: Secret,
}

impl Agreed {
    fn new(caller_proof: &Secret, secret: &Secret, listener_nonce: &Secret) -> Self {
        let exchange =
            format!("{} {}", *caller_proof.expose_base64url(), *listener_nonce.expose_base64url());
        Self {
            listener_proof: secret.derive(&format!("listener {exchange}")),
            one_time_code: secret.derive(&format!("code {exchange}")),
        }
    }
}

async fn call(port: u16, nonce: &Secret, proof: &Secret) -> Option<HeaderMap> {
    let request = Request::get(PATH)
        .header(HOST, format!("localhost:{port}"))
        .header(NONCE, nonce.expose_base64url().as_str())
        .header(PROOF, proof.expose_base64url().as_str())
        .body(Body::empty())
        .ok()?;
    // Never ::1: a proxy may run without that address, but not without this one.
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.ok()?;
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await.ok()?;
    // The connection ends once the sender and the answer have been dropped.
    let exchange = async move { Some(sender.send_request(request).await.ok()?.into_parts().0) };
    let (answer, _) = tokio::join!(exchange, connection);
    Some(answer?.headers)
}

fn read(headers: &HeaderMap, name: &str) -> Option<Secret> {
    Secret::from_base64url(headers.get(name)?.to_str().ok()?).ok()
}
