//! A client's ticket, and what it can seal with it.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::envelope::{self, REPLY_LABEL, REQUEST_LABEL};
use super::reply::ReplyReader;
use crate::call::{self, Call};
use crate::crypto::aead::seal_box;
use crate::encoding::{Blob, Invalid, V1, from_json, to_json};
use crate::kerberos::{ApRequest, AuthenticatorKeys, CachedTicket, Key, Principal, Ticket};
use crate::limits::Limits;
use crate::name::{Name, ServerName};
use crate::time::Time;

/// A ticket with its session key.
pub struct Session {
    record: SessionRecord,
    principal: Principal,
    keys: AuthenticatorKeys,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SessionRecord {
    pub(super) v: V1,
    pub(super) client: Name,
    pub(super) server: ServerName,
    pub(super) ticket: Ticket,
    pub(super) session_key: Key,
    pub(super) issued: Time,
    pub(super) expires: Time,
    #[serde(default)]
    pub(super) could_embed: bool,
}

/// A call that is ready to send.
pub struct SealedCall {
    /// The body of the HTTP request.
    pub message: Vec<u8>,
    /// Opens the reply to this call and no other.
    pub reader: ReplyReader,
}

impl Session {
    /// Encrypts a request and binds a fresh authenticator to it.
    pub fn seal<C: Call>(&self, request: &C, limits: &Limits, now: Time) -> SealedCall {
        let SessionRecord { ticket, session_key, .. } = &self.record;
        let plaintext = call::encode(request);
        let sealed = seal_box(session_key.expose(), REQUEST_LABEL, &[], &plaintext);
        let binding = envelope::binding(&sealed);
        let ap_request = ApRequest::encode(ticket, &self.keys, &self.principal, &binding, now);
        SealedCall {
            message: envelope::join(&[V1::BYTE], &ap_request, &sealed),
            reader: ReplyReader::new(
                session_key.expose(),
                REPLY_LABEL,
                binding.into(),
                limits.max_message_bytes,
            ),
        }
    }

    /// Encrypts something for the server that a third party will carry: the ticket, then a box.
    pub(crate) fn enclose(&self, label: &str, plaintext: &[u8]) -> Blob {
        let sealed = seal_box(self.session_key().expose(), label, &[], plaintext);
        Blob(envelope::join(&[], self.record.ticket.as_der(), &sealed))
    }

    /// Who holds the ticket.
    pub fn client(&self) -> &Name {
        &self.record.client
    }

    /// Who issued it, and alone can read it.
    pub fn server(&self) -> &ServerName {
        &self.record.server
    }

    /// The ticket as it was issued, which only the server can open.
    pub fn ticket(&self) -> &Ticket {
        &self.record.ticket
    }

    /// The key that this client shares with the server while the ticket lasts.
    pub fn session_key(&self) -> &Key {
        &self.record.session_key
    }

    /// When the ticket or the server's certificate ends, whichever is first.
    pub fn expires(&self) -> Time {
        self.record.expires
    }

    /// Whether the server embeds credentials in tickets, and was given none for this one.
    pub fn could_embed(&self) -> bool {
        self.record.could_embed
    }

    /// The form that a Kerberos credential cache holds.
    pub fn to_cached(&self) -> CachedTicket {
        let SessionRecord { server, ticket, session_key, issued, expires, .. } = &self.record;
        CachedTicket {
            client: self.principal.clone(),
            service: (&Name::from(server.clone())).into(),
            ticket: ticket.clone(),
            session_key: session_key.clone(),
            issued: *issued,
            expires: *expires,
        }
    }

    /// The form to store. It holds the session key.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(to_json(&self.record))
    }

    /// Reads what [`Session::to_bytes`] wrote.
    pub fn from_bytes(stored: &[u8]) -> Result<Self, Invalid> {
        from_json::<SessionRecord>(stored).map(Self::from)
    }
}

impl From<SessionRecord> for Session {
    fn from(record: SessionRecord) -> Self {
        Self {
            principal: (&record.client).into(),
            keys: AuthenticatorKeys::new(&record.session_key),
            record,
        }
    }
}
