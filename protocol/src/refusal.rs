//! How a server says no.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::address::{Product, as_sent};
use crate::encoding::{Blob, Invalid};
use crate::text::Text;
use crate::time::Time;

/// A server's answer when it will not do what was asked: a code for programs, a line for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// The kind of refusal.
    pub code: Code,
    /// What was wrong, in words for a person. Programs look at the code.
    pub message: Text,
    /// What the server behind a merchant answered in place of the goods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub upstream: Option<Box<UpstreamAnswer>>,
}

/// An answer of an upstream's that is never charged for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UpstreamAnswer {
    /// A redirect to another product of the same site.
    Moved(#[serde(serialize_with = "as_sent")] Product),
    /// A status from 400 to 499.
    Rejected(Rejection),
}

/// An upstream's 4xx.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rejection {
    /// The HTTP status, from 400 to 499.
    pub status: u16,
    /// The body's media type.
    pub media_type: Option<Text>,
    /// The value of `Retry-After`.
    pub retry_after: Option<Text>,
    /// The body, or its first [`Rejection::MAX_BODY_BYTES`].
    pub body: Blob,
}

impl Rejection {
    /// How much of the body is passed on.
    pub const MAX_BODY_BYTES: usize = 64 << 10;

    /// The start of the body, as one line that is safe to print.
    pub fn excerpt(&self) -> Text {
        Text::new(String::from_utf8_lossy(&self.body.0).trim())
    }
}

/// The kinds of refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Code {
    /// The message could not be read.
    Malformed,
    /// The message or the item passes a limit.
    TooLarge,
    /// The caller's certificate or signature is not accepted.
    Untrusted,
    /// The message was made for another server.
    WrongServer,
    /// The ticket or sealing key is old or unknown. A new one will work.
    Stale,
    /// The two clocks differ by too much.
    Skew,
    /// This call was already received.
    Replay,
    /// The call was changed on its way.
    Altered,
    /// The server does not play this role or know this call.
    Unsupported,
    /// There is no such product.
    NotFound,
    /// The goods are for members only, and no membership shown counts.
    MembersOnly,
    /// The caller is not on the roster for that group.
    NotMember,
    /// The membership is limited to certain accounts, so the request must name one.
    AccountRequired,
    /// The quote or delivery no longer holds. Ask for a new one.
    QuoteExpired,
    /// The order is not for what was quoted and sent.
    OrderMismatch,
    /// The caller may not do this.
    Forbidden,
    /// The server is at a limit. Try later.
    Busy,
    /// The server, or one that it depends on, failed.
    Unavailable,
    /// A code from a later release.
    #[serde(other)]
    Other,
}

impl Refusal {
    /// A refusal of this kind.
    pub fn new(code: Code, message: impl fmt::Display) -> Self {
        Self { code, message: Text::new(&message.to_string()), upstream: None }
    }

    /// The same, with the upstream's own answer.
    pub fn because_of(self, answer: UpstreamAnswer) -> Self {
        Self { upstream: Some(answer.into()), ..self }
    }

    pub(crate) fn skew(client: Time, server: Time) -> Self {
        Self::new(Code::Skew, format_args!("{} (max_skew_seconds)", describe_skew(client, server)))
    }
}

impl From<Invalid> for Refusal {
    fn from(invalid: Invalid) -> Self {
        Self::new(Code::Malformed, format_args!("the request is malformed: {invalid}"))
    }
}

/// Says that two clocks disagree, and gives both.
pub fn describe_skew(client: Time, server: Time) -> String {
    format!(
        "clock skew of {} seconds: the client's time is {client} and the server's is {server}; \
         correct the clock that is wrong",
        client.distance(server).as_secs()
    )
}
