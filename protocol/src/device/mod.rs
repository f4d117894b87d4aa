//! Payments that need a PIN and an enrolled machine.
//!
//! The wallet keeps a random secret. With the PIN it gives a signing key, and with each of the
//! machine's components a token. The bank keeps the public key and salted digests of the tokens,
//! none of which is a proof, and without the secret it can test neither a PIN nor an identifier.

mod component;
mod drift;
mod proof;

use serde::{Deserialize, Serialize};

pub use component::{Component, Components};
pub use drift::{DevicePolicy, Drift};
pub use proof::{DeviceKey, DeviceProof, MachineFingerprint, MachineTokens, PinVerifier};

use crate::call::Call;
use crate::crypto::Recipient;
use crate::money::Money;
use crate::name::{Account, Name};
use crate::text::Text;
use crate::time::Time;

/// Enrols a machine and a PIN for an account that the caller holds.
#[derive(Debug, Serialize, Deserialize)]
pub struct EnrolDeviceRequest {
    /// The account that this machine is to pay from.
    pub account: Account,
    /// Her name for the machine.
    pub label: Text,
    /// Above what price to require it. It can turn the requirement on or lower it, and no more.
    pub above: Option<Money>,
    /// What checks the PIN.
    pub verifier: PinVerifier,
    /// What the bank will recognise the machine by.
    pub tokens: MachineTokens,
}

impl Call for EnrolDeviceRequest {
    const OPERATION: &'static str = "bank.enrol_device";
    type Reply = EnrolledDevice;
}

/// The answer to an enrolment.
#[derive(Debug, Serialize, Deserialize)]
pub struct EnrolledDevice {
    /// The device as the bank now lists it, which may be waiting for approval.
    pub device: Device,
    /// Above what price the account now requires one.
    pub above: Money,
    /// What her proofs are encrypted to. The wallet's own files cannot open an old one.
    pub recipient: Recipient,
}

/// Asks for the caller's devices on an account.
#[derive(Debug, Serialize, Deserialize)]
pub struct DevicesRequest {
    /// The account whose devices to list.
    pub account: Account,
}

impl Call for DevicesRequest {
    const OPERATION: &'static str = "bank.devices";
    type Reply = Vec<Device>;
}

/// One machine with one PIN.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Device {
    /// The id that the bank gave it, by which an operator approves or unlocks it.
    pub id: Text,
    /// Who enrolled it.
    pub holder: Name,
    /// Her name for it.
    pub label: Text,
    /// Whether it can pay, and if not, why.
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
    /// When it happened.
    pub time: Time,
    /// What happened, in words for a person.
    pub event: Text,
}
