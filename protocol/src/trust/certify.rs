//! Making certificates and CRLs.

use std::str::FromStr;
use std::time::Duration;

use pkcs8::der::pem::{self, LineEnding};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CustomExtension,
    DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyIdMethod, KeyPair,
    KeyUsagePurpose, PublicKeyData, RevokedCertParams, SanType, SerialNumber,
};
use time::OffsetDateTime;
use x509_parser::extensions::ParsedExtension;

use super::certificate::ISSUER_ROLE;
use super::identity::build_chain;
use super::request::key_pair;
use super::{Certificate, CertificateId, CertificateRequest};
use crate::crypto::{SigningKey, random};
use crate::encoding::Invalid;
use crate::kerberos::encode_pkinit_alt_name;
use crate::name::Name;
use crate::time::Time;

/// New certificates begin this long ago, so that a verifier whose clock is behind accepts them.
const BACKDATE: Duration = Duration::from_secs(3600);
const SUBJECT_ALT_NAME: &[u64] = &[2, 5, 29, 17];
const PKINIT_CLIENT: &[u64] = &[1, 3, 6, 1, 5, 2, 3, 4];

/// What a certificate is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// A buyer.
    Person,
    /// A seller.
    Merchant,
    /// A signer of credentials.
    Issuer,
    /// A keeper of accounts.
    Bank,
    /// An authority's own daemon.
    Authority,
}

impl FromStr for Role {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "person" => Ok(Self::Person),
            "merchant" => Ok(Self::Merchant),
            "issuer" => Ok(Self::Issuer),
            "bank" => Ok(Self::Bank),
            _ => Err(Invalid::value(text, "a role", "choose person, merchant, issuer or bank")),
        }
    }
}

/// A CA's certificate with its key.
pub struct Authority {
    certificate: Certificate,
    issuer: Issuer<'static, KeyPair>,
}

impl Authority {
    /// Makes a self-signed root.
    pub fn create(
        title: &str,
        key: &SigningKey,
        now: Time,
        lifetime: Duration,
    ) -> Result<Self, Invalid> {
        let params = authority_params(
            base_params(title, now, now + lifetime),
            BasicConstraints::Unconstrained,
        );
        let root = params.self_signed(&key_pair(key)?).map_err(Invalid::new)?;
        Self::new(&[Certificate::from_der(root.der().to_vec())], key)
    }

    /// The CA whose key this is.
    pub fn new(certificates: &[Certificate], key: &SigningKey) -> Result<Self, Invalid> {
        let certificate = build_chain(certificates, key)?.swap_remove(0);
        // rcgen keeps one value of each type, so nothing that it signed would name this CA.
        let types: Vec<_> =
            certificate.parse()?.subject().iter_attributes().map(|it| it.attr_type()).collect();
        if (1..types.len()).any(|at| types[..at].contains(&types[at])) {
            return Err(Invalid::new(
                "the CA's name repeats an attribute, such as DC or OU, and Obol cannot issue under such a name",
            ));
        }
        let issuer =
            Issuer::from_ca_cert_der(certificate.der(), key_pair(key)?).map_err(Invalid::new)?;
        Ok(Self { certificate, issuer })
    }

    /// The CA's own certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Certifies `name` for `key`. The certificate never outlives the CA's.
    pub fn issue(
        &self,
        role: Role,
        name: &Name,
        key: &SigningKey,
        now: Time,
        lifetime: Duration,
    ) -> Result<Certificate, Invalid> {
        self.certify(role, name, &key_pair(key)?, now, lifetime)
    }

    /// Certifies `name` for the key of a request, exactly as [`Self::issue`] would.
    pub fn sign_request(
        &self,
        role: Role,
        name: &Name,
        request: &CertificateRequest,
        now: Time,
        lifetime: Duration,
    ) -> Result<Certificate, Invalid> {
        self.certify(role, name, request.key(), now, lifetime)
    }

    /// Certifies an intermediate CA, which may certify people and servers but no further CA.
    pub fn delegate(
        &self,
        title: &str,
        key: &SigningKey,
        now: Time,
        lifetime: Duration,
    ) -> Result<Certificate, Invalid> {
        let parsed = self.certificate.parse()?;
        let constraints = parsed.basic_constraints().map_err(Invalid::new)?;
        if constraints.is_some_and(|found| found.value.path_len_constraint == Some(0)) {
            let own = self.certificate.subject();
            return Err(Invalid(format!("{own} may not make intermediates; ask the root")));
        }
        let params = self.params_below(title, now, lifetime)?;
        self.sign(&authority_params(params, BasicConstraints::Constrained(0)), &key_pair(key)?)
    }

    fn certify(
        &self,
        role: Role,
        name: &Name,
        key: &impl PublicKeyData,
        now: Time,
        lifetime: Duration,
    ) -> Result<Certificate, Invalid> {
        let mut params = self.params_below(name.as_str(), now, lifetime)?;
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        match (role, name) {
            (Role::Person, Name::Person(person)) => {
                let alt_name = encode_pkinit_alt_name(person);
                params.custom_extensions =
                    vec![CustomExtension::from_oid_content(SUBJECT_ALT_NAME, alt_name)];
                params
                    .extended_key_usages
                    .push(ExtendedKeyUsagePurpose::Other(PKINIT_CLIENT.into()));
            }
            (Role::Person, Name::Server(_)) => {
                return Err(Invalid::value(name.as_str(), "a person's name", "write name@realm"));
            }
            (_, Name::Person(_)) => {
                return Err(Invalid::value(name.as_str(), "a server's name", "write a DNS name"));
            }
            (_, Name::Server(server)) => {
                let dns_name = server.as_str().try_into().map_err(Invalid::new)?;
                params.subject_alt_names = vec![SanType::DnsName(dns_name)];
                params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
            }
        }
        if role == Role::Issuer {
            params.extended_key_usages.push(ExtendedKeyUsagePurpose::Other(ISSUER_ROLE.into()));
        }
        self.sign(&params, key)
    }

    fn params_below(
        &self,
        common_name: &str,
        now: Time,
        lifetime: Duration,
    ) -> Result<CertificateParams, Invalid> {
        let (_, own_end) = self.certificate.validity()?;
        if own_end <= now {
            return Err(Invalid(format!("the authority's own certificate expired at {own_end}")));
        }
        let mut params = base_params(common_name, now, own_end.min(now + lifetime));
        params.use_authority_key_identifier_extension = true;
        Ok(params)
    }

    fn sign(
        &self,
        params: &CertificateParams,
        key: &impl PublicKeyData,
    ) -> Result<Certificate, Invalid> {
        let signed = params.signed_by(key, &self.issuer).map_err(Invalid::new)?;
        Ok(Certificate::from_der(signed.der().to_vec()))
    }

    /// Signs a CRL, as PEM, that lists each certificate with the time it was revoked.
    pub fn sign_crl(
        &self,
        revoked: &[(CertificateId, Time)],
        number: u64,
        now: Time,
        lifetime: Duration,
    ) -> Result<String, Invalid> {
        let entry = |(id, at): &(CertificateId, Time)| RevokedCertParams {
            serial_number: SerialNumber::from_slice(&id.serial.0),
            revocation_time: date(*at),
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update: date(now),
            next_update: date(now + lifetime),
            crl_number: number.into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: self.key_identifier()?,
        };
        let crl = params.signed_by(&self.issuer).map_err(Invalid::new)?;
        pem::encode_string("X509 CRL", LineEnding::default(), crl.der()).map_err(Invalid::new)
    }

    fn key_identifier(&self) -> Result<KeyIdMethod, Invalid> {
        let parsed = self.certificate.parse()?;
        let own =
            parsed.extensions().iter().find_map(|extension| match extension.parsed_extension() {
                ParsedExtension::SubjectKeyIdentifier(id) => {
                    Some(KeyIdMethod::PreSpecified(id.0.into()))
                }
                _ => None,
            });
        Ok(own.unwrap_or(KeyIdMethod::Sha256))
    }
}

fn base_params(common_name: &str, now: Time, not_after: Time) -> CertificateParams {
    let mut serial = random::<16>();
    // Positive, and with no leading zero for DER to drop.
    serial[0] = serial[0] & 0x7f | 0x40;
    let mut params = CertificateParams::default();
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    params.not_before = date(now - BACKDATE);
    params.not_after = date(not_after);
    params.distinguished_name = DistinguishedName::new();
    // RFC 5280 allows a common name 64 characters. It is only a label here.
    params
        .distinguished_name
        .push(DnType::CommonName, common_name.chars().take(64).collect::<String>());
    params
}

fn authority_params(mut params: CertificateParams, depth: BasicConstraints) -> CertificateParams {
    // Two CAs with one title must still differ in name, or their CRLs would be confused.
    params.distinguished_name.push(DnType::OrganizationalUnitName, hex::encode(random::<8>()));
    params.is_ca = IsCa::Ca(depth);
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn date(time: Time) -> OffsetDateTime {
    OffsetDateTime::from_unix_timestamp(time.unix()).expect("a Time lies before the year 10000")
}
