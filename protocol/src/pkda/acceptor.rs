//! The server's side: it grants tickets and opens calls.

use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, PoisonError};

use lru::LruCache;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::call::{self, REPLY_LABEL, REQUEST_LABEL};
use super::exchange::{GRANT_LABEL, Grant, HelloPayload, PADDING_BYTES, RequestPayload};
use super::{Keyring, ReplayCache, ReplyWriter, TicketPolicy, sealing};
use crate::crypto::Digest;
use crate::crypto::aead::open_box;
use crate::encoding::{Blob, Invalid, V1, from_json, to_json};
use crate::jws::{Jws, Unverified};
use crate::kerberos::{ApRequest, AuthenticatorKeys, EncryptionType, Key, Ticket, TicketContents};
use crate::limits::Limits;
use crate::name::{Name, ServerName};
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::{Identity, Lineage, Trust};

const OPENED_TICKETS: NonZeroUsize = NonZeroUsize::new(100_000).expect("it is not zero");

/// One server with one set of keys and trust settings. When either changes, make a new one.
pub struct Acceptor {
    name: ServerName,
    hello: Jws,
    keyring: Keyring,
    trust: Arc<Trust>,
    policy: TicketPolicy,
    limits: Limits,
    opened: Mutex<LruCache<Digest, Arc<OpenedTicket>>>,
}

struct OpenedTicket {
    client: Name,
    session_key: Key,
    keys: AuthenticatorKeys,
    expires: Time,
    recheck_at: Time,
}

/// Proof that a call came from the holder of a valid ticket. Only an [`Acceptor`] makes one.
#[derive(Clone)]
pub struct Caller(Arc<OpenedTicket>);

impl Caller {
    /// The name in the ticket.
    pub fn name(&self) -> &Name {
        &self.0.client
    }
}

/// An authentic call that was not seen before.
pub struct Incoming {
    /// Who made it.
    pub caller: Caller,
    /// The digest of the request's plaintext.
    pub request_digest: Digest,
    plaintext: Zeroizing<Vec<u8>>,
    binding: Vec<u8>,
}

impl Incoming {
    /// The operation's name.
    pub fn operation(&self) -> &str {
        str::from_utf8(self.parts().0).unwrap_or_default()
    }

    /// The request.
    pub fn parse<C: DeserializeOwned>(&self) -> Result<C, Refusal> {
        Ok(from_json(self.parts().1)?)
    }

    /// Starts the reply, which only this call's sender can read, and only as the reply to it.
    pub fn reply(&self) -> ReplyWriter {
        ReplyWriter::new(self.caller.0.session_key.expose(), REPLY_LABEL, &self.binding)
    }

    fn parts(&self) -> (&[u8], &[u8]) {
        let line_end = self.plaintext.iter().position(|byte| *byte == b'\n');
        self.plaintext.split_at(line_end.unwrap_or(0))
    }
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
        let Name::Server(name) = identity.name().clone() else {
            return Err(Invalid::new("only a server's certificate can grant tickets"));
        };
        let (key, expires) = keyring.sealing_key();
        let (suite, sealing_key) = (sealing::SUITE.into(), Blob(key.public.clone()));
        let hello = Jws::sign(
            &HelloPayload { v: V1, server: name.clone(), suite, sealing_key, expires },
            identity,
        );
        let opened = Mutex::new(LruCache::sparse(OPENED_TICKETS));
        Ok(Self { name, hello, keyring, trust, policy, limits, opened })
    }

    /// Message 2.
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
        let parts = V1::strip(message)?.split_first_chunk();
        let (key_id, sealed) = parts.ok_or(Invalid::new("the message is cut short"))?;
        let key = self.keyring.find_sealing_key(&Digest(*key_id), now).ok_or_else(|| {
            Refusal::new(
                Code::Stale,
                format_args!("the request is not sealed to a current key of {}", self.name),
            )
        })?;
        let signed = key.open(sealed).ok_or_else(altered)?;
        let signed = str::from_utf8(&signed).map_err(Invalid::new)?;
        let request = Unverified::<RequestPayload>::parse(signed.trim_end())?;

        let mut reply = ReplyWriter::new(
            request.payload.reply_key.expose(),
            GRANT_LABEL,
            &Digest::of(message).0,
        );
        match self.issue(&request, &key.id, now) {
            Ok(grant) => reply.padded_message(&grant, PADDING_BYTES),
            Err(refusal) => reply.refusal(&refusal),
        }
        Ok(reply.take())
    }

    fn issue(
        &self,
        request: &Unverified<'_, RequestPayload>,
        key_id: &Digest,
        now: Time,
    ) -> Result<Grant, Refusal> {
        let RequestPayload { client, server, sealing_key, time, enctypes, .. } = &request.payload;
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
        let enctype = std::iter::once(self.policy.enctype)
            .chain(EncryptionType::ALL)
            .find(|enctype| enctypes.contains(&(*enctype).into()))
            .ok_or_else(|| {
                Refusal::new(Code::Unsupported, "offer an encryption type from 17 to 20")
            })?;
        let chain = request
            .verify(client, &self.trust, now)
            .map_err(|cause| Refusal::new(Code::Untrusted, cause))?;

        let contents = TicketContents {
            client: client.clone(),
            session_key: Key::generate(enctype),
            issued: now,
            expires: chain.not_after().min(now + self.policy.lifetime),
            authorization: to_json(chain.lineage()),
        };
        let today = self.keyring.today();
        let ticket = Ticket::seal(&contents, &self.name, &today.ticket_key, today.version);
        let TicketContents { client, session_key, issued, expires, .. } = contents;
        Ok(Grant { client, server: self.name.clone(), ticket, session_key, issued, expires })
    }

    /// Checks a sealed call. Its refusals travel in the clear, so they never name the caller.
    pub fn open_call(
        &self,
        message: &[u8],
        replays: &ReplayCache,
        now: Time,
    ) -> Result<Incoming, Refusal> {
        let (ap_request, sealed) = call::split(V1::strip(message)?)?;
        let ap_request = ApRequest::decode(ap_request)?;
        let ticket = self.open_ticket(&ap_request.ticket, now)?;
        if ticket.expires <= now {
            return Err(stale("has expired"));
        }
        let plaintext = open_box(ticket.session_key.expose(), REQUEST_LABEL, &[], sealed)
            .ok_or_else(altered)?;
        let request_digest = Digest::of(&plaintext);
        let binding = call::binding(sealed, &request_digest);
        let sent = ap_request.verify(&ticket.keys, &ticket.client, &binding).ok_or_else(altered)?;
        let salt = binding.first_chunk().expect("a binding begins with the salt");
        replays.admit(*salt, sent, now, &self.limits)?;
        Ok(Incoming { caller: Caller(ticket), request_digest, plaintext, binding })
    }

    /// Opens what a client enclosed for this server, and returns her name and session key too.
    ///
    /// This gives secrecy only. It has no authenticator, so it proves neither freshness nor intent.
    pub(crate) fn open_enclosure(
        &self,
        label: &str,
        enclosure: &Blob,
        now: Time,
    ) -> Option<(Name, Key, Zeroizing<Vec<u8>>)> {
        let (ticket, sealed) = call::split(&enclosure.0).ok()?;
        let ticket = self.open_ticket(&Ticket::from_der(ticket).ok()?, now).ok()?;
        let plaintext = open_box(ticket.session_key.expose(), label, &[], sealed)?;
        Some((ticket.client.clone(), ticket.session_key.clone(), plaintext))
    }

    fn open_ticket(&self, ticket: &Ticket, now: Time) -> Result<Arc<OpenedTicket>, Refusal> {
        let addressee = ticket.server()?;
        if addressee.as_str() != self.name.as_str() {
            let why = format!("the ticket is for {addressee}, and this is {}", self.name);
            return Err(Refusal::new(Code::WrongServer, why));
        }
        let generation = ticket.key_version().and_then(|version| self.keyring.generation(version));
        let generation = generation.ok_or_else(|| stale("is under a key that was retired"))?;
        let fingerprint = ticket.fingerprint();
        let cache = || self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = cache().get(&fingerprint).filter(|known| now < known.recheck_at) {
            return Ok(known.clone());
        }
        let contents =
            ticket.open(&generation.ticket_key).map_err(|_| stale("is under another key"))?;
        let lineage: Lineage =
            from_json(&contents.authorization).map_err(|_| stale("has an older form"))?;
        // The client asks for a new ticket, and that refusal tells her the cause in private.
        let recheck_at = self
            .trust
            .recheck(&contents.client, &lineage, now)
            .map_err(|_| stale("was withdrawn"))?;
        let TicketContents { client, session_key, expires, .. } = contents;
        let keys = AuthenticatorKeys::new(&session_key);
        let opened = Arc::new(OpenedTicket { client, session_key, keys, expires, recheck_at });
        cache().put(fingerprint, opened.clone());
        Ok(opened)
    }
}

fn stale(cause: &str) -> Refusal {
    Refusal::new(Code::Stale, format_args!("the ticket {cause}"))
}

fn altered() -> Refusal {
    Refusal::new(Code::Altered, "the request was altered on its way")
}
