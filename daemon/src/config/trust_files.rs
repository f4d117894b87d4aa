//! Reading anchors and CRLs.

use std::path::{Path, PathBuf};

use obol_protocol::crypto::Digest;
use obol_protocol::encoding::Invalid;
use obol_protocol::trust::{Anchor, Certificate, RevocationList, Trust};
use obol_transport::files::{self, FileError, InFile};
use obol_transport::{Client, Clock};

use super::{Config, TrustConfig};

impl Config {
    /// A client that calls other servers in the daemon's name. The daemon need not be running.
    pub fn client(&self, clock: Clock) -> Result<Client, FileError> {
        let identity = self.load_identity()?.into();
        let trust = self.load_trust()?.into();
        Ok(Client::new(identity, trust, self.limits.clone(), clock, None))
    }

    /// Reads the anchors and their CRLs. For a CRL at a URL it reads the daemon's last copy.
    pub fn load_trust(&self) -> Result<Trust, FileError> {
        let mut anchors = Vec::new();
        for TrustConfig { anchor: file, realms, servers, crl: sources } in &self.trust {
            let certificates = self.read_authorities(file)?;
            let mut crls = Vec::new();
            for source in sources {
                let path = self.crl_path(source);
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

    /// The file that a `crl` entry is read from. For a URL, that is a copy beside the database.
    pub(crate) fn crl_path(&self, source: &str) -> PathBuf {
        if !is_url(source) {
            return self.resolve(source);
        }
        let beside = if self.database.contains("://") {
            self.path.clone()
        } else {
            self.resolve(&self.database)
        };
        beside
            .with_added_extension(format!("{}.crl", &Digest::of(source.as_bytes()).to_hex()[..16]))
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

pub(super) fn is_url(source: &str) -> bool {
    source.starts_with("http://") || source.starts_with("https://")
}
