//! The parts by which a machine is recognised.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::encoding::to_word;

/// A part of a machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Component {
    /// The identifier that the operating system made when it was installed.
    MachineId,
    /// The main board.
    Board,
    /// The fixed disks.
    Disk,
    /// The addresses of the network interfaces.
    Network,
    /// The processor.
    Cpu,
    /// The size of the memory.
    Memory,
}

/// What a machine says of each component that it has. It never leaves the wallet.
pub type Components = BTreeMap<Component, String>;

impl Component {
    /// Every component, in the order of a proof.
    pub const ALL: [Self; 6] =
        [Self::MachineId, Self::Board, Self::Disk, Self::Network, Self::Cpu, Self::Memory];
}

impl fmt::Display for Component {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&to_word(self))
    }
}
