//! Judging an order's proof. It runs in the order's own transaction, so each order is one guess.

use obol_protocol::crypto::Secret;
use obol_protocol::device::{
    Component, DevicePolicy, DeviceProof, DeviceState, Drift, MachineFingerprint,
};
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Decline, EndorsedOrder};
use obol_protocol::time::Time;
use sqlx::AnyConnection;

use super::row::{DeviceRow, recipient_seed};
use crate::Error;

pub(in crate::bank) async fn check(
    database: &mut AnyConnection,
    policy: &DevicePolicy,
    order: &EndorsedOrder,
    account: &Account,
    now: Time,
) -> Result<Result<(), Decline>, Error> {
    let open = |seed: &Secret| order.device_proof(seed);
    check_proof(database, policy, account, &order.order().buyer, open, now).await
}

/// `open` gives the proof that a request carries. The caller commits even if it fails, so that a
/// wrong PIN is counted.
pub(in crate::bank) async fn check_proof(
    database: &mut AnyConnection,
    policy: &DevicePolicy,
    account: &Account,
    holder: &Name,
    open: impl FnOnce(&Secret) -> Option<DeviceProof>,
    now: Time,
) -> Result<Result<(), Decline>, Error> {
    let Some(proof) = recipient_seed(database, account, holder).await?.and_then(|seed| open(&seed))
    else {
        return Ok(Err(Decline::PinRequired));
    };
    // The machine comes first, so that a PIN cannot be tried, or a device locked, from another one.
    let judged = DeviceRow::live(database, account, holder)
        .await?
        .into_iter()
        .map(|device| (policy.drift(&device.fingerprint, &proof.tokens), device));
    let here: Vec<_> = judged.filter(|(drift, _)| *drift != Drift::OtherMachine).collect();
    let has = |state| here.iter().any(|(_, device)| device.state == state);
    let has_locked = has(DeviceState::Locked);
    let is_waiting = here.iter().any(|(_, device)| {
        device.state == DeviceState::Pending && proof.has_pin_of(&device.verifier)
    });
    let mut usable: Vec<_> = here
        .into_iter()
        .filter(|(_, device)| matches!(device.state, DeviceState::Active | DeviceState::Changed))
        .collect();
    usable.sort_by_key(|(drift, _)| *drift != Drift::None);
    if let Some(at) = usable.iter().position(|(_, device)| proof.has_pin_of(&device.verifier)) {
        let (drift, device) = usable.swap_remove(at);
        return admit(database, policy, device, drift, &proof, now).await;
    }
    // Even the PIN of a waiting device counts as a guess at the others, or enrolling would make guesses free.
    for (_, device) in &mut usable {
        device.wrong_pins += 1;
        if device.wrong_pins >= policy.max_wrong_pins.get().into() {
            device.state = DeviceState::Locked;
        }
        device
            .save(
                database,
                if device.state == DeviceState::Locked { "wrong PIN; locked" } else { "wrong PIN" },
                now,
            )
            .await?;
    }
    Ok(Err(match usable.is_empty() {
        _ if is_waiting => Decline::DeviceUnapproved,
        false => Decline::WrongPin,
        true if has_locked => Decline::DeviceLocked,
        true => Decline::OtherMachine,
    }))
}

/// The PIN is right.
async fn admit(
    database: &mut AnyConnection,
    policy: &DevicePolicy,
    mut device: DeviceRow,
    drift: Drift,
    proof: &DeviceProof,
    now: Time,
) -> Result<Result<(), Decline>, Error> {
    let list = |changed: &[Component]| {
        changed.iter().map(Component::to_string).collect::<Vec<_>>().join(", ")
    };
    let had_wrong_pins = std::mem::take(&mut device.wrong_pins) > 0;
    let (event, verdict) = match drift {
        Drift::Within(changed) if device.reenrolments < policy.max_reenrolments.into() => {
            device.fingerprint = MachineFingerprint::of(&proof.tokens);
            device.proposed = None;
            device.state = DeviceState::Active;
            device.reenrolments += 1;
            (format!("enrolled again after a change to: {}", list(&changed)), Ok(()))
        }
        Drift::Within(changed) | Drift::Past(changed) => {
            device.proposed = Some(MachineFingerprint::of(&proof.tokens));
            device.state = DeviceState::Changed;
            (
                format!("awaits approval after a change to: {}", list(&changed)),
                Err(Decline::DeviceUnapproved),
            )
        }
        Drift::None if had_wrong_pins => ("right PIN".into(), Ok(())),
        Drift::None => return Ok(Ok(())),
        Drift::OtherMachine => return Ok(Err(Decline::OtherMachine)),
    };
    device.save(database, &event, now).await.map(|()| verdict)
}
