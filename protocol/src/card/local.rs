//! Local policies: what an administrator or the user lets the wallet offer and show.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Card;
use crate::encoding::V1;
use crate::name::{ClaimName, CredentialType, DomainPattern, ServerName};

/// One policy file.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LocalPolicy {
    #[serde(rename = "version")]
    _version: V1,
    conflict: Winner,
    max_missing_claims: Option<usize>,
    required_claims: BTreeSet<ClaimName>,
    allowed_types: Option<BTreeSet<CredentialType>>,
    never_disclose: BTreeSet<ClaimName>,
    issuers: IssuerLists,
}

/// Who prevails when a merchant's policy asks for what this one forbids.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Winner {
    #[default]
    Local,
    Merchant,
    Ask,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct IssuerLists {
    allow: Option<Vec<DomainPattern>>,
    deny: Vec<DomainPattern>,
    ask: Vec<DomainPattern>,
}

/// Every policy that applies, each with the name of its file. The strictest verdict stands, so none
/// can loosen another.
#[derive(Clone, Debug, Default)]
pub struct Policies(pub Vec<(String, LocalPolicy)>);

/// What would be shown.
#[derive(Clone, Copy, Debug)]
pub struct Showing<'a> {
    /// Its issuer, unless it is her own word or the issuer has yet to be named.
    pub issuer: Option<&'a ServerName>,
    /// The type of the credential.
    pub kind: &'a CredentialType,
    /// The claims that it discloses.
    pub claims: &'a BTreeSet<ClaimName>,
    /// Whether it would be a virtual card.
    pub is_virtual: bool,
    /// The card that it would grow from. One from a merchant's policy alone has none, and so lacks
    /// every claim.
    pub base: Option<&'a Card>,
}

/// What the local policies say, from the mildest to the strictest, with the rule that says it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(tag = "verdict", content = "rule", rename_all = "lowercase")]
pub enum Verdict {
    /// It may be shown.
    Allowed,
    /// It may be shown if the user agrees.
    Ask(String),
    /// It may not be shown, whatever the user says.
    Blocked(String),
}

impl Policies {
    /// The strictest of the verdicts.
    pub fn judge(&self, showing: &Showing<'_>) -> Verdict {
        self.0
            .iter()
            .map(|(file, policy)| policy.judge(file, showing))
            .max()
            .unwrap_or(Verdict::Allowed)
    }
}

impl LocalPolicy {
    fn judge(&self, file: &str, showing: &Showing<'_>) -> Verdict {
        let cite = |rule: String| format!("{rule}, in {file}");
        match (self.breach(showing), self.conflict, showing.issuer) {
            (Some(rule), Winner::Local, _) => Verdict::Blocked(cite(rule)),
            (Some(rule), Winner::Ask, _) => Verdict::Ask(cite(rule)),
            (_, _, Some(issuer)) if lists(&self.issuers.ask, issuer) => {
                Verdict::Ask(cite(format!("issuers.ask has {issuer}")))
            }
            _ => Verdict::Allowed,
        }
    }

    /// Every rule that is broken, so that whoever is asked agrees to no more than she was told.
    fn breach(
        &self,
        &Showing { issuer, kind, claims, is_virtual, base }: &Showing<'_>,
    ) -> Option<String> {
        let IssuerLists { allow, deny, ask } = &self.issuers;
        let mut broken = Vec::new();
        match issuer {
            Some(issuer) if lists(deny, issuer) => {
                broken.push(format!("issuers.deny has {issuer}"))
            }
            Some(issuer)
                if !lists(ask, issuer)
                    && allow.as_ref().is_some_and(|allow| !lists(allow, issuer)) =>
            {
                broken.push(format!("issuers.allow does not have {issuer}"));
            }
            _ => {}
        }
        if self.allowed_types.as_ref().is_some_and(|allowed| !allowed.contains(kind)) {
            broken.push(format!("allowed_types does not have {kind}"));
        }
        broken.extend(
            self.never_disclose
                .intersection(claims)
                .map(|claim| format!("never_disclose has {claim}")),
        );
        if is_virtual {
            let is_lacking = |claim: &&ClaimName| !base.is_some_and(|card| card.gives(claim));
            let missing = claims.iter().filter(is_lacking).count();
            if let Some(most) = self.max_missing_claims.filter(|most| missing > *most) {
                broken.push(format!("max_missing_claims is {most}, and the card lacks {missing}"));
            }
            let absent = self.required_claims.iter().filter(is_lacking);
            broken.extend(
                absent.map(|claim| format!("required_claims has {claim}, which the card lacks")),
            );
        }
        (!broken.is_empty()).then(|| broken.join("; "))
    }
}

fn lists(patterns: &[DomainPattern], issuer: &ServerName) -> bool {
    patterns.iter().any(|pattern| pattern.matches(issuer.as_str()))
}
