use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::prelude::FromDer;

use super::{Certificate, pem};
use crate::crypto::{Digest, KeyId, PublicKey, SigningKey};
use crate::encoding::Invalid;

/// A public key whose holder has asked for a certificate (PKCS#10).
///
/// The request's names and extensions are not kept, so they cannot reach a certificate.
pub struct CertificateRequest {
    key: rcgen::SubjectPublicKeyInfo,
    key_id: KeyId,
}

impl CertificateRequest {
    /// Reads the one request of a PEM or DER file, and checks that its own key signed it.
    pub fn read(file: &[u8]) -> Result<Self, Invalid> {
        let blocks = pem::read(file, &["CERTIFICATE REQUEST"], "certificate request")?;
        let [block] = blocks.as_slice() else {
            return Err(Invalid::new("it holds several requests; give one at a time"));
        };
        let Ok(([], request)) = X509CertificationRequest::from_der(&block.der) else {
            return Err(Invalid::new("it is not a valid certificate request"));
        };
        let spki = &request.certification_request_info.subject_pki;
        PublicKey::from_spki(spki)?;
        request.verify_signature().map_err(|_| {
            Invalid::new("the request's signature is wrong, or of an unsupported algorithm")
        })?;
        Self::of_key(spki.raw)
    }

    /// A request in DER for this key, with no names.
    pub fn write(key: &SigningKey) -> Result<Vec<u8>, Invalid> {
        let request = rcgen::CertificateParams::default().serialize_request(&key_pair(key)?);
        Ok(request.map_err(Invalid::new)?.der().to_vec())
    }

    /// Asks again for the key of a certificate, whose holder proved it when that was made.
    pub fn renewing(earlier: &Certificate) -> Result<Self, Invalid> {
        Self::of_key(earlier.parse()?.public_key().raw)
    }

    fn of_key(spki: &[u8]) -> Result<Self, Invalid> {
        let key = rcgen::SubjectPublicKeyInfo::from_der(spki).map_err(Invalid::new)?;
        Ok(Self { key, key_id: KeyId(Digest::of(spki)) })
    }

    /// The [`super::Certificate::key_id`] of any certificate made from it.
    pub fn key_id(&self) -> KeyId {
        self.key_id
    }

    pub(super) fn key(&self) -> &rcgen::SubjectPublicKeyInfo {
        &self.key
    }
}

/// The key as `rcgen` signs with it.
pub(super) fn key_pair(key: &SigningKey) -> Result<rcgen::KeyPair, Invalid> {
    rcgen::KeyPair::try_from(key.expose_pkcs8()).map_err(Invalid::new)
}
