//! `KRB-ERROR` (RFC 4120 section 5.9.1).

use std::fmt;

use crate::kerberos::Principal;
use crate::kerberos::der::{self, GENERAL_STRING, OCTET_STRING, SEQUENCE, element, field, integer};
use crate::kerberos::ticket::VERSION;
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::TrustError;

const KRB_ERROR: u8 = 30;
/// The type of PKINIT's `PA-DATA`, which an error asks for and a request carries.
pub(super) const PA_PK_AS_REQ: i64 = 16;

/// A refusal with the number by which Kerberos knows it.
#[derive(Debug)]
pub(crate) struct KdcError {
    number: i64,
    /// Absent for a step of the exchange that Kerberos happens to send as an error.
    pub(crate) refusal: Option<Refusal>,
    /// One `PA-DATA` or `TYPED-DATA`.
    data: Option<Vec<u8>>,
}

/// One kind of refusal, as Kerberos numbers it (RFC 4120 section 7.5.9) and as Obol names it.
#[derive(Clone, Copy)]
pub(crate) struct KdcCode {
    number: i64,
    code: Code,
}

impl KdcCode {
    const fn new(number: i64, code: Code) -> Self {
        Self { number, code }
    }
}

impl KdcError {
    pub(crate) const UNKNOWN_CLIENT: KdcCode = KdcCode::new(6, Code::Untrusted);
    pub(crate) const UNKNOWN_SERVICE: KdcCode = KdcCode::new(7, Code::WrongServer);
    pub(crate) const CANNOT_POSTDATE: KdcCode = KdcCode::new(10, Code::Unsupported);
    pub(crate) const NEVER_VALID: KdcCode = KdcCode::new(11, Code::Malformed);
    pub(crate) const NO_ENCTYPE: KdcCode = KdcCode::new(14, Code::Unsupported);
    pub(super) const MODIFIED: KdcCode = KdcCode::new(41, Code::Altered);
    pub(super) const BAD_SIGNATURE: KdcCode = KdcCode::new(64, Code::Untrusted);
    pub(super) const BAD_GROUP: KdcCode = KdcCode::new(65, Code::Unsupported);
    pub(super) const NEEDS_CHECKSUM: KdcCode = KdcCode::new(79, Code::Malformed);
    pub(super) const WEAK_DIGEST: KdcCode = KdcCode::new(80, Code::Unsupported);
    pub(super) const NEEDS_DIFFIE_HELLMAN: KdcCode = KdcCode::new(81, Code::Unsupported);
    pub(super) const NO_KDF: KdcCode = KdcCode::new(100, Code::Unsupported);

    pub(crate) fn new(kind: KdcCode, why: impl fmt::Display) -> Self {
        Self { number: kind.number, refusal: Some(Refusal::new(kind.code, why)), data: None }
    }

    pub(super) fn malformed(what: &str) -> Self {
        Refusal::new(Code::Malformed, format_args!("{what} cannot be read")).into()
    }

    pub(super) fn asking_for_pkinit() -> Self {
        Self { number: 25, refusal: None, data: None }.with(&der::typed(1, PA_PK_AS_REQ, &[]))
    }

    /// `KRB_ERR_RESPONSE_TOO_BIG`, on which a client tries again over TCP.
    pub(crate) fn use_tcp() -> Self {
        Self { number: 52, refusal: None, data: None }
    }

    pub(super) fn with(self, data: &[u8]) -> Self {
        Self { data: Some(data.into()), ..self }
    }

    pub(crate) fn encode(&self, service: &Principal, now: Time) -> Vec<u8> {
        let text = self.refusal.as_ref().map(|refusal| {
            let ascii = refusal.message.as_str().replace(|c: char| !c.is_ascii(), "?");
            field(11, GENERAL_STRING, &[ascii.as_bytes()])
        });
        let data =
            self.data.as_ref().map(|data| field(12, OCTET_STRING, &[&element(SEQUENCE, &[data])]));
        der::message(
            KRB_ERROR,
            &[
                &integer(0, VERSION),
                &integer(1, KRB_ERROR.into()),
                &der::time(4, now),
                &integer(5, 0),
                &integer(6, self.number),
                &service.encode(9),
                &text.unwrap_or_default(),
                &data.unwrap_or_default(),
            ],
        )
    }
}

impl From<Refusal> for KdcError {
    fn from(refusal: Refusal) -> Self {
        let number = match refusal.code {
            Code::Busy | Code::Unavailable => 29,
            Code::Replay => 34,
            Code::Skew => 37,
            Code::TooLarge => 61,
            // `kinit` shows the text of a generic error.
            _ => 60,
        };
        Self { number, refusal: Some(refusal), data: None }
    }
}

impl From<TrustError> for KdcError {
    fn from(error: TrustError) -> Self {
        let number = match error {
            TrustError::Revoked { .. } => 72,
            TrustError::NoCrl { .. } | TrustError::StaleCrl { .. } => 73,
            TrustError::WrongName { .. } => 75,
            _ => 62,
        };
        Self::new(KdcCode::new(number, Code::Untrusted), error)
    }
}
