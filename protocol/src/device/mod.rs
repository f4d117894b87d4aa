//! Payments that need a PIN and an enrolled machine.
//!
//! The wallet keeps a random secret. With the PIN it gives a signing key, and with each of the
//! machine's components a token. The bank keeps the public key and salted digests of the tokens,
//! none of which is a proof, and without the secret it can test neither a PIN nor an identifier.

mod drift;
mod proof;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

pub use drift::{DevicePolicy, Drift};
pub use proof::{DeviceKey, Fingerprint, Proof, Tokens, Verifier};

use crate::call::Call;
use crate::crypto::Recipient;
use crate::encoding::to_word;
use crate::money::Money;
use crate::name::{Account, Name};
use crate::text::Text;
use crate::time::Time;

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

/// Enrols a machine and a PIN for an account that the caller holds.
#[derive(Debug, Serialize, Deserialize)]
pub struct EnrolDeviceRequest {
    /// The account.
    pub account: Account,
    /// Her name for the machine.
    pub label: Text,
    /// Above what price to require it. It can turn the requirement on or lower it, and no more.
    pub above: Option<Money>,
    /// What checks the PIN.
    pub verifier: Verifier,
    /// The machine.
    pub tokens: Tokens,
}

impl Call for EnrolDeviceRequest {
    const OPERATION: &'static str = "bank.enrol_device";
    type Reply = EnrolledDevice;
}

/// The answer to an enrolment.
#[derive(Debug, Serialize, Deserialize)]
pub struct EnrolledDevice {
    /// The device.
    pub device: Device,
    /// Above what price the account now requires one.
    pub above: Money,
    /// What her proofs are encrypted to. The wallet's own files cannot open an old one.
    pub recipient: Recipient,
}

/// Asks for the caller's devices on an account.
#[derive(Debug, Serialize, Deserialize)]
pub struct DevicesRequest {
    /// The account.
    pub account: Account,
}

impl Call for DevicesRequest {
    const OPERATION: &'static str = "bank.devices";
    type Reply = Vec<Device>;
}

/// One machine with one PIN.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Device {
    /// Its id.
    pub id: Text,
    /// Who enrolled it.
    pub holder: Name,
    /// Her name for it.
    pub label: Text,
    /// Where it stands.
    pub state: DeviceState,
    /// The latest that happened to it, the newest first.
    pub history: Vec<DeviceEvent>,
}

/// Where a device stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceState {
    /// It can pay.
    Active,
    /// It is new, and an operator has yet to approve it.
    Pending,
    /// It can pay as it was enrolled, and an operator has yet to approve a change to it.
    Changed,
    /// There were too many wrong PINs.
    Locked,
    /// An operator removed it.
    Removed,
}

/// One line of a device's history.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceEvent {
    /// When.
    pub time: Time,
    /// What.
    pub event: Text,
}
