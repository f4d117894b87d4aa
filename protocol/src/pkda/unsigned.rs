//! A call by someone who has no certificate yet. It is sealed to the server as message 3 is, and
//! proves nothing about its sender.

use serde::{Deserialize, Serialize};

use super::exchange::seal_to_server;
use super::replay::{sender, shorten};
use super::{Acceptor, Call, Hello, ReplayCache, ReplyReader, ReplyWriter, SealedCall};
use crate::crypto::{Digest, Secret, Wiped};
use crate::encoding::{Invalid, V1, from_json, to_json};
use crate::limits::Limits;
use crate::refusal::Refusal;
use crate::time::Time;

const REPLY_LABEL: &str = "obol unsigned reply";

#[derive(Serialize, Deserialize)]
struct Unsigned<C> {
    v: V1,
    time: Time,
    reply_key: Secret,
    request: C,
}

impl Hello {
    /// Seals a request to the server, with a fresh key for the reply.
    pub fn seal_unsigned<C: Call>(
        &self,
        request: &C,
        limits: &Limits,
        now: Time,
    ) -> Result<SealedCall, Invalid> {
        let unsigned = Unsigned { v: V1, time: now, reply_key: Secret::generate(), request };
        let message = seal_to_server(
            C::OPERATION.as_bytes(),
            &Wiped::from(to_json(&unsigned)),
            &self.payload.sealing_key.0,
        )?;
        let binding = Digest::of(&message).0.into();
        Ok(SealedCall {
            reader: ReplyReader::new(
                unsigned.reply_key.expose(),
                REPLY_LABEL,
                binding,
                limits.max_message_bytes,
            ),
            message,
        })
    }
}

impl Acceptor {
    /// Opens what [`Hello::seal_unsigned`] made, once.
    pub fn open_unsigned<C: Call>(
        &self,
        message: &[u8],
        replays: &ReplayCache,
        now: Time,
    ) -> Result<(C, ReplyWriter), Refusal> {
        let Unsigned { time, reply_key, request, .. } =
            from_json(&self.unseal(C::OPERATION.as_bytes(), message, now)?.1)?;
        // All strangers share the server's own part of the cache.
        replays.admit(
            shorten(Digest::of(reply_key.expose())),
            sender(&self.name().clone().into()),
            time,
            now,
            &self.limits,
        )?;
        Ok((request, ReplyWriter::new(reply_key.expose(), REPLY_LABEL, &Digest::of(message).0)))
    }
}
