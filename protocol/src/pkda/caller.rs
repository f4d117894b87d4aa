//! Who has called, and with what.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::ReplyWriter;
use super::envelope::{self, REPLY_LABEL};
use super::replay::Sender;
use crate::credential::{CredentialProof, Presenter};
use crate::crypto::{Digest, RequestDigest, Wiped};
use crate::encoding::from_json_within;
use crate::kerberos::{AuthenticatorKeys, Key, Principal};
use crate::name::Name;
use crate::refusal::Refusal;
use crate::time::Time;
use crate::trust::Lineage;

pub(super) struct OpenedTicket {
    pub(super) client: Name,
    pub(super) principal: Principal,
    pub(super) sender: Sender,
    pub(super) lineage: Lineage,
    pub(super) credentials: Vec<CredentialProof>,
    pub(super) session_key: Key,
    pub(super) keys: AuthenticatorKeys,
    pub(super) is_kept: bool,
    pub(super) issued: Time,
    pub(super) expires: Time,
    pub(super) recheck_at: Time,
}

/// Proof that a call came from the holder of a valid ticket. Only an [`super::Acceptor`] makes one.
#[derive(Clone)]
pub struct Caller(pub(super) Arc<OpenedTicket>);

impl<'a> From<&'a Caller> for Presenter<'a> {
    fn from(caller: &'a Caller) -> Self {
        Self { name: caller.name(), embedded: caller.embedded() }
    }
}

impl Caller {
    /// The name in the ticket.
    pub fn name(&self) -> &Name {
        &self.0.client
    }

    /// When the ticket ends. That is no later than the certificates behind it.
    pub fn expires(&self) -> Time {
        self.0.expires
    }

    pub(crate) fn session_key(&self) -> &Key {
        &self.0.session_key
    }

    pub(crate) fn lineage(&self) -> &Lineage {
        &self.0.lineage
    }

    pub(crate) fn embedded(&self) -> &[CredentialProof] {
        &self.0.credentials
    }
}

/// An authentic call that was not seen before.
pub struct Incoming {
    /// The holder of the ticket that the call was made under.
    pub caller: Caller,
    pub(super) plaintext: Wiped,
    pub(super) binding: envelope::RequestBinding,
    pub(super) max_nesting: usize,
}

impl Incoming {
    /// The operation's name.
    pub fn operation(&self) -> &str {
        str::from_utf8(self.parts().0).unwrap_or_default()
    }

    /// Reads the request as the type that its operation takes.
    pub fn parse<C: DeserializeOwned>(&self) -> Result<C, Refusal> {
        Ok(from_json_within(self.parts().1, self.max_nesting)?)
    }

    /// The digest of the request's plaintext.
    pub fn request_digest(&self) -> RequestDigest {
        RequestDigest(Digest::of(&self.plaintext))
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
