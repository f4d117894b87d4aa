use std::error::Error;

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::refusal::{Code, Refusal, UpstreamAnswer, describe_skew};
use obol_protocol::text::Text;
use obol_protocol::time::Time;

/// A call that did not get its answer.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{} {failure}", name_server(server, failure))]
pub struct CallError {
    /// The server that was called.
    pub server: ServerUrl,
    /// What went wrong.
    pub failure: Failure,
}

/// The ways in which a call fails.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The connection failed, broke or timed out. The server may or may not have acted.
    #[error("could not be reached: {0}")]
    Unreachable(Text),
    /// The server's certificate is not accepted for its name. Nothing was sent to it.
    #[error("is not trusted: {0}")]
    Untrusted(Text),
    /// The server's certificate seems out of date because the clocks differ.
    #[error("cannot be verified: {}", describe_skew(*client, *server))]
    Skew {
        /// Our time.
        client: Time,
        /// The time in the server's `Date` header.
        server: Time,
    },
    /// The server said no.
    #[error("refused: {0}")]
    Refused(#[from] Refusal),
    /// The answer is not what the protocol calls for.
    #[error("sent a bad reply: {}", Text::new(&.0.0))]
    BadReply(#[from] Invalid),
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

    /// HTTP errors wrap their cause in layers that tell a person nothing, so keep the innermost.
    pub(crate) fn from_transport(error: &(dyn Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |error| (*error).source());
        let innermost = causes.last().unwrap_or(error);
        let tls =
            innermost.downcast_ref::<std::io::Error>().and_then(|io| io.get_ref()?.downcast_ref());
        match tls {
            Some(rustls::Error::InvalidCertificate(cause)) => {
                Self::Untrusted(Text::new(&format!("its TLS certificate is not accepted: {cause}")))
            }
            _ => Self::Unreachable(Text::new(&innermost.to_string())),
        }
    }
}
