//! How much a machine may change and still be the same.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU8;

use serde::Deserialize;

use super::{Component, MachineFingerprint, MachineTokens};
use crate::money::{Money, Percent};

const DEFAULT_MAX_CHANGED: u8 = 2;

/// The `[bank.devices]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DevicePolicy {
    max_changed: Option<u8>,
    max_changed_share: Option<Percent>,
    weights: BTreeMap<Component, u16>,
    unique: BTreeSet<Component>,
    /// How often a machine is enrolled again before an operator must approve.
    pub max_reenrolments: u8,
    /// How many wrong PINs in a row lock a device.
    pub max_wrong_pins: NonZeroU8,
}

/// How a machine compares with one that was enrolled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Drift {
    /// Nothing differs.
    None,
    /// These differ, which is within the threshold.
    Within(Vec<Component>),
    /// These differ, which is past it.
    Past(Vec<Component>),
    /// A unique component differs, so it is another machine.
    OtherMachine,
}

impl Default for DevicePolicy {
    fn default() -> Self {
        Self {
            max_changed: None,
            max_changed_share: None,
            weights: BTreeMap::new(),
            unique: [Component::MachineId].into(),
            max_reenrolments: 3,
            max_wrong_pins: NonZeroU8::new(5).expect("it is not zero"),
        }
    }
}

impl DevicePolicy {
    /// If both a count and a share are set, both must hold.
    pub fn drift(&self, enrolled: &MachineFingerprint, shown: &MachineTokens) -> Drift {
        let compared: Vec<_> = enrolled.compare(shown).collect();
        let changed: Vec<_> = compared
            .iter()
            .filter(|(_, differs)| *differs)
            .map(|(component, _)| *component)
            .collect();
        let weigh = |components: &mut dyn Iterator<Item = &Component>| {
            let weight: i64 = components
                .map(|component| i64::from(*self.weights.get(component).unwrap_or(&1)))
                .sum();
            // In whole units, so that a share of it is exact.
            Money::from_millionths(weight * 100_000_000).expect("six weights are small")
        };
        let part = weigh(&mut changed.iter());
        let whole = weigh(&mut compared.iter().map(|(component, _)| component));
        let most =
            self.max_changed.or(self.max_changed_share.is_none().then_some(DEFAULT_MAX_CHANGED));
        let is_within = most.is_none_or(|most| changed.len() <= most.into())
            && self.max_changed_share.is_none_or(|share| part <= share.of(whole));
        match changed.iter().any(|component| self.unique.contains(component)) {
            true => Drift::OtherMachine,
            false if changed.is_empty() => Drift::None,
            false if is_within => Drift::Within(changed),
            false => Drift::Past(changed),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;
    use crate::encoding::Blob;

    /// Each byte is one component, in order. Zero is one that is absent.
    fn machine(parts: [u8; 6]) -> MachineTokens {
        Blob(parts.map(|part| [part; 16]).concat()).try_into().unwrap()
    }

    #[test]
    fn a_count_and_a_weighted_share_each_hold_at_the_threshold_and_not_past_it() {
        let enrolled = MachineFingerprint::of(&machine([1, 0, 1, 1, 1, 1]));
        let weighted = json!({"max_changed_share": "50%", "weights": {"machine_id": 2, "disk": 3}});
        for (policy, shown, expected) in [
            (json!({}), [1, 0, 1, 1, 1, 1], "None"),
            (json!({}), [1, 0, 2, 1, 1, 0], "Within([Disk, Memory])"),
            (json!({}), [1, 2, 2, 1, 1, 0], "Past([Board, Disk, Memory])"),
            (json!({}), [2, 0, 1, 1, 1, 1], "OtherMachine"),
            (json!({"unique": ["cpu"]}), [2, 0, 1, 1, 1, 1], "Within([MachineId])"),
            (json!({"max_changed": 0}), [1, 0, 1, 1, 1, 2], "Past([Memory])"),
            (weighted.clone(), [1, 0, 1, 2, 2, 2], "Within([Network, Cpu, Memory])"),
            (weighted.clone(), [1, 0, 2, 2, 1, 1], "Within([Disk, Network])"),
            (weighted, [1, 0, 2, 2, 2, 1], "Past([Disk, Network, Cpu])"),
        ] {
            let drift =
                from_value::<DevicePolicy>(policy).unwrap().drift(&enrolled, &machine(shown));
            assert_eq!(format!("{drift:?}"), expected);
        }
    }
}
