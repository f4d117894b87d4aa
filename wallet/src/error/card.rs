//! Why a card that she chose cannot be shown.

use obol_protocol::encoding::Invalid;
use obol_protocol::name::{ClaimName, Person};
use obol_protocol::purchase_url::Membership;
use obol_transport::{CallError, Failure, without_system_error};

/// Why a chosen card cannot be shown. It is found out before the merchant hears of the card.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CardError {
    /// The choice names no candidate, or does not fill in what its candidate leaves open.
    #[error(transparent)]
    BadChoice(Invalid),
    /// A local policy forbids it.
    #[error("a local policy blocks this card: {rule}")]
    Blocked {
        /// The rule, and its file.
        rule: String,
    },
    /// Its issuer gave no credential.
    #[error(transparent)]
    NotIssued(NotIssued),
    /// The credential lacks claims that the merchant asks for.
    #[error("{} cannot give the claim {} for \"{}\"", membership.issuer.name(), either(claims), membership.group)]
    ClaimsMissing {
        /// The membership on the card.
        membership: Membership,
        /// The claims that its credential lacks.
        claims: Vec<ClaimName>,
    },
    /// The credential says something other than the merchant's rule asks for.
    #[error("{membership} does not meet the rule \"{rule}\": {obstacle}")]
    RuleNotMet {
        /// The membership on the card.
        membership: Membership,
        /// What the merchant's rule asks for.
        rule: String,
        /// The part of it that is not met.
        obstacle: String,
    },
}

/// An issuer refused a credential, or could not be asked for it.
#[derive(Debug, thiserror::Error)]
#[error("{}", self.describe(""))]
pub struct NotIssued {
    pub(crate) membership: Membership,
    pub(crate) owner: Person,
    #[source]
    pub(crate) cause: CallError,
}

impl NotIssued {
    /// The message, with what followed from it put before the cause.
    pub(crate) fn describe(&self, effect: &str) -> String {
        let Self { membership: Membership { issuer, group }, owner, cause } = self;
        let issuer = issuer.name();
        let cause = match &cause.failure {
            Failure::Refused(refusal) => without_system_error(&refusal.to_string()),
            other => format!("it {other}"),
        };
        format!("{issuer} did not issue a \"{group}\" credential for {owner}{effect}: {cause}")
    }
}

fn either(claims: &[ClaimName]) -> String {
    let quoted: Vec<_> = claims.iter().map(|claim| format!("\"{claim}\"")).collect();
    quoted.join(" or ")
}
