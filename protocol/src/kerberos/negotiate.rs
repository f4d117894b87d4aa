//! The token of HTTP's `Negotiate` (RFC 4559): Kerberos for GSS-API (RFC 4121), bare or in SPNEGO
//! (RFC 4178).

use super::der::{
    self, APPLICATION, CONTEXT, DerReader, OBJECT_IDENTIFIER, OCTET_STRING, SEQUENCE, element,
    field,
};
use super::ticket::VERSION;
use super::{ApRequest, AuthenticatorKeys, Key, Principal};
use crate::crypto::Digest;
use crate::encoding::Invalid;
use crate::time::Time;

const SPNEGO: &[u8] = &[0x2b, 6, 1, 5, 5, 2];
const KERBEROS: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x12, 1, 2, 2];
/// The same with one bit lost, which Windows has offered first ever since.
const MICROSOFT_KERBEROS: &[u8] = &[0x2a, 0x86, 0x48, 0x82, 0xf7, 0x12, 1, 2, 2];
const REQUEST_TOKEN: &[u8] = &[1, 0];
const REPLY_TOKEN: &[u8] = &[2, 0];
const GSS_CHECKSUM: i64 = 0x8003;
const ENUMERATED: u8 = 0x0a;
const ACCEPT_COMPLETED: &[u8] = &[0];
const AP_REP: u8 = 15;
const ENC_AP_REP_PART: u8 = 27;
const USAGE_AP_REP: u32 = 12;

/// A client's first token, which must be enough.
pub(crate) struct NegotiateToken<'a> {
    pub(crate) request: ApRequest<'a>,
    /// The name under which SPNEGO offered Kerberos.
    offered_as: Option<&'a [u8]>,
}

/// A token whose authenticator is genuine.
pub(crate) struct AcceptedToken {
    pub(crate) id: Digest,
    pub(crate) sent: Time,
    /// The server's token, which may be empty.
    pub(crate) reply: Vec<u8>,
}

impl<'a> NegotiateToken<'a> {
    pub(crate) fn read(token: &'a [u8]) -> Result<Self, Invalid> {
        let unwrap = || {
            let (offered_as, (mechanism, inner)) = match framed(token)? {
                (SPNEGO, offer) => {
                    let mut fields =
                        DerReader(DerReader(DerReader(offer).only(CONTEXT)?).only(SEQUENCE)?);
                    let preferred =
                        DerReader(fields.field(0, SEQUENCE)?).next(OBJECT_IDENTIFIER)?;
                    fields.next(CONTEXT | 1);
                    (Some(preferred), framed(fields.field(2, OCTET_STRING)?)?)
                }
                bare => (None, bare),
            };
            let is_kerberos = |name| [KERBEROS, MICROSOFT_KERBEROS].contains(&name);
            let request = inner.strip_prefix(REQUEST_TOKEN)?;
            (is_kerberos(mechanism) && offered_as.is_none_or(is_kerberos))
                .then_some((offered_as, request))
        };
        let (offered_as, request) =
            unwrap().ok_or_else(|| Invalid::new("the token does not offer Kerberos first"))?;
        Ok(Self { request: ApRequest::decode(request)?, offered_as })
    }

    /// A sealed call's authenticator has another kind of checksum, so it cannot stand in here.
    pub(crate) fn accept(
        &self,
        session_key: &Key,
        keys: &AuthenticatorKeys,
        client: &Principal,
    ) -> Option<AcceptedToken> {
        let (sent, microseconds) = self.request.open(keys, client, |found| {
            (found.checksum_type == GSS_CHECKSUM).then_some((found.time, found.microseconds))
        })?;
        let mut reply = Vec::new();
        if self.request.wants_reply() {
            let part = der::message(
                ENC_AP_REP_PART,
                &[&der::time(0, sent), &der::integer(1, microseconds)],
            );
            let part = session_key.for_encryption(USAGE_AP_REP).encrypt_field(2, None, &part);
            let message = der::message(
                AP_REP,
                &[&der::integer(0, VERSION), &der::integer(1, AP_REP.into()), &part],
            );
            reply = element(
                APPLICATION,
                &[&element(OBJECT_IDENTIFIER, &[KERBEROS]), REPLY_TOKEN, &message],
            );
        }
        if let Some(mechanism) = self.offered_as {
            let inner = if reply.is_empty() { reply } else { field(2, OCTET_STRING, &[&reply]) };
            let state = field(0, ENUMERATED, &[ACCEPT_COMPLETED]);
            let mechanism = field(1, OBJECT_IDENTIFIER, &[mechanism]);
            reply = field(1, SEQUENCE, &[&state, &mechanism, &inner]);
        }
        Some(AcceptedToken { id: self.request.cipher_digest(), sent, reply })
    }
}

/// The mechanism and the content of a first token (RFC 2743 section 3.1).
fn framed(token: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut content = DerReader(DerReader(token).only(APPLICATION)?);
    Some((content.next(OBJECT_IDENTIFIER)?, content.0))
}
