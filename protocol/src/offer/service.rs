//! What a sale can involve besides goods: a body to post, and memberships to grant.

use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::crypto::{Digest, PostDigest};
use crate::encoding::{Blob, Invalid, to_json};
use crate::name::Group;

/// An HTTP method that an offer can sell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Method {
    /// `GET`, which fetches the goods and has no effects.
    Get,
    /// Sending a body, for the answer to it.
    Post,
}

/// What a buyer sends with a priced POST.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Post {
    /// The body's media type.
    pub media_type: String,
    /// The bytes to post, as the upstream is to get them.
    pub body: Blob,
}

impl Post {
    /// The largest body. In base64 it leaves room in a message for the credentials.
    pub const MAX_BYTES: usize = 128 << 10;

    /// A body within the limit, with a media type that is fit for a header.
    pub fn new(media_type: &str, body: Vec<u8>) -> Result<Self, Invalid> {
        let post = Self { media_type: media_type.trim().into(), body: Blob(body) };
        post.check().map(|()| post)
    }

    /// Makes the checks of [`Post::new`] on one that was received.
    pub fn check(&self) -> Result<(), Invalid> {
        let Self { media_type, body } = self;
        if body.0.len() > Self::MAX_BYTES {
            return Err(Invalid::new("the body to post is over the limit of 128 KiB"));
        }
        let is_plain = media_type.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        if !is_plain || media_type.len() > 255 || !media_type.contains('/') {
            return Err(Invalid::value(media_type, "a media type", "write application/json"));
        }
        Ok(())
    }

    /// What tells it from any other.
    pub fn digest(&self) -> PostDigest {
        PostDigest(Digest::of(&to_json(self)))
    }
}

/// A membership that a sale gives the buyer, at the merchant's own issuer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    /// The group that the buyer joins.
    pub group: Group,
    /// How many days the membership lasts.
    pub days: NonZeroU16,
}

impl Grant {
    /// How long it lasts.
    pub fn period(&self) -> Duration {
        Duration::from_secs(u64::from(self.days.get()) * 86_400)
    }
}

/// Reads the value of an upstream's `Obol-Grant` header.
impl FromStr for Grant {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let read = || {
            let (group, period) = text.split_once(';')?;
            let days = period.trim().strip_prefix("days=")?.parse().ok()?;
            Some(Self { group: group.parse().ok()?, days })
        };
        read().ok_or_else(|| Invalid::value(text, "a grant", "write member; days=7"))
    }
}

impl fmt::Display for Grant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "\"{}\" for {} days", self.group, self.days)
    }
}

/// What a merchant must remember of a sale besides its quote.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Service {
    /// The digest of what is to be posted.
    #[serde(rename = "post")]
    pub post_digest: Option<PostDigest>,
    /// What the upstream is told of the buyer's memberships.
    pub memberships: String,
    /// The path and query to fetch, as the upstream is to get them, unless that is the product's
    /// own spelling.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// Whether paying makes her the owner of the quote's item on a site.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub entitles: bool,
    /// What she is granted once the order is paid.
    pub grants: Vec<Grant>,
}
