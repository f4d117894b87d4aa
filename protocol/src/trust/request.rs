use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::prelude::FromDer;

use super::pem;
use crate::crypto::{Digest, PublicKey};
use crate::encoding::Invalid;

/// A public key whose holder has asked for a certificate (PKCS#10).
///
/// The request's names and extensions are not kept, so they cannot reach a certificate.
pub struct CertificateRequest {
    key: rcgen::SubjectPublicKeyInfo,
    key_id: Digest,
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
        let key = rcgen::SubjectPublicKeyInfo::from_der(spki.raw).map_err(Invalid::new)?;
        Ok(Self { key, key_id: Digest::of(spki.raw) })
    }

    /// The [`super::Certificate::key_id`] of any certificate made from it.
    pub fn key_id(&self) -> Digest {
        self.key_id
    }

    pub(super) fn key(&self) -> &rcgen::SubjectPublicKeyInfo {
        &self.key
    }
}
