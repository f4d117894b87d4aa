//! The messages of the ticket exchange, and the client's side of it.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::reply::ReplyReader;
use super::session::{Session, SessionRecord};
use super::{TicketStorage, sealing};
use crate::crypto::{Digest, SealingKeyId, Secret};
use crate::encoding::{Blob, Invalid, V1};
use crate::jws::{Jws, JwsError, Payload, Unverified};
use crate::kerberos::{EncryptionType, Key, Ticket};
use crate::limits::Limits;
use crate::name::{Name, ServerName};
use crate::refusal::Refusal;
use crate::time::Time;
use crate::trust::{Identity, Trust};

pub(super) const GRANT_LABEL: &str = "obol grant";
/// Messages 3 and 4 are padded to this, so that their length does not single out a client.
pub(super) const PADDING_BYTES: usize = 1024;

/// What the server signs as message 2 of the ticket exchange.
#[derive(Serialize, Deserialize)]
pub(super) struct HelloPayload {
    pub(super) v: V1,
    pub(super) server: ServerName,
    pub(super) suite: String,
    pub(super) sealing_key: Blob,
    pub(super) expires: Time,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) embeds_credentials: bool,
}

impl Payload for HelloPayload {
    const TYPE: &'static str = "obol-identity+jws";
}

/// What the client signs inside message 3.
#[derive(Serialize, Deserialize)]
pub(super) struct RequestPayload {
    pub(super) v: V1,
    pub(super) client: Name,
    pub(super) server: ServerName,
    #[serde(rename = "sealing_key")]
    pub(super) sealing_key_id: SealingKeyId,
    pub(super) time: Time,
    pub(super) reply_key: Secret,
    pub(super) enctypes: Vec<i32>,
    /// The signed parts of credentials, with no disclosures.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) credentials: Vec<String>,
    /// Whether the ticket's storage is [`TicketStorage::Kept`].
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) kept: bool,
}

impl Payload for RequestPayload {
    const TYPE: &'static str = "obol-ticket-request+jws";
}

/// Message 4 of the ticket exchange: the ticket and its session key.
#[derive(Serialize, Deserialize)]
pub(super) struct TicketGrant {
    pub(super) client: Name,
    pub(super) server: ServerName,
    pub(super) ticket: Ticket,
    pub(super) session_key: Key,
    pub(super) issued: Time,
    pub(super) expires: Time,
}

/// A server's verified identity and sealing key.
pub struct Hello {
    pub(super) payload: HelloPayload,
    certified_until: Time,
}

impl Hello {
    /// Checks message 2 against the name that the client asked for.
    pub fn verify(
        message: &[u8],
        server: &ServerName,
        trust: &Trust,
        now: Time,
    ) -> Result<Self, JwsError> {
        let text = str::from_utf8(message).map_err(|_| Invalid::new("its identity is not text"))?;
        let hello = Unverified::<HelloPayload>::parse(text.trim())?;
        let certified_until = hello.verify(&server.clone().into(), trust, now)?.not_after();
        let HelloPayload { server: named, suite, expires, .. } = &hello.payload;
        if named != server {
            return Err(Invalid(format!("it calls itself {named}, not {server}")).into());
        }
        if suite != sealing::SUITE {
            return Err(Invalid::value(suite, "a known sealing suite", "upgrade Obol").into());
        }
        if *expires <= now {
            return Err(Invalid(format!(
                "its sealing key expired at {expires}; the time is {now}"
            ))
            .into());
        }
        Ok(Self { payload: hello.payload, certified_until })
    }
}

/// A ticket request that awaits its answer.
pub struct TicketRequest {
    client: Name,
    hello: Hello,
    could_embed: bool,
    reader: ReplyReader,
}

impl TicketRequest {
    /// Makes message 3, for a ticket that will stay in memory.
    pub fn new(
        client: &Identity,
        hello: Hello,
        limits: &Limits,
        now: Time,
    ) -> Result<(Self, Vec<u8>), Invalid> {
        Self::showing(client, hello, &[], TicketStorage::InMemory, limits, now)
    }

    /// Makes message 3, with these credentials if the hello invites them. Their claims are left out.
    pub fn showing(
        client: &Identity,
        hello: Hello,
        credentials: &[String],
        storage: TicketStorage,
        limits: &Limits,
        now: Time,
    ) -> Result<(Self, Vec<u8>), Invalid> {
        let is_invited = hello.payload.embeds_credentials;
        let could_embed = is_invited && credentials.is_empty();
        let signed_parts =
            credentials.iter().filter(|_| is_invited).filter_map(|shown| shown.split('~').next());
        let payload = RequestPayload {
            v: V1,
            client: client.name().clone(),
            server: hello.payload.server.clone(),
            sealing_key_id: SealingKeyId(Digest::of(&hello.payload.sealing_key.0)),
            time: now,
            reply_key: Secret::generate(),
            enctypes: EncryptionType::ALL.map(i32::from).into(),
            credentials: signed_parts.map(String::from).collect(),
            kept: storage == TicketStorage::Kept,
        };
        let message = seal_request(
            &Jws::sign(&payload, client).into_string().into(),
            &hello.payload.sealing_key.0,
        )?;
        let binding = Digest::of(&message).0.into();
        let reader = ReplyReader::new(
            payload.reply_key.expose(),
            GRANT_LABEL,
            binding,
            limits.max_message_bytes,
        );
        Ok((Self { client: payload.client, hello, could_embed, reader }, message))
    }

    /// Reads message 4, which holds a ticket or the server's reason for giving none.
    pub fn finish(mut self, message: &[u8]) -> Result<Result<Session, Refusal>, Invalid> {
        self.reader.push(message);
        let frame =
            self.reader.next_frame()?.ok_or_else(|| Invalid::new("the reply is cut short"))?;
        let grant: TicketGrant = match frame.parse()? {
            Ok(grant) => grant,
            Err(refusal) => return Ok(Err(refusal)),
        };
        if grant.client != self.client || grant.server != self.hello.payload.server {
            return Err(Invalid::new("the ticket names other parties than the request did"));
        }
        let TicketGrant { client, server, ticket, session_key, issued, expires } = grant;
        let expires = expires.min(self.hello.certified_until);
        Ok(Ok(SessionRecord {
            v: V1,
            client,
            server,
            ticket,
            session_key,
            issued,
            expires,
            could_embed: self.could_embed,
        }
        .into()))
    }
}

pub(super) fn seal_request(
    signed: &Zeroizing<String>,
    sealing_key: &[u8],
) -> Result<Vec<u8>, Invalid> {
    seal_to_server(sealing::TICKET_INFO, signed.as_bytes(), sealing_key)
}

pub(super) fn seal_to_server(
    info: &[u8],
    plaintext: &[u8],
    sealing_key: &[u8],
) -> Result<Vec<u8>, Invalid> {
    let mut padded = Zeroizing::new(vec![b' '; plaintext.len().next_multiple_of(PADDING_BYTES)]);
    padded[..plaintext.len()].copy_from_slice(plaintext);
    Ok([&[V1::BYTE][..], &Digest::of(sealing_key).0, &sealing::seal(sealing_key, info, &padded)?]
        .concat())
}
