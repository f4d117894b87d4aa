//! Anchors and CRLs, file by file, so that one broken file holds back no other.

use std::collections::HashMap;
use std::path::PathBuf;

use obol_protocol::encoding::Invalid;
use obol_protocol::trust::{Anchor, Certificate, RevocationList, Trust};
use obol_transport::files::{self, FileError, InFile};

use super::crl_urls;
use super::{Config, TrustConfig};
use crate::Error;

#[derive(Default)]
pub(crate) struct TrustFiles {
    anchors: HashMap<PathBuf, Vec<Certificate>>,
    crls: HashMap<String, Vec<RevocationList>>,
}

impl TrustFiles {
    /// A file that is broken keeps what `earlier` had of it, and adds to `faults`.
    pub(crate) fn read(
        config: &Config,
        earlier: Option<&Self>,
        faults: &mut Vec<Error>,
    ) -> Result<Self, FileError> {
        let mut read = Self::default();
        for TrustConfig { anchor, crl: sources, .. } in &config.trust {
            let before = earlier.and_then(|earlier| earlier.anchors.get(anchor));
            let anchors =
                or_earlier(files::read_certificates(&config.resolve(anchor)), before, faults)?;
            for source in sources {
                let before = earlier.and_then(|earlier| earlier.crls.get(source));
                let path = crl_urls::local_path(config, source);
                let crls = files::read(&path)
                    .and_then(|file| parse_crls(&file, source, &anchors).in_file(&path));
                read.crls.insert(source.clone(), or_earlier(crls, before, faults)?);
            }
            read.anchors.insert(anchor.clone(), anchors);
        }
        Ok(read)
    }

    pub(crate) fn to_trust(&self, config: &Config) -> Result<Trust, FileError> {
        let mut anchors = Vec::new();
        for TrustConfig { anchor: path, realms, servers, crl: sources } in &config.trust {
            let crls: Vec<_> = sources
                .iter()
                .filter_map(|source| self.crls.get(source))
                .flatten()
                .cloned()
                .collect();
            for certificate in self.anchors.get(path).into_iter().flatten() {
                let anchor = Anchor::new(certificate.clone()).in_file(&config.resolve(path))?;
                anchors.push(
                    anchor
                        .for_realms(realms.clone())
                        .for_servers(servers.clone())
                        .with_crls(crls.clone()),
                );
            }
        }
        Ok(Trust::new(anchors, &config.limits))
    }
}

/// A forged CRL clears nobody, so in place of a good one it would lock everybody out.
pub(crate) fn parse_crls(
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

pub(crate) fn or_earlier<T: Clone>(
    read: Result<T, FileError>,
    earlier: Option<&T>,
    faults: &mut Vec<Error>,
) -> Result<T, FileError> {
    match (read, earlier) {
        (Err(fault), Some(earlier)) => {
            faults.push(fault.into());
            Ok(earlier.clone())
        }
        (read, _) => read,
    }
}
