use std::str::FromStr;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::address::ServerUrl;
use crate::crypto::{CertificateFingerprint, Digest, Secret};
use crate::encoding::Invalid;

/// `POST` takes an [`super::EnrolRequest`], and `GET` tells a browser what an invitation is.
pub const ENROL_ROUTE: &str = "/.well-known/obol/enrol";

/// Where to enrol, whom to trust there, and the right to do so once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Invitation {
    /// The authority that will certify her.
    pub authority: ServerUrl,
    /// The fingerprint of its root.
    #[serde(rename = "root")]
    pub root_fingerprint: CertificateFingerprint,
    /// The enrolment's secret, unless the wallet made that itself.
    pub code: Option<Secret>,
}

impl Invitation {
    /// The link. The secret is in its fragment, which a browser sends to nobody.
    pub fn expose(&self) -> Zeroizing<String> {
        let code = self
            .code
            .as_ref()
            .map_or_else(Zeroizing::default, |code| hex::encode(code.expose()).into());
        format!("{}{ENROL_ROUTE}#1-{}{}", self.authority, self.root_fingerprint.0.to_hex(), *code)
            .into()
    }
}

impl FromStr for Invitation {
    type Err = Invalid;

    /// Mail may fold the line or bracket it. An error never quotes it.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = || {
            Invalid::new(
                "that is not a whole invitation; copy all of the link, with what follows its #",
            )
        };
        let joined = Zeroizing::new(text.split_whitespace().collect::<String>());
        let (url, fragment) = joined
            .trim_matches(['<', '>', '"', '\'', '.', '\u{feff}'])
            .split_once('#')
            .ok_or_else(invalid)?;
        let authority =
            url.strip_suffix(ENROL_ROUTE).and_then(|url| url.parse().ok()).ok_or_else(invalid)?;
        let digits = match fragment.split_once('-').ok_or_else(invalid)? {
            ("1", digits) => digits,
            _ => {
                return Err(Invalid::new(
                    "the invitation is of a version that this release of Obol does not read",
                ));
            }
        };
        let bytes = Zeroizing::new(hex::decode(digits).map_err(|_| invalid())?);
        let (root, code) = bytes.split_first_chunk().ok_or_else(invalid)?;
        let code = (!code.is_empty())
            .then(|| Secret::from_bytes(code))
            .transpose()
            .map_err(|_| invalid())?;
        Ok(Self { authority, root_fingerprint: CertificateFingerprint(Digest(*root)), code })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::parse;

    #[test]
    fn an_invitation_survives_mail_and_is_never_quoted() {
        let made = Invitation {
            authority: parse("ca.example.org"),
            root_fingerprint: CertificateFingerprint(Digest::of(b"root")),
            code: Some(Secret::generate()),
        };
        let link = made.expose();
        let (start, end) = link.split_at(72);
        assert_eq!(parse::<Invitation>(&format!(" <{start}\r\n  {end}>.\n")).code, made.code);
        for damaged in
            [&link[..link.len() - 2], &link.replace("#1-", "#2-"), &link.replace('#', "")]
        {
            assert!(
                !damaged.parse::<Invitation>().unwrap_err().0.contains(&end[end.len() - 20..][..8])
            );
        }
    }
}
