//! What a sealed call holds.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::crypto::aead::{SALT_BYTES, TAG_BYTES};
use crate::crypto::{Digest, Wiped};
use crate::encoding::{Invalid, write_json};

pub(super) const REQUEST_LABEL: &str = "obol request";
pub(super) const REPLY_LABEL: &str = "obol reply";
/// Room for an endorsed order, so that no copy of its key is left behind as the buffer grows.
const USUAL_CALL_BYTES: usize = 8 << 10;

/// A request that is made under a ticket.
pub trait Call: Serialize + DeserializeOwned {
    /// The operation's name: the role, a dot and a verb.
    const OPERATION: &'static str;
    /// The first message of the reply.
    type Reply: Serialize + DeserializeOwned;

    /// The digest of the plaintext in which this request is sent.
    fn digest(&self) -> Digest {
        Digest::of(&encode(self))
    }
}

/// The operation's name, a line feed, and the request in JSON.
pub(super) fn encode<C: Call>(request: &C) -> Wiped {
    let mut plaintext = Vec::with_capacity(USUAL_CALL_BYTES);
    plaintext.extend_from_slice(C::OPERATION.as_bytes());
    plaintext.push(b'\n');
    write_json(request, &mut plaintext);
    plaintext.into()
}

/// What ties an authenticator and a reply to one request: the salt and the tag of its box.
pub(super) type Binding = [u8; SALT_BYTES + TAG_BYTES];

/// The box must be authentic.
pub(super) fn binding(sealed: &[u8]) -> Binding {
    let mut binding = [0; _];
    let (salt, tag) = binding.split_at_mut(SALT_BYTES);
    salt.copy_from_slice(&sealed[..SALT_BYTES]);
    tag.copy_from_slice(&sealed[sealed.len() - TAG_BYTES..]);
    binding
}

/// `prefix`, then `head` after its length, and then `tail`.
pub(super) fn join(prefix: &[u8], head: &[u8], tail: &[u8]) -> Vec<u8> {
    [prefix, &(head.len() as u32).to_be_bytes(), head, tail].concat()
}

pub(super) fn split(message: &[u8]) -> Result<(&[u8], &[u8]), Invalid> {
    let parts = message.split_first_chunk().and_then(|(length, rest)| {
        rest.split_at_checked(u32::from_be_bytes(*length).try_into().ok()?)
    });
    parts.ok_or_else(|| Invalid::new("the message is cut short"))
}
