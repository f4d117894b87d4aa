//! Where each passport stands.

use obol_protocol::name::Person;
use obol_protocol::passport::{BoundTo, Licensee, PassportId, PassportTerms};
use serde::Serialize;

/// A passport that the wallet has, or that one of its items names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PassportStatus {
    /// The id that its file and its items' keys bear.
    pub id: PassportId,
    /// What it is bound to, if its file can be read.
    pub binding: Option<BoundTo>,
    /// Whether its items open.
    pub state: PassportState,
    /// How many items name it.
    pub items: u32,
    /// What an authority has signed, if it is registered.
    pub terms: Option<PassportTerms>,
    /// Whose it is, if it is bound to its owner and unlocked.
    pub licensee: Option<Licensee>,
    /// Whether it is the one that is bound to the wallet's owner, and is not revoked.
    pub is_her_user_passport: bool,
    /// Whether its key could be added to that one now.
    pub can_be_added: bool,
}

/// Whether a passport's items open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PassportState {
    /// They open here and now.
    Open,
    /// They open once its password is given.
    Locked,
    /// They open only on the machine that it is bound to.
    OtherMachine,
    /// Its file is altered or damaged.
    Refused,
    /// Its file is gone.
    Missing,
}

impl PassportState {
    /// Whether it takes a recovery to open them.
    pub fn is_lost(self) -> bool {
        !matches!(self, Self::Open | Self::Locked)
    }
}

/// Works out which passport is her user passport, and which others could be added to it.
pub(super) fn relate_to_user_passport(statuses: &mut [PassportStatus], owner: &Person) {
    let is_hers = |status: &&mut PassportStatus| {
        status.binding == Some(BoundTo::User)
            && status.terms.as_ref().is_some_and(|terms| terms.are_for(owner) && !terms.revoked)
    };
    let Some(user) = statuses.iter_mut().find(is_hers) else { return };
    user.is_her_user_passport = true;
    if user.state != PassportState::Open {
        return;
    }
    let added = user.terms.as_ref().map(|terms| terms.added.clone()).unwrap_or_default();
    for status in statuses {
        status.can_be_added = status.binding != Some(BoundTo::User) && !added.contains(&status.id);
    }
}
