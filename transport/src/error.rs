//! Why a call failed. Each message includes its cause, which `source()` also gives as a value.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use obol_protocol::JwsError;
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::refusal::{Code, Refusal, UpstreamAnswer, describe_skew};
use obol_protocol::text::Text;
use obol_protocol::time::Time;

use crate::cause;

/// A call that did not get its answer.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{} {failure}", name_server(server, failure))]
pub struct CallError {
    /// The server that was called.
    pub server: ServerUrl,
    /// What went wrong.
    #[source]
    pub failure: Failure,
}

/// The ways in which a call fails.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The connection failed, broke or timed out. The server may or may not have acted.
    #[error("could not be reached: {0}")]
    Unreachable(#[from] ConnectionError),
    /// The server's certificate is not accepted for its name. Nothing was sent to it.
    #[error("is not trusted: {0}")]
    Untrusted(#[from] IdentityError),
    /// The server's certificate seems out of date because the clocks differ.
    #[error("cannot be verified: {}", describe_skew(*client, *server))]
    Skew {
        /// The time by the caller's own clock.
        client: Time,
        /// The time in the server's `Date` header.
        server: Time,
    },
    /// The server said no.
    #[error("refused: {}", cause::without_system_error(&.0.to_string()))]
    Refused(#[from] Refusal),
    /// The answer is not what the protocol calls for.
    #[error("sent a bad reply: {}", Text::new(&.0.0))]
    BadReply(#[from] Invalid),
}

/// Why no whole answer came.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectionError {
    /// The connection could not be made, or it broke.
    #[error("{}", Text::new(&cause::of_connection(innermost(.0.as_ref()))))]
    Broken(#[source] Arc<dyn Error + Send + Sync>),
    /// The server sent nothing for this long.
    #[error("it was silent for {} seconds", .0.as_secs())]
    Silent(Duration),
    /// A 5xx came with no refusal in it, as from a gateway whose server is down.
    #[error("HTTP {0}")]
    ServerError(StatusCode),
    /// The reply ended before its last frame.
    #[error("its reply was cut short")]
    CutShort,
}

/// Why a server is not taken to be the one that was called.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// The certificate that it showed in the TLS handshake is not accepted.
    #[error("its TLS certificate is not accepted: {}", cause::of_certificate(.0))]
    Tls(rustls::CertificateError),
    /// The certificate or signature of its hello is not accepted.
    #[error("{}", Text::new(&.0.to_string()))]
    Hello(#[source] Box<JwsError>),
    /// An authority offered no root with the invitation's fingerprint.
    #[error("its root is not the one that the invitation names")]
    WrongRoot,
}

/// With its scheme if it was not reached, since a wrong scheme or port is the usual cause.
fn name_server(server: &ServerUrl, failure: &Failure) -> String {
    match failure {
        Failure::Unreachable(_) => server.to_string(),
        _ => server.authority().to_string(),
    }
}

impl CallError {
    /// Whether the connection failed, broke or timed out.
    pub fn is_unreachable(&self) -> bool {
        matches!(self.failure, Failure::Unreachable(_))
    }

    /// What the server behind a merchant answered in place of the goods.
    pub fn upstream(&self) -> Option<&UpstreamAnswer> {
        match &self.failure {
            Failure::Refused(refusal) => refusal.upstream.as_deref(),
            _ => None,
        }
    }

    /// The server's code, if it refused.
    pub fn code(&self) -> Option<Code> {
        match &self.failure {
            Failure::Refused(refusal) => Some(refusal.code),
            _ => None,
        }
    }
}

impl Failure {
    /// Names the server that failed.
    pub fn at(self, server: &ServerUrl) -> CallError {
        CallError { server: server.clone(), failure: self }
    }

    /// Tells a certificate that TLS refused from any other fault of the connection.
    pub(crate) fn from_transport(error: impl Error + Send + Sync + 'static) -> Self {
        let io = innermost(&error).downcast_ref::<std::io::Error>();
        match io.and_then(|io| io.get_ref()?.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(cause)) => {
                IdentityError::Tls(cause.clone()).into()
            }
            _ => ConnectionError::Broken(Arc::new(error)).into(),
        }
    }
}

/// HTTP errors wrap their cause in layers that tell a person nothing.
fn innermost<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    std::iter::successors(Some(error), |error| (*error).source()).last().unwrap_or(error)
}
