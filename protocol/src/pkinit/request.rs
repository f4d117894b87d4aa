//! The `AS-REQ`, and the signed `AuthPack` in it.

use sha1::{Digest as _, Sha1};

use super::cms::{SIGNED_DATA_FIELD, SignedData};
use super::error::{KdcError, PA_PK_AS_REQ};
use super::kdf::Kdf;
use crate::crypto::Digest;
use crate::kerberos::der::{
    BIT_STRING, CONTEXT, DerReader, GENERAL_STRING, INTEGER, OBJECT_IDENTIFIER, OCTET_STRING,
    SEQUENCE,
};
use crate::kerberos::ticket::VERSION;
use crate::kerberos::{EncryptionType, Principal};
use crate::time::Time;

const AS_REQ: u8 = 10;
const AUTH_DATA: &[u8] = &[0x2b, 6, 1, 5, 2, 3, 1];
/// A nonce is a 32-bit integer, and is sent back as it came.
const MAX_NONCE_BYTES: usize = 5;

/// A request for a first ticket. Its options are not read, since none is granted.
pub(crate) struct AsRequest<'a> {
    pub(crate) client: Principal,
    pub(crate) service: Principal,
    pub(crate) from: Option<Time>,
    pub(crate) until: Time,
    pub(crate) enctypes: Vec<EncryptionType>,
    pub(super) der: &'a [u8],
    pub(super) nonce: &'a [u8],
    body: &'a [u8],
    preauthentication: Option<&'a [u8]>,
}

/// What the client signed.
pub(crate) struct AuthPack<'a> {
    pub(crate) id: Digest,
    pub(crate) sent: Time,
    pub(super) nonce: &'a [u8],
    /// The content of a `SubjectPublicKeyInfo`.
    pub(super) public_value: &'a [u8],
    pub(super) kdf: Kdf,
}

impl<'a> AsRequest<'a> {
    pub(crate) fn read(der: &'a [u8]) -> Result<Self, KdcError> {
        let read = || {
            let mut outer = DerReader::of_message(der, AS_REQ)?;
            ([outer.integer(1)?, outer.integer(2)?] == [VERSION, i64::from(AS_REQ)])
                .then_some(())?;
            let mut preauthentication = None;
            for data in DerReader(outer.field(3, SEQUENCE).unwrap_or_default()).each(SEQUENCE)? {
                let mut data = DerReader(data);
                if data.integer(1)? == PA_PK_AS_REQ {
                    preauthentication = Some(data.field(2, OCTET_STRING)?);
                }
            }
            let body = outer.only(CONTEXT | 4)?;
            let mut fields = DerReader(DerReader(body).only(SEQUENCE)?);
            fields.field(0, BIT_STRING)?;
            let client = fields.field(1, SEQUENCE)?;
            let realm = fields.field(2, GENERAL_STRING)?;
            let service = Principal::read(realm, fields.field(3, SEQUENCE)?)?;
            let from = if fields.has(4) { Some(fields.time(4)?) } else { None };
            // The start of 1970 asks for the longest life that is allowed.
            let until =
                Some(fields.time(5)?).filter(|until| until.unix() > 0).unwrap_or(Time::NEVER);
            fields.next(CONTEXT | 6);
            let nonce = read_nonce(&mut fields, 7)?;
            let offered = DerReader(fields.field(8, SEQUENCE)?).each(INTEGER)?;
            let enctypes = EncryptionType::ALL
                .into_iter()
                .filter(|each| offered.contains(&&[*each as u8][..]))
                .collect();
            let client = Principal::read(realm, client)?;
            Some(Self {
                client,
                service,
                from,
                until,
                enctypes,
                der,
                nonce,
                body,
                preauthentication,
            })
        };
        read().ok_or_else(|| {
            KdcError::malformed(
                "this server answers only an AS-REQ for its own service; the request",
            )
        })
    }

    /// The client's certificates and signature, not yet checked.
    pub(crate) fn signed(&self) -> Result<SignedData<'a>, KdcError> {
        let data = self.preauthentication.ok_or_else(KdcError::asking_for_pkinit)?;
        let read = || {
            SignedData::read(DerReader(DerReader(data).only(SEQUENCE)?).next(SIGNED_DATA_FIELD)?)
        };
        read().ok_or_else(|| KdcError::malformed("the signed AuthPack"))
    }

    /// Checks that the first certificate's key signed for exactly this request.
    pub(crate) fn verify(&self, signed: &SignedData<'a>) -> Result<AuthPack<'a>, KdcError> {
        let content = signed.verify(AUTH_DATA)?;
        let read = || {
            let mut fields = DerReader(DerReader(content).only(SEQUENCE)?);
            let mut authenticator = DerReader(fields.field(0, SEQUENCE)?);
            let _microseconds = authenticator.integer(0)?;
            let sent = authenticator.time(1)?;
            let nonce = read_nonce(&mut authenticator, 2)?;
            let checksum = authenticator.field(3, OCTET_STRING);
            let public_value = fields.field(1, SEQUENCE);
            fields.next(CONTEXT | 2);
            fields.next(CONTEXT | 3);
            let kdfs = DerReader(fields.field(4, SEQUENCE).unwrap_or_default()).each(SEQUENCE)?;
            let kdfs: Option<Vec<_>> =
                kdfs.iter().map(|id| DerReader(id).field(0, OBJECT_IDENTIFIER)).collect();
            Some((sent, nonce, checksum, public_value, kdfs?))
        };
        let (sent, nonce, checksum, public_value, kdfs) =
            read().ok_or_else(|| KdcError::malformed("the AuthPack"))?;
        let checksum = checksum.ok_or_else(|| {
            KdcError::new(KdcError::NEEDS_CHECKSUM, "the AuthPack has no checksum")
        })?;
        // RFC 4556 fixes SHA-1 here. Only a second preimage would change the request.
        if checksum != Sha1::digest(self.body).as_slice() {
            return Err(KdcError::new(
                KdcError::MODIFIED,
                "the request is not the one that was signed",
            ));
        }
        let public_value = public_value
            .ok_or_else(|| KdcError::new(KdcError::NEEDS_DIFFIE_HELLMAN, "use Diffie-Hellman"))?;
        Ok(AuthPack {
            id: Digest::of(content),
            sent,
            nonce,
            public_value,
            kdf: Kdf::choose(&kdfs)?,
        })
    }
}

fn read_nonce<'a>(fields: &mut DerReader<'a>, number: u8) -> Option<&'a [u8]> {
    fields.field(number, INTEGER).filter(|nonce| (1..=MAX_NONCE_BYTES).contains(&nonce.len()))
}
