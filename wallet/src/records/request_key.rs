//! What tells a repeat of a request from a new one.

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::{Digest, PostDigest};
use obol_protocol::encoding::{Invalid, to_json};
use serde::{Deserialize, Serialize};

use super::spender::Spender;

const MAX_KEY_BYTES: usize = 255;

/// An idempotency key, bound to the one request that it stands for.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct RequestKey {
    /// The digest of the key's text, and of the token that gave it.
    pub(crate) key: Digest,
    /// The digest of what was asked for, by which a key that is used for another request is caught.
    pub(crate) request: Digest,
}

impl RequestKey {
    pub(crate) fn new(
        text: &str,
        spender: Option<&Spender>,
        item: &ItemUrl,
        posted: Option<PostDigest>,
    ) -> Result<Self, Invalid> {
        let is_plain = text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
        if text.is_empty() || text.len() > MAX_KEY_BYTES || !is_plain {
            let why =
                format!("an idempotency key is 1 to {MAX_KEY_BYTES} printable ASCII characters");
            return Err(Invalid(why));
        }
        let asked = (item.merchant.name(), item.product.without_tracking(), posted);
        Ok(Self {
            key: Digest::of(&to_json(&(spender.map(Spender::key), text))),
            request: Digest::of(&to_json(&asked)),
        })
    }
}
