//! What a sealed call holds.

use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::crypto::Digest;
use crate::crypto::aead::SALT_BYTES;
use crate::encoding::{Invalid, to_json};

pub(super) const REQUEST_LABEL: &str = "obol request";
pub(super) const REPLY_LABEL: &str = "obol reply";

/// A request that is made under a ticket.
pub trait Call: Serialize + DeserializeOwned {
    /// The operation's name: the role, a dot and a verb.
    const OPERATION: &'static str;
    /// The first message of the reply.
    type Reply: Serialize + DeserializeOwned;
}

/// The operation's name, a line feed, and the request in JSON.
pub(super) fn encode<C: Call>(request: &C) -> Zeroizing<Vec<u8>> {
    Zeroizing::new([C::OPERATION.as_bytes(), b"\n", &Zeroizing::new(to_json(request))].concat())
}

/// What ties an authenticator and a reply to one request: its salt and its plaintext's digest.
pub(super) fn binding(sealed: &[u8], request: &Digest) -> Vec<u8> {
    [&sealed[..SALT_BYTES], &request.0].concat()
}

/// `head` after its length, and then `tail`.
pub(super) fn join(head: &[u8], tail: &[u8]) -> Vec<u8> {
    [&(head.len() as u32).to_be_bytes()[..], head, tail].concat()
}

pub(super) fn split(message: &[u8]) -> Result<(&[u8], &[u8]), Invalid> {
    let parts = message.split_first_chunk().and_then(|(length, rest)| {
        rest.split_at_checked(u32::from_be_bytes(*length).try_into().ok()?)
    });
    parts.ok_or(Invalid::new("the message is cut short"))
}
