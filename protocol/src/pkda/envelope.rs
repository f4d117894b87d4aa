//! How a sealed call is put together.

use crate::crypto::aead::{SALT_BYTES, TAG_BYTES};
use crate::encoding::Invalid;

pub(super) const REQUEST_LABEL: &str = "obol request";
pub(super) const REPLY_LABEL: &str = "obol reply";

/// What ties an authenticator and a reply to one request: the salt and the tag of its box.
pub(super) type RequestBinding = [u8; SALT_BYTES + TAG_BYTES];

/// The box must be authentic.
pub(super) fn binding(sealed: &[u8]) -> RequestBinding {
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
