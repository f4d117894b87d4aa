use std::fmt;

use pkcs8::der::pem::{self, LineEnding};
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;
use serde::{Deserialize, Serialize};
use x509_parser::prelude::{FromDer, X509Certificate};

use super::TrustError;
use crate::crypto::{Digest, PublicKey};
use crate::encoding::{Blob, Invalid};
use crate::text::{Text, decode_file};
use crate::time::Time;

/// One X.509 certificate, as received. Nothing in it is believed until [`super::Trust`] says so.
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate(CertificateDer<'static>);

/// What a CRL knows a certificate by.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CertificateId {
    /// The digest of the issuer's distinguished name.
    pub issuer: Digest,
    /// The serial number's DER content.
    pub serial: Blob,
}

impl Certificate {
    /// Wraps DER bytes.
    pub fn from_der(der: Vec<u8>) -> Self {
        Self(der.into())
    }

    /// Reads every certificate in a PEM or DER file. There is at least one.
    pub fn read_all(file: &[u8]) -> Result<Vec<Self>, Invalid> {
        let certificates: Vec<Self> =
            read_objects(file, "certificate")?.into_iter().map(Self).collect();
        certificates.iter().try_for_each(|certificate| certificate.parse().map(drop))?;
        Ok(certificates)
    }

    /// The DER bytes.
    pub fn der(&self) -> &CertificateDer<'static> {
        &self.0
    }

    /// The certificate as PEM.
    pub fn to_pem(&self) -> String {
        pem::encode_string("CERTIFICATE", LineEnding::LF, &self.0).expect("the label is valid")
    }

    /// The SHA-256 digest of the DER bytes.
    pub fn fingerprint(&self) -> Digest {
        Digest::of(&self.0)
    }

    /// The subject's common name, or else its whole distinguished name, for messages.
    pub fn subject(&self) -> Text {
        let Ok(parsed) = self.parse() else { return Text::new("an unknown subject") };
        let common = parsed.subject().iter_common_name().find_map(|name| name.as_str().ok());
        common.map_or_else(|| Text::new(&parsed.subject().to_string()), Text::new)
    }

    /// When the certificate begins and ends.
    pub fn validity(&self) -> Result<(Time, Time), Invalid> {
        let parsed = self.parse()?;
        let validity = parsed.validity();
        Ok((validity.not_before.timestamp().into(), validity.not_after.timestamp().into()))
    }

    /// The issuer and serial number.
    pub fn id(&self) -> Result<CertificateId, Invalid> {
        let parsed = self.parse()?;
        let serial = Blob(parsed.raw_serial().to_vec());
        Ok(CertificateId { issuer: Digest::of(parsed.issuer().as_raw()), serial })
    }

    /// The digest of its public key, which a renewed certificate for the same key shares.
    pub fn key_id(&self) -> Result<Digest, Invalid> {
        Ok(Digest::of(self.parse()?.public_key().raw))
    }

    /// Whether its extended key usage marks its holder as an issuer of credentials.
    pub fn has_issuer_role(&self) -> bool {
        let is_role = |oid: &x509_parser::asn1_rs::Oid<'_>| {
            oid.iter().is_some_and(|arcs| arcs.eq(super::certify::ISSUER_ROLE.iter().copied()))
        };
        self.parse().is_ok_and(|parsed| {
            matches!(parsed.extended_key_usage(), Ok(Some(usage)) if usage.value.other.iter().any(is_role))
        })
    }

    pub(super) fn parse(&self) -> Result<X509Certificate<'_>, Invalid> {
        match X509Certificate::from_der(&self.0) {
            Ok(([], parsed)) => Ok(parsed),
            _ => Err(Invalid::new("a certificate is not valid X.509")),
        }
    }

    pub(super) fn public_key(&self) -> Result<PublicKey, Invalid> {
        PublicKey::from_spki(self.parse()?.public_key())
    }

    /// Whether this certificate says that `other` issued it. No signature is checked.
    pub(super) fn names_as_issuer(&self, other: &Self) -> bool {
        let (Ok(own), Ok(other)) = (self.parse(), other.parse()) else { return false };
        own.issuer().as_raw() == other.subject().as_raw()
    }

    pub(super) fn unusable(&self, cause: impl fmt::Display) -> TrustError {
        TrustError::Unusable { subject: self.subject(), cause: Text::new(&cause.to_string()) }
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Certificate({})", self.subject())
    }
}

/// Whether a file is one DER sequence from end to end. Text that begins with `0` is not.
pub(super) fn is_der(file: &[u8]) -> bool {
    use pkcs8::der::{AnyRef, Decode};
    file.first() == Some(&0x30) && AnyRef::from_der(file).is_ok()
}

/// Reads the objects of one kind from a PEM file, or the one object of a DER file.
pub(super) fn read_objects<T>(file: &[u8], kind: &str) -> Result<Vec<T>, Invalid>
where
    T: PemObject + From<Vec<u8>>,
{
    if is_der(file) {
        return Ok(vec![file.to_vec().into()]);
    }
    let text =
        decode_file(file).map_err(|_| Invalid(format!("it holds no {kind} in PEM or DER")))?;
    let objects: Result<Vec<T>, _> = T::pem_slice_iter(text.as_bytes()).collect();
    match objects.map_err(|_| Invalid::new("its PEM is damaged or cut short"))? {
        objects if objects.is_empty() => Err(Invalid(format!("it holds no {kind} in PEM or DER"))),
        objects => Ok(objects),
    }
}
