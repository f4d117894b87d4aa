//! What the owner should know about a purchase, though it need not stop it.

use std::fmt;
use std::ops::Deref;

use serde::Serialize;

/// One such thing, with a kind for a program and a text for a person.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Notice {
    kind: NoticeKind,
    text: String,
}

/// The notices of one purchase, in the order in which they arose.
///
/// The caller owns it and each step adds to it, so that it outlives a failure. It holds none twice,
/// although a purchase may ask for its price several times.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Notices(Vec<Notice>);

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

impl Notices {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn add(&mut self, notice: Notice) {
        if !self.0.contains(&notice) {
            self.0.push(notice);
        }
    }

    pub(crate) fn add_all(&mut self, more: impl IntoIterator<Item = Notice>) {
        more.into_iter().for_each(|notice| self.add(notice));
    }
}

impl From<Notice> for Notices {
    fn from(notice: Notice) -> Self {
        Self(vec![notice])
    }
}

impl Deref for Notices {
    type Target = [Notice];

    fn deref(&self) -> &[Notice] {
        &self.0
    }
}

impl IntoIterator for Notices {
    type Item = Notice;
    type IntoIter = std::vec::IntoIter<Notice>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
