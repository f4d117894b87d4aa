//! TLS. The protocol protects itself, so TLS adds privacy for public pages and for metadata.

use std::sync::{Arc, PoisonError, RwLock};

use obol_protocol::encoding::Invalid;
use obol_protocol::trust::{Identity, Trust};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// A server's TLS settings.
#[derive(Clone)]
pub struct ServerTls(Arc<RwLock<TlsAcceptor>>);

/// HTTP/2's name in ALPN.
pub(crate) const HTTP2: &[u8] = b"h2";

impl ServerTls {
    /// Serves TLS under the same certificate that grants tickets.
    pub fn new(identity: &Identity, offers_http2: bool) -> Result<Self, Invalid> {
        let chain = identity.chain().iter().map(|certificate| certificate.der().clone()).collect();
        let key = PrivatePkcs8KeyDer::from(identity.key().expose_pkcs8().to_vec());
        let mut config = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key.into()))
            .map_err(|error| Invalid(format!("the certificate cannot be used for TLS: {error}")))?;
        if offers_http2 {
            // A client that names only protocols which are not listed here is turned away.
            config.alpn_protocols = vec![HTTP2.into(), b"http/1.1".into(), b"http/1.0".into()];
        }
        Ok(Self(Arc::new(RwLock::new(Arc::new(config).into()))))
    }

    /// Serves new connections under a renewed certificate. Open ones carry on.
    pub fn renew(&self, identity: &Identity, offers_http2: bool) -> Result<(), Invalid> {
        let renewed = Self::new(identity, offers_http2)?.acceptor();
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = renewed;
        Ok(())
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Accepts the party's own anchors, and the system's too, since a CDN may end TLS. Which server is
/// really there is settled by the ticket exchange, under the party's own anchors alone.
pub(crate) fn connector(trust: &Trust) -> TlsConnector {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        trust.anchors().iter().map(|anchor| anchor.certificate().der().clone()),
    );
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .expect("the default provider supports the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth();
    Arc::new(config).into()
}

/// Takes any certificate. It is for the one request that fetches a root by its fingerprint.
pub(crate) fn unverifying_connector() -> TlsConnector {
    let provider = Arc::new(default_provider());
    let config = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .expect("the default provider supports the default versions")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyCertificate(
            provider.signature_verification_algorithms,
        )))
        .with_no_client_auth();
    Arc::new(config).into()
}

#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
