//! Reading anchors and CRLs.

use std::path::Path;

use obol_protocol::encoding::Invalid;
use obol_protocol::trust::{Anchor, Certificate, RevocationList, Trust};
use obol_transport::files::{self, FileError, InFile};

use super::{Config, TrustConfig, crl_urls};

impl Config {
    /// Reads the anchors and their CRLs. For a CRL at a URL it reads the daemon's last copy.
    pub fn load_trust(&self) -> Result<Trust, FileError> {
        let mut anchors = Vec::new();
        for TrustConfig { anchor: file, realms, servers, crl: sources } in &self.trust {
            let certificates = self.read_authorities(file)?;
            let mut crls = Vec::new();
            for source in sources {
                let path = crl_urls::local_path(self, source);
                crls.extend(self.last_good.read((file, source), || {
                    parse_crls(&files::read(&path)?, source, &certificates).in_file(&path)
                })?);
            }
            for certificate in certificates {
                let anchor = Anchor::new(certificate).in_file(&self.resolve(file))?;
                anchors.push(
                    anchor
                        .for_realms(realms.clone())
                        .for_servers(servers.clone())
                        .with_crls(crls.clone()),
                );
            }
        }
        Ok(Trust::new(anchors, &self.limits))
    }

    /// Reads a file of certificates, each of which must be fit to be an anchor.
    pub(crate) fn read_authorities(&self, file: &Path) -> Result<Vec<Certificate>, FileError> {
        let path = self.resolve(file);
        self.last_good.read(&path, || {
            let certificates = files::read_certificates(&path)?;
            for certificate in &certificates {
                Anchor::new(certificate.clone()).in_file(&path)?;
            }
            Ok(certificates)
        })
    }
}

/// A forged CRL clears nobody, so in place of a good one it would lock everybody out.
pub(super) fn parse_crls(
    file: &[u8],
    source: &str,
    anchors: &[Certificate],
) -> Result<Vec<RevocationList>, Invalid> {
    match RevocationList::read_all(file, source)? {
        crls if crls.iter().any(|crl| crl.is_forged(anchors)) => {
            Err(Invalid::new("its signature is not the anchor's"))
        }
        crls => Ok(crls),
    }
}
