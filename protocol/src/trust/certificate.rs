use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, OnceLock};

use pkcs8::der::pem::{self, LineEnding};
use rustls_pki_types::CertificateDer;
use serde::{Deserialize, Serialize};
use x509_parser::prelude::{FromDer, KeyUsage, X509Certificate};

use super::TrustError;
use super::ber::{Element, FIRST_TAGGED, is_pkcs12};
use crate::crypto::{CertificateFingerprint, Digest, KeyId, PublicKey};
use crate::encoding::{Blob, Invalid};
use crate::text::Text;
use crate::time::Time;

const SIGNED_DATA: &str = "1.2.840.113549.1.7.2";
/// The extended key usage that marks an issuer. It lies in the arc that Microsoft leaves open to
/// identifiers made from a random UUID.
pub(super) const ISSUER_ROLE: &[u64] =
    &[1, 2, 840, 113556, 1, 8000, 2554, 8131, 51826, 61918, 20426, 42152, 499192, 9996562, 1];

/// One X.509 certificate, as received. Nothing in it is believed until [`super::Trust`] says so.
#[derive(Clone)]
pub struct Certificate {
    der: CertificateDer<'static>,
    /// Parsed at most once, and not at all if its chain is in the cache.
    parsed: OnceLock<Option<Arc<Parsed>>>,
}

self_cell::self_cell!(
    struct Parsed {
        owner: Vec<u8>,
        #[covariant]
        dependent: X509Certificate,
    }
);

/// What a CRL knows a certificate by.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CertificateId {
    /// The digest of the issuer's distinguished name.
    #[serde(rename = "issuer")]
    pub issuer_name_digest: Digest,
    /// The serial number's DER content.
    pub serial: Blob,
}

impl Certificate {
    /// Wraps DER bytes.
    pub fn from_der(der: Vec<u8>) -> Self {
        Self { der: der.into(), parsed: OnceLock::new() }
    }

    /// Reads every certificate in a PEM, DER or PKCS#7 file. There is at least one.
    pub fn read_all(file: &[u8]) -> Result<Vec<Self>, Invalid> {
        if is_pkcs12(file) {
            return Err(Invalid::new("it is PKCS#12; give the certificates alone, as PEM or DER"));
        }
        let mut certificates = Vec::new();
        for block in super::pem::read(file, &["CERTIFICATE", "PKCS7", "CMS"], "certificate")? {
            certificates.extend(unbundle(&block.der)?);
        }
        Ok(certificates)
    }

    /// Moves to the front the first certificate that issued none of the others.
    pub fn put_leaf_first(certificates: &mut [Self]) {
        let names = |pick: fn(&X509Certificate<'_>) -> Vec<u8>| {
            certificates.iter().map(move |certificate| certificate.parse().ok().map(pick))
        };
        let issuers: HashSet<_> = names(|parsed| parsed.issuer().as_raw().into()).collect();
        let leaf = names(|parsed| parsed.subject().as_raw().into())
            .position(|subject| !issuers.contains(&subject));
        if let Some(leaf) = leaf {
            certificates.swap(0, leaf);
        }
    }

    /// The DER bytes.
    pub fn der(&self) -> &CertificateDer<'static> {
        &self.der
    }

    /// The certificate as PEM.
    pub fn to_pem(&self) -> String {
        pem::encode_string("CERTIFICATE", LineEnding::LF, &self.der).expect("the label is valid")
    }

    /// The SHA-256 digest of the DER bytes.
    pub fn fingerprint(&self) -> CertificateFingerprint {
        CertificateFingerprint(Digest::of(&self.der))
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
        Ok(CertificateId { issuer_name_digest: Digest::of(parsed.issuer().as_raw()), serial })
    }

    /// The issuer's name in DER, and the serial number's DER content.
    pub(crate) fn issuer_and_serial(&self) -> Result<(&[u8], &[u8]), Invalid> {
        self.parse().map(|parsed| (parsed.issuer().as_raw(), parsed.raw_serial()))
    }

    /// The digest of its public key, which a renewed certificate for the same key shares.
    pub fn key_id(&self) -> Result<KeyId, Invalid> {
        Ok(KeyId(Digest::of(self.parse()?.public_key().raw)))
    }

    /// Whether its extended key usage marks its holder as an issuer of credentials.
    pub(crate) fn has_issuer_role(&self) -> bool {
        let is_role = |oid: &x509_parser::asn1_rs::Oid<'_>| {
            oid.iter().is_some_and(|arcs| arcs.eq(ISSUER_ROLE.iter().copied()))
        };
        self.parse().is_ok_and(|parsed| {
            matches!(parsed.extended_key_usage(), Ok(Some(usage)) if usage.value.other.iter().any(is_role))
        })
    }

    pub(super) fn checked(der: &[u8]) -> Result<Self, Invalid> {
        let certificate = Self::from_der(der.into());
        certificate.parse()?;
        Ok(certificate)
    }

    /// A certificate with no key usage allows everything.
    pub(super) fn allows(&self, wanted: fn(&KeyUsage) -> bool) -> bool {
        self.parse().is_ok_and(|parsed| {
            parsed.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| wanted(usage.value)))
        })
    }

    pub(super) fn parse(&self) -> Result<&X509Certificate<'_>, Invalid> {
        let parse = || {
            let parsed =
                Parsed::try_new(self.der.to_vec(), |der| match X509Certificate::from_der(der) {
                    Ok(([], parsed)) => Ok(parsed),
                    _ => Err(()),
                });
            parsed.ok().map(Arc::new)
        };
        let parsed = self.parsed.get_or_init(parse).as_deref().map(Parsed::borrow_dependent);
        parsed.ok_or_else(|| Invalid::new("a certificate is not valid X.509"))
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

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Certificate({})", self.subject())
    }
}

/// The certificates of a PKCS#7 bundle (RFC 5652 section 5.1), or else the one that `der` is.
fn unbundle(der: &[u8]) -> Result<Vec<Certificate>, Invalid> {
    match Element::read(der).and_then(Element::fields) {
        Ok([kind, content]) if kind.oid().is_ok_and(|kind| kind == SIGNED_DATA) => {
            let fields = content.inner()?.children()?;
            let set = fields.iter().find(|field| field.tag == FIRST_TAGGED);
            let set = set.filter(|set| !set.content.is_empty());
            let members =
                set.ok_or_else(|| Invalid::new("the bundle holds no certificate"))?.children()?;
            members.iter().map(|member| Certificate::checked(member.whole)).collect()
        }
        _ => Ok(vec![Certificate::checked(der)?]),
    }
}
