//! What an owner asks of the authority about her passports.

use serde::{Deserialize, Serialize};

use super::PassportId;
use crate::call::Call;
use crate::credential::Claims;
use crate::crypto::{MachineTag, Secret};
use crate::jws::Jws;
use crate::name::{Account, ClaimName};

/// One change to a passport of the caller's. `machine` is a [`super::MachineSecret::tag`].
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum PassportRequest {
    /// Has a machine-bound passport's `key` signed and kept.
    Register {
        /// The passport's private key.
        key: Secret,
        /// The tag of the machine that asks.
        machine: MachineTag,
    },
    /// The same, and binds it to her and her `account`, with the `fields` that the authority asks for.
    /// It takes the `key`, or it would be a way round the policy on reissues.
    Convert {
        /// The passport's private key.
        key: Secret,
        /// The tag of the machine that asks.
        machine: MachineTag,
        /// The account to show with her name.
        account: Account,
        /// What the authority asks for.
        fields: Claims,
    },
    /// Adds the key of the machine passport `other` to her user passport.
    Add {
        /// The passport that is to hold the other's key too.
        id: PassportId,
        /// The machine passport whose key is added.
        other: PassportId,
    },
    /// Has it signed again, with the same keys.
    Renew {
        /// Which of the caller's passports.
        id: PassportId,
    },
    /// Gets the keys of one that was lost.
    Reissue {
        /// Which of the caller's passports.
        id: PassportId,
        /// The tag of the machine that asks.
        machine: MachineTag,
    },
    /// Gets the keys of a user passport, to put them under a new password.
    Reset {
        /// Which of the caller's passports.
        id: PassportId,
        /// The tag of the machine that asks.
        machine: MachineTag,
    },
}

impl Call for PassportRequest {
    const OPERATION: &'static str = "authority.passport";
    type Reply = PassportReply;
}

/// The passport as it now is.
#[derive(Debug, Serialize, Deserialize)]
pub struct PassportReply {
    /// The passport's [`super::PassportTerms`], signed by the authority.
    pub signed: Jws,
    /// Its own key and then those that were added, if the request calls for them.
    pub keys: Vec<Secret>,
    /// Her account, if it is bound to her.
    pub account: Option<Account>,
}

/// Asks what the authority keeps for the caller.
#[derive(Debug, Serialize, Deserialize)]
pub struct PassportsRequest {}

impl Call for PassportsRequest {
    const OPERATION: &'static str = "authority.passports";
    type Reply = PassportList;
}

/// The caller's passports.
#[derive(Debug, Serialize, Deserialize)]
pub struct PassportList {
    /// What the authority asks before it binds one to her.
    pub fields: Vec<ClaimName>,
    /// Those that it keeps.
    pub passports: Vec<PassportSummary>,
}

/// One passport that an authority keeps.
#[derive(Debug, Serialize, Deserialize)]
pub struct PassportSummary {
    /// The id by which other calls name the passport.
    pub id: PassportId,
    /// Whether it is bound to its owner.
    pub is_user_bound: bool,
    /// The machine passports whose keys it holds too.
    pub added: Vec<PassportId>,
}
