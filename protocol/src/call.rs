//! A request, and the plaintext in which it is sent.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::crypto::{Digest, RequestDigest, Wiped};
use crate::encoding::write_json;

/// Room for an endorsed order, so that no copy of its key is left behind as the buffer grows.
const USUAL_CALL_BYTES: usize = 8 << 10;

/// A request that is made under a ticket.
pub trait Call: Serialize + DeserializeOwned {
    /// The operation's name: the role, a dot and a verb.
    const OPERATION: &'static str;
    /// The first message of the reply.
    type Reply: Serialize + DeserializeOwned;

    /// The digest of the plaintext in which this request is sent.
    fn digest(&self) -> RequestDigest {
        RequestDigest(Digest::of(&encode(self)))
    }
}

/// The operation's name, a line feed, and the request in JSON.
pub(crate) fn encode<C: Call>(request: &C) -> Wiped {
    let mut plaintext = Vec::with_capacity(USUAL_CALL_BYTES);
    plaintext.extend_from_slice(C::OPERATION.as_bytes());
    plaintext.push(b'\n');
    write_json(request, &mut plaintext);
    plaintext.into()
}
