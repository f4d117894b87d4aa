//! The CA's own key and certificates.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::trust::{Authority, Certificate};
use obol_transport::files::{self, FileError, InFile};

use crate::Config;
use crate::config::AuthorityConfig;

/// What signs certificates and CRLs. It keeps no record of them.
#[derive(Clone)]
pub(super) struct Ca {
    pub(super) signer: Arc<Authority>,
    /// Its own certificate, and then any above it.
    chain: Arc<[Certificate]>,
}

impl Ca {
    pub(super) fn read(config: &Config, settings: &AuthorityConfig) -> Result<Self, FileError> {
        let path = config.resolve(&settings.ca_certificate);
        let key_path = config.resolve(&settings.ca_key);
        config.last_good.read((&path, &key_path), || {
            let chain = files::read_certificates(&path)?;
            let key = files::read_key(&key_path, None)?;
            let signer = Authority::new(&chain, &key).in_file(&path)?;
            Ok(Self { signer: signer.into(), chain: chain.into() })
        })
    }

    /// A certificate that it has issued, followed by its own chain, as PEM.
    pub(super) fn chain_of(&self, certificate: &Certificate) -> String {
        std::iter::once(certificate).chain(&*self.chain).map(Certificate::to_pem).collect()
    }

    /// The last of its own certificates.
    pub(super) fn root(&self) -> &Certificate {
        self.chain.last().unwrap_or(self.signer.certificate())
    }
}

/// That many days.
pub fn days(count: u16) -> Duration {
    Duration::from_secs(u64::from(count) * 86_400)
}
