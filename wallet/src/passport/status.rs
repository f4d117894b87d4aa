//! Where each passport stands.

use std::collections::BTreeMap;

use obol_protocol::address::ServerUrl;
use obol_protocol::passport::{BoundTo, Licensee, Passport, PassportId, PassportTerms};
use serde::Serialize;

use super::{Held, PassportError};
use crate::{Error, Wallet};

/// A passport that the wallet has, or that one of its items names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PassportStatus {
    /// Its id.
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
}

/// Whether a passport's items open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PassportState {
    /// They do.
    Open,
    /// With the password.
    Locked,
    /// Only on another machine.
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

impl Wallet {
    /// Every passport, by id.
    pub fn passports(&self) -> Result<Vec<PassportStatus>, Error> {
        let held = self.held_passports()?;
        let mut counts: BTreeMap<_, _> = held.iter().map(|held| (held.id, 0)).collect();
        for (id, items) in self.database.read(|sql| {
            sql.rows::<(String, u32)>(
                "SELECT passport, COUNT(*) FROM goods_keys GROUP BY passport",
                (),
            )
        })? {
            counts.insert(id.parse()?, items);
        }
        let describe = |(id, items)| {
            let passport = held.iter().find(|held| held.id == id).and_then(Held::whole);
            let opener = self.opener(id)?;
            let state = match &opener {
                Ok(_) => PassportState::Open,
                Err(PassportError::Locked { .. }) => PassportState::Locked,
                Err(PassportError::OtherMachine { .. }) => PassportState::OtherMachine,
                Err(PassportError::Missing { .. }) => PassportState::Missing,
                Err(_) => PassportState::Refused,
            };
            let terms = passport.and_then(Passport::terms).cloned();
            let licensee = opener.ok().and_then(|unlocked| unlocked.licensee().cloned());
            Ok(PassportStatus {
                id,
                binding: passport.map(Passport::binding),
                state,
                items,
                terms,
                licensee,
            })
        };
        counts.into_iter().map(describe).collect()
    }

    /// Where she enrolled, or else where a passport of hers is registered.
    pub fn authority(&self) -> Result<Option<ServerUrl>, Error> {
        let held = self.held_passports()?;
        let registered = held
            .iter()
            .filter_map(|held| held.whole()?.terms())
            .find(|terms| terms.are_for(self.owner()));
        Ok(self.home.read_settings()?.authority.or(registered.map(|terms| terms.authority.clone())))
    }
}
