use rustls_pki_types::TrustAnchor;

use super::{Certificate, RevocationList};
use crate::crypto::CertificateFingerprint;
use crate::encoding::Invalid;
use crate::name::{DomainPattern, Name};

/// A trusted CA certificate, and the names it may vouch for: none until some are given.
#[derive(Clone)]
pub struct Anchor {
    certificate: Certificate,
    fingerprint: CertificateFingerprint,
    root: TrustAnchor<'static>,
    realms: Vec<DomainPattern>,
    servers: Vec<DomainPattern>,
    crls: Vec<RevocationList>,
}

impl Anchor {
    /// An anchor that may name nobody yet.
    pub fn new(certificate: Certificate) -> Result<Self, Invalid> {
        let root = webpki::anchor_from_trusted_cert(certificate.der())
            .map_err(|error| Invalid(format!("it cannot be an anchor: {error}")))?
            .to_owned();
        let fingerprint = certificate.fingerprint();
        Ok(Self { certificate, fingerprint, root, realms: vec![], servers: vec![], crls: vec![] })
    }

    /// Lets it name the people of these realms.
    pub fn for_realms(self, realms: Vec<DomainPattern>) -> Self {
        Self { realms, ..self }
    }

    /// Lets it name these servers.
    pub fn for_servers(self, servers: Vec<DomainPattern>) -> Self {
        Self { servers, ..self }
    }

    /// Requires that a current one of these CRLs covers every certificate below the anchor.
    pub fn with_crls(self, mut crls: Vec<RevocationList>) -> Self {
        // The first CRL that covers a certificate decides, so an issuer's newest must lead.
        crls.sort_by_key(|crl| std::cmp::Reverse(crl.recency()));
        Self { crls, ..self }
    }

    /// The CA's certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The CRLs, newest first.
    pub fn crls(&self) -> &[RevocationList] {
        &self.crls
    }

    /// Whether the anchor's scope covers this name.
    pub fn may_name(&self, name: &Name) -> bool {
        let (patterns, domain) = match name {
            Name::Person(person) => (&self.realms, person.realm()),
            Name::Server(server) => (&self.servers, server.as_str()),
        };
        patterns.iter().any(|pattern| pattern.matches(domain))
    }

    pub(super) fn fingerprint(&self) -> CertificateFingerprint {
        self.fingerprint
    }

    pub(super) fn root(&self) -> &TrustAnchor<'static> {
        &self.root
    }
}
