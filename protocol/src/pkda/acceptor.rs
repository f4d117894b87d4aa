//! The server's side: it grants tickets and opens calls.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::caller::{Caller, Incoming, OpenedTicket};
use super::envelope::{self, REQUEST_LABEL};
use super::exchange::{GRANT_LABEL, HelloPayload, PADDING_BYTES, RequestPayload, TicketGrant};
use super::replay::sender;
use super::{Keyring, ReplayCache, ReplyWriter, TicketPolicy, TicketStorage, fresh, sealing};
use crate::credential::{CredentialProof, CredentialVerifier};
use crate::crypto::aead::open_box;
use crate::crypto::{Digest, SealingKeyId, Wiped};
use crate::encoding::{Blob, Invalid, V1, from_json, to_json};
use crate::jws::{Jws, Unverified};
use crate::kerberos::{
    ApRequest, AuthenticatorKeys, EncryptionType, Key, TicketContents, TicketEnvelope, TicketSealer,
};
use crate::limits::{Cache, Limits};
use crate::name::{Name, ServerName};
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::{Identity, Lineage, Trust, VerifiedChain};

const OPENED_TICKETS: usize = 100_000;
/// What the AES key of an opened ticket takes on the heap.
const KEY_SCHEDULE_BYTES: usize = size_of::<aes::Aes256>();

/// One server with one set of keys and trust settings. When either changes, make a new one.
pub struct Acceptor {
    name: ServerName,
    hello: Jws,
    keyring: Keyring,
    sealer: TicketSealer,
    trust: Arc<Trust>,
    policy: TicketPolicy,
    pub(super) limits: Limits,
    opened: Cache<OpenedTicket>,
}

/// What a ticket says besides who holds it.
#[derive(Serialize, Deserialize)]
struct Authorization {
    #[serde(flatten)]
    lineage: Lineage,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    credentials: Vec<CredentialProof>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    kept: bool,
}

impl Acceptor {
    /// Signs the hello for today's sealing key.
    pub fn new(
        identity: &Identity,
        keyring: Keyring,
        trust: Arc<Trust>,
        policy: TicketPolicy,
        limits: Limits,
    ) -> Result<Self, Invalid> {
        Self::with_embedding(identity, keyring, trust, policy, limits, false)
    }

    /// The same, with a hello that may invite credentials in the ticket request.
    pub fn with_embedding(
        identity: &Identity,
        keyring: Keyring,
        trust: Arc<Trust>,
        policy: TicketPolicy,
        limits: Limits,
        embeds_credentials: bool,
    ) -> Result<Self, Invalid> {
        let Name::Server(name) = identity.name().clone() else {
            return Err(Invalid::new("only a server's certificate can grant tickets"));
        };
        let (key, expires) = keyring.sealing_key();
        let suite = sealing::SUITE.into();
        let sealing_key = Blob(key.public.clone());
        let hello = Jws::sign(
            &HelloPayload {
                v: V1,
                server: name.clone(),
                suite,
                sealing_key,
                expires,
                embeds_credentials,
            },
            identity,
        );
        let opened = Cache::new(OPENED_TICKETS, limits.max_cache_bytes);
        let today = keyring.today();
        let sealer = TicketSealer::new(&identity.name().into(), &today.ticket_key, today.version);
        Ok(Self { name, hello, keyring, sealer, trust, policy, limits, opened })
    }

    /// Message 2 of the ticket exchange: the server's chain and sealing key, signed.
    pub fn hello(&self) -> &Jws {
        &self.hello
    }

    /// The server's name.
    pub fn name(&self) -> &ServerName {
        &self.name
    }

    /// The server's secrets.
    pub fn keyring(&self) -> &Keyring {
        &self.keyring
    }

    /// Whom the server trusts.
    pub fn trust(&self) -> &Arc<Trust> {
        &self.trust
    }

    /// Answers message 3 with message 4.
    ///
    /// Once the request has been unsealed, a refusal is encrypted too, because it may name the
    /// client. The `Err` case is for a request that could not be read.
    pub fn grant(&self, message: &[u8], now: Time) -> Result<Vec<u8>, Refusal> {
        self.grant_embedding(message, None, now)
    }

    /// The same. The ticket records which of the request's credentials `verifier` found genuine.
    pub fn grant_embedding(
        &self,
        message: &[u8],
        verifier: Option<&CredentialVerifier>,
        now: Time,
    ) -> Result<Vec<u8>, Refusal> {
        let (key_id, signed) = self.unseal(sealing::TICKET_INFO, message, now)?;
        let signed = str::from_utf8(&signed).map_err(Invalid::new)?;
        let request = Unverified::<RequestPayload>::parse(signed.trim_ascii_end())?;

        let mut reply = ReplyWriter::new(
            request.payload.reply_key.expose(),
            GRANT_LABEL,
            &Digest::of(message).0,
        );
        match self.issue(&request, &key_id, verifier, now) {
            Ok(grant) => reply.padded_message(&grant, PADDING_BYTES),
            Err(refusal) => reply.refusal(&refusal),
        }
        Ok(reply.take())
    }

    /// Returns the id of the sealing key too.
    pub(super) fn unseal(
        &self,
        info: &[u8],
        message: &[u8],
        now: Time,
    ) -> Result<(SealingKeyId, Wiped), Refusal> {
        let parts = V1::strip(message)?.split_first_chunk();
        let (key_id, sealed) = parts.ok_or_else(|| Invalid::new("the message is cut short"))?;
        let key = self.keyring.find_sealing_key(&SealingKeyId(Digest(*key_id)), now).ok_or_else(
            || {
                Refusal::new(
                    Code::Stale,
                    format_args!("the request is not sealed to a current key of {}", self.name),
                )
            },
        )?;
        Ok((key.id, key.open(info, sealed).ok_or_else(altered)?))
    }

    fn issue(
        &self,
        request: &Unverified<'_, RequestPayload>,
        key_id: &SealingKeyId,
        verifier: Option<&CredentialVerifier>,
        now: Time,
    ) -> Result<TicketGrant, Refusal> {
        let RequestPayload {
            client,
            server,
            sealing_key_id: sealing_key,
            time,
            enctypes,
            credentials,
            kept,
            ..
        } = &request.payload;
        if *server != self.name || sealing_key != key_id {
            let why = format!(
                "the ticket request was made for {server} and its key, and this is {}",
                self.name
            );
            return Err(Refusal::new(Code::WrongServer, why));
        }
        if time.distance(now) > self.limits.max_skew() {
            return Err(Refusal::skew(*time, now));
        }
        self.limits.check_credentials(credentials.len())?;
        let enctype = self.choose_enctype(|enctype| enctypes.contains(&enctype.into()))?;
        let chain = request
            .verify(client, &self.trust, now)
            .map_err(|cause| Refusal::new(Code::Untrusted, cause))?;

        let credentials = verifier.map(|verifier| verifier.prove(credentials, client, now));
        let storage = if *kept { TicketStorage::Kept } else { TicketStorage::InMemory };
        let contents =
            self.ticket_contents(&chain, enctype, credentials.unwrap_or_default(), storage, now);
        let ticket = self.sealer.seal(&contents);
        let TicketContents { client, session_key, issued, expires, .. } = contents;
        Ok(TicketGrant { client, server: self.name.clone(), ticket, session_key, issued, expires })
    }

    pub(super) fn choose_enctype(
        &self,
        is_offered: impl Fn(EncryptionType) -> bool,
    ) -> Result<EncryptionType, Refusal> {
        let mut preferred = std::iter::once(self.policy.enctype).chain(EncryptionType::ALL);
        let chosen = preferred.find(|enctype| is_offered(*enctype));
        chosen.ok_or_else(|| {
            Refusal::new(Code::Unsupported, "offer an encryption type from 17 to 20")
        })
    }

    pub(super) fn ticket_contents(
        &self,
        chain: &VerifiedChain,
        enctype: EncryptionType,
        credentials: Vec<CredentialProof>,
        storage: TicketStorage,
        now: Time,
    ) -> TicketContents {
        TicketContents {
            client: chain.name().clone(),
            session_key: Key::generate(enctype),
            issued: now,
            expires: chain.not_after().min(now + self.policy.lifetime),
            authorization: to_json(&Authorization {
                lineage: chain.lineage().clone(),
                credentials,
                kept: storage == TicketStorage::Kept,
            }),
        }
    }

    /// Checks a sealed call. Its refusals travel in the clear, so they never name the caller.
    pub fn open_call(
        &self,
        message: &[u8],
        replays: &ReplayCache,
        now: Time,
    ) -> Result<Incoming, Refusal> {
        let (ap_request, sealed) = envelope::split(V1::strip(message)?)?;
        let ap_request = ApRequest::decode(ap_request)?;
        let Caller(ticket) = self.open_live_ticket(&ap_request.ticket, now)?;
        let plaintext = open_box(ticket.session_key.expose(), REQUEST_LABEL, &[], sealed)
            .ok_or_else(altered)?;
        let binding = envelope::binding(sealed);
        let sent =
            ap_request.verify(&ticket.keys, &ticket.principal, &binding).ok_or_else(altered)?;
        let salt = binding.first_chunk().expect("a binding begins with the salt");
        replays.admit(*salt, ticket.sender, sent, now, &self.limits)?;
        let max_nesting = self.limits.max_nesting;
        let incoming = Incoming { caller: Caller(ticket), plaintext, binding, max_nesting };
        fresh::check(incoming.operation(), &incoming.caller.0, now)?;
        Ok(incoming)
    }

    /// Opens what a client enclosed for this server, and returns her name and session key too.
    ///
    /// This gives secrecy only. It has no authenticator, so it proves neither freshness nor intent.
    pub(crate) fn open_enclosure(
        &self,
        label: &str,
        enclosure: &Blob,
        now: Time,
    ) -> Option<(Name, Key, Wiped)> {
        let (ticket, sealed) = envelope::split(&enclosure.0).ok()?;
        let ticket = self.open_ticket(&TicketEnvelope::read(ticket)?, now).ok()?;
        let plaintext = open_box(ticket.session_key.expose(), label, &[], sealed)?;
        Some((ticket.client.clone(), ticket.session_key.clone(), plaintext))
    }

    /// The holder has yet to show that she has the session key.
    pub(super) fn open_live_ticket(
        &self,
        ticket: &TicketEnvelope<'_>,
        now: Time,
    ) -> Result<Caller, Refusal> {
        match self.open_ticket(ticket, now)? {
            ended if ended.expires <= now => Err(stale("has expired")),
            live => Ok(Caller(live)),
        }
    }

    fn open_ticket(
        &self,
        ticket: &TicketEnvelope<'_>,
        now: Time,
    ) -> Result<Arc<OpenedTicket>, Refusal> {
        if !ticket.is_for(&self.name) {
            let addressee = ticket.to_ticket()?.server()?;
            let why = format!("the ticket is for {addressee}, and this is {}", self.name);
            return Err(Refusal::new(Code::WrongServer, why));
        }
        let generation = ticket.key_version().and_then(|version| self.keyring.generation(version));
        let generation = generation.ok_or_else(|| stale("is under a key that was retired"))?;
        let cipher_digest = ticket.cipher_digest();
        if let Some(known) = self.opened.get(&cipher_digest).filter(|known| now < known.recheck_at)
        {
            return Ok(known);
        }
        let contents = ticket
            .to_ticket()?
            .open(&generation.ticket_key)
            .map_err(|_| stale("is under another key"))?;
        let Authorization { lineage, credentials, kept } =
            from_json(&contents.authorization).map_err(|_| stale("has an older form"))?;
        // The client asks for a new ticket, and that refusal tells her the cause in private.
        let recheck_at = self
            .trust
            .recheck(&contents.client, &lineage, now)
            .map_err(|_| stale("was withdrawn"))?;
        let TicketContents { client, session_key, issued, expires, authorization, .. } = contents;
        let keys = AuthenticatorKeys::new(&session_key);
        let opened = Arc::new(OpenedTicket {
            principal: (&client).into(),
            sender: sender(&client),
            client,
            lineage,
            credentials,
            session_key,
            keys,
            is_kept: kept,
            issued,
            expires,
            recheck_at,
        });
        self.opened.put(cipher_digest, opened.clone(), authorization.len() + KEY_SCHEDULE_BYTES);
        Ok(opened)
    }
}

fn stale(cause: &str) -> Refusal {
    Refusal::new(Code::Stale, format_args!("the ticket {cause}"))
}

pub(super) fn altered() -> Refusal {
    Refusal::new(Code::Altered, "the request was altered on its way")
}
