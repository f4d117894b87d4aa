//! Where the local policies are. They are read at each use, so a change needs no restart.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use obol_protocol::card::{Policies, Showing, Verdict};
use obol_protocol::encoding::StatedVersion;
use obol_protocol::name::{ClaimName, CredentialType};
use obol_protocol::purchase_url::Membership;
use obol_transport::files::{self, InFile};

use crate::error::Error;

const FILE_NAME: &str = "policy.toml";
/// Names one more administrator's file. It never takes the place of the system's.
const VARIABLE: &str = "OBOL_ADMIN_POLICY";

/// The rules of this machine and of its owner about what may be shown.
pub(crate) struct LocalPolicies {
    /// Her own file, in the wallet's folder.
    own_file: PathBuf,
}

impl LocalPolicies {
    pub(crate) fn new(wallet_folder: &Path) -> Arc<Self> {
        Arc::new(Self { own_file: wallet_folder.join(FILE_NAME) })
    }

    /// A file that cannot be read is an error, since what it forbids is not known.
    pub(crate) fn read(&self) -> Result<Policies, Error> {
        let mut paths: Vec<PathBuf> = std::env::var_os(VARIABLE)
            .filter(|path| !path.is_empty())
            .map(PathBuf::from)
            .into_iter()
            .collect();
        for path in [system_folder().join(FILE_NAME), self.own_file.clone()] {
            if path.try_exists().in_file(&path)? {
                paths.push(path);
            }
        }
        let read = |path: PathBuf| {
            let text = files::read_text(&path)?;
            let policy = toml::from_str::<StatedVersion>(&text)
                .and_then(|_| toml::from_str(&text))
                .map_err(|error| error.to_string().trim_end().to_owned());
            Ok((path.display().to_string(), policy.in_file(&path)?))
        };
        paths.into_iter().map(read).collect::<Result<_, Error>>().map(Policies)
    }

    /// The rule that blocks something which she has already chosen to show. Her choice was the answer
    /// to any rule that would only ask.
    pub(crate) fn forbids(
        &self,
        membership: Option<&Membership>,
        kind: &CredentialType,
        claims: &BTreeSet<ClaimName>,
    ) -> Result<Option<String>, Error> {
        let issuer = membership.map(|membership| membership.issuer.name());
        let showing = Showing { issuer, kind, claims, is_virtual: false, base: None };
        Ok(match self.read()?.judge(&showing) {
            Verdict::Blocked(rule) => Some(rule),
            Verdict::Allowed | Verdict::Ask(_) => None,
        })
    }
}

fn system_folder() -> PathBuf {
    match std::env::consts::OS {
        "windows" => r"C:\ProgramData\obol".into(),
        "macos" => "/Library/Application Support/obol".into(),
        _ => "/etc/obol".into(),
    }
}
