//! What the owner should know about a purchase, though it need not stop it.

use std::fmt;

use serde::Serialize;

/// One such thing, with a kind for a program and a text for a person.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Notice {
    kind: NoticeKind,
    text: String,
}

/// What a notice is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NoticeKind {
    /// A membership or her own word was left out, so the price may be higher than hers.
    NotShown,
    /// The merchant did not accept something that was shown.
    NotAccepted,
    /// A membership was shown without a claim that she had chosen.
    ClaimMissing,
    /// A new card was not saved.
    CardNotKept,
    /// The wallet has had to bind her goods in another way than usual.
    Passport,
    /// These are the goods from her library, and not the merchant's current ones.
    EarlierCopy,
    /// These are the goods that an earlier attempt at this request paid for.
    AlreadyPaid,
    /// The goods are larger than her bank takes as evidence in a dispute.
    NotDisputable,
    /// Her certificate will soon expire.
    CertificateEnding,
}

impl Notice {
    pub(crate) fn new(kind: NoticeKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into() }
    }

    /// What it is about.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// What to tell a person. Its wording may change in any release.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether the price may be higher than it would otherwise have been.
    pub fn may_raise_price(&self) -> bool {
        use NoticeKind::{ClaimMissing, NotAccepted, NotShown};
        matches!(self.kind, NotShown | NotAccepted | ClaimMissing)
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

/// Adds those that are not there yet. One purchase may ask for its price several times.
pub(crate) fn merge(notices: &mut Vec<Notice>, more: impl IntoIterator<Item = Notice>) {
    for notice in more {
        if !notices.contains(&notice) {
            notices.push(notice);
        }
    }
}
