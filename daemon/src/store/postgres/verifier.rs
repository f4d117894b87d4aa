//! Judging a database server's certificate at least as strictly as libpq does.
//!
//! webpki takes any certificate as an anchor, and looks no further into it. libpq, through OpenSSL,
//! wants a chain that ends in a self-signed root which is current and may sign. That is added here.

use std::path::Path;
use std::sync::Arc;

use obol_transport::files::{self, InFile};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, KeyUsage, OwnedCertRevocationList,
    RevocationOptionsBuilder, VerifiedPath,
};
use x509_parser::prelude::{FromDer, X509Certificate};
use x509_parser::time::ASN1Time;

use super::tls::{Mode, Pem, Roots, Tls};
use crate::Error;

/// Reads the files that the settings name.
pub(super) fn client_config(tls: &Tls) -> Result<ClientConfig, Error> {
    let provider = default_provider();
    let trusted = match &tls.roots {
        Some(Roots::Only(pem)) => Some(Trusted {
            name: pem.name().display().to_string(),
            certificates: pem.read("certificate")?,
            crls: read_crls(tls)?,
        }),
        _ if tls.mode == Mode::VerifyFull => Some(Trusted {
            name: "the system's roots".into(),
            certificates: files::read_system_roots().iter().map(|it| it.der().clone()).collect(),
            crls: Vec::new(),
        }),
        _ => None,
    };
    let verifier = Verifier {
        trusted,
        checks_name: tls.mode == Mode::VerifyFull,
        algorithms: provider.signature_verification_algorithms,
    };
    let versions = tls.only_version.map_or(rustls::DEFAULT_VERSIONS.to_vec(), |only| vec![only]);
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&versions)
        .map_err(Error::invalid)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let Some((certificate, key)) = &tls.identity else { return Ok(builder.with_no_client_auth()) };
    let chain = certificate.read("certificate")?;
    let secret = key.read("unencrypted key")?.remove(0);
    Ok(builder.with_client_auth_cert(chain, secret).in_file(key.name())?)
}

#[derive(Debug)]
struct Verifier {
    /// `None` under `prefer` or `require` with no roots, where libpq too takes any certificate.
    trusted: Option<Trusted>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
struct Trusted {
    name: String,
    certificates: Vec<CertificateDer<'static>>,
    crls: Vec<CertRevocationList<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(trusted) = &self.trusted else { return Ok(ServerCertVerified::assertion()) };
        let refuse = |cause| rustls::Error::General(trusted.explain(&cause, name));
        let server = EndEntityCert::try_from(leaf).map_err(refuse)?;
        if !parse(leaf).is_some_and(|leaf| may_serve(&leaf)) {
            let why = "its certificate has a key usage that rules out TLS";
            return Err(rustls::Error::General(why.into()));
        }
        trusted.verify(&server, sent, &self.algorithms, now).map_err(refuse)?;
        if self.checks_name {
            server.verify_is_valid_for_subject_name(name).map_err(refuse)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Trusted {
    fn verify(
        &self,
        server: &EndEntityCert<'_>,
        sent: &[CertificateDer<'_>],
        algorithms: &WebPkiSupportedAlgorithms,
        now: UnixTime,
    ) -> Result<(), webpki::Error> {
        let leaf = server.der();
        let mut roots = Vec::new();
        let mut intermediates = Vec::new();
        for der in &self.certificates {
            let Some(certificate) = parse(der) else { continue };
            if certificate.subject().as_raw() != certificate.issuer().as_raw() {
                intermediates.push(der.clone());
            } else if (*der == leaf || may_sign(&certificate, now)) && !self.revokes(&certificate) {
                roots.push((webpki::anchor_from_trusted_cert(der)?, max_depth(&certificate)));
            }
        }
        intermediates.extend(sent.iter().cloned());
        intermediates.retain(|der| parse(der).is_some_and(|it| may_sign(&it, now)));

        let is_short_enough = |path: &VerifiedPath<'_>| {
            let depth = path.intermediate_certificates().count();
            let fits = roots.iter().any(|(root, most)| root == path.anchor() && depth <= *most);
            if fits { Ok(()) } else { Err(webpki::Error::PathLenConstraintViolated) }
        };
        let anchors: Vec<_> = roots.iter().map(|(root, _)| root.clone()).collect();
        let crls: Vec<_> = self.crls.iter().collect();
        // With any CRL, every CA of the chain must have a current one.
        let revocation = RevocationOptionsBuilder::new(&crls)
            .ok()
            .map(|options| options.with_expiration_policy(ExpirationPolicy::Enforce).build());
        let verified = server.verify_for_usage(
            algorithms.all,
            &anchors,
            &intermediates,
            now,
            KeyUsage::server_auth(),
            revocation,
            Some(&is_short_enough),
        );
        verified.map(drop)
    }

    /// Whether a root has listed itself.
    fn revokes(&self, root: &X509Certificate<'_>) -> bool {
        let its_own =
            |crl: &&CertRevocationList<'_>| root.subject().as_raw().ends_with(crl.issuer());
        let mut crls = self.crls.iter().filter(its_own);
        crls.any(|crl| !matches!(crl.find_serial(root.raw_serial()), Ok(None)))
    }

    fn explain(&self, cause: &webpki::Error, server: &ServerName<'_>) -> String {
        use webpki::Error::*;
        let fault = match cause {
            UnknownIssuer => format!("leads to no current, self-signed CA in {}", self.name),
            CertNotValidForName(_) => format!("is not for the name {}", server.to_str()),
            CertExpired { .. } => "has expired".into(),
            CertRevoked => "has been revoked".into(),
            CrlExpired { .. } => "cannot be checked, because a CRL has expired".into(),
            UnknownRevocationStatus => {
                "cannot be checked, because one of its CAs has no CRL".into()
            }
            other => format!("does not verify under {}: {other}", self.name),
        };
        format!("its certificate {fault}")
    }
}

fn parse<'a>(der: &'a CertificateDer<'_>) -> Option<X509Certificate<'a>> {
    X509Certificate::from_der(der).ok().map(|(_, certificate)| certificate)
}

/// webpki does not read the key usage of a server or of a CA.
fn may_serve(leaf: &X509Certificate<'_>) -> bool {
    leaf.key_usage().is_ok_and(|usage| {
        usage.is_none_or(|it| {
            it.value.digital_signature() || it.value.key_encipherment() || it.value.key_agreement()
        })
    })
}

fn may_sign(ca: &X509Certificate<'_>, now: UnixTime) -> bool {
    let (Ok(constraints), Ok(usage), Ok(purposes)) =
        (ca.basic_constraints(), ca.key_usage(), ca.extended_key_usage())
    else {
        return false;
    };
    // An old root may not say that it is a CA: version 1 has no extensions.
    let is_ca = constraints.map_or(ca.version().0 == 0 || usage.is_some(), |it| it.value.ca);
    let now = ASN1Time::from_timestamp(now.as_secs() as i64);
    is_ca
        && usage.is_none_or(|usage| usage.value.key_cert_sign())
        && purposes.is_none_or(|purposes| purposes.value.server_auth)
        && now.is_ok_and(|now| ca.validity().is_valid_at(now))
}

/// How many CAs may stand between a root and the server.
fn max_depth(root: &X509Certificate<'_>) -> usize {
    let constraints = root.basic_constraints().ok().flatten();
    constraints.and_then(|it| it.value.path_len_constraint).map_or(usize::MAX, |most| most as usize)
}

fn read_crls(tls: &Tls) -> Result<Vec<CertRevocationList<'static>>, Error> {
    let in_folder = tls.crl_folder.as_deref().map(hashed_crls).transpose()?.unwrap_or_default();
    let mut crls = Vec::new();
    for pem in tls.crl_file.iter().chain(&in_folder) {
        for der in pem.read::<CertificateRevocationListDer<'_>>("CRL")? {
            let (_, parsed) = x509_parser::parse_x509_crl(&der).in_file(pem.name())?;
            if parsed.last_update() > ASN1Time::now() {
                return Err("it holds a CRL that is not valid yet").in_file(pem.name())?;
            }
            let crl = OwnedCertRevocationList::from_der(&der)
                .map_err(|cause| format!("it holds a CRL that cannot be used: {cause}"))
                .in_file(pem.name())?;
            crls.push((parsed.last_update(), crl.into()));
        }
    }
    // Of a CA's CRLs, webpki goes by the first and libpq by the newest.
    crls.sort_by_key(|(issued, _)| std::cmp::Reverse(*issued));
    Ok(crls.into_iter().map(|(_, crl)| crl).collect())
}

/// The files that `openssl rehash` has named as CRLs, such as `5ed36f99.r0`.
fn hashed_crls(folder: &Path) -> Result<Vec<Pem>, Error> {
    let mut crls = Vec::new();
    for entry in folder.read_dir().in_file(folder)? {
        let path = entry.in_file(folder)?.path();
        let number = path.extension().and_then(|it| it.to_str()?.strip_prefix('r'));
        if number.is_some_and(|number| number.parse::<u32>().is_ok()) {
            crls.push(Pem::File(path));
        }
    }
    if crls.is_empty() {
        return Err("it holds no CRL; put them there and run openssl rehash on it")
            .in_file(folder)?;
    }
    Ok(crls)
}
