//! A buyer's request to have her money sent to a real account.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Payee;
use crate::crypto::{Digest, Recipient, Secret};
use crate::device::{DeviceKey, DeviceProof};
use crate::encoding::{Blob, Invalid, V1};
use crate::jws::{Jws, Payload, Unverified};
use crate::money::{Currency, Money};
use crate::name::{Account, Name, ServerName};
use crate::pkda::{Acceptor, Call, Caller};
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::Identity;

const LIFETIME: Duration = Duration::from_secs(10 * 60);

/// Asks how much of an account's balance could be withdrawn now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithdrawableRequest {
    /// An account that the caller holds.
    pub account: Account,
}

impl Call for WithdrawableRequest {
    const OPERATION: &'static str = "bank.withdrawable";
    type Reply = Withdrawable;
}

/// What a holder could withdraw.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Withdrawable {
    /// The most that she may ask for.
    pub amount: Money,
    /// Its currency.
    pub currency: Currency,
    /// Whether she must give her PIN, on an enrolled machine.
    pub needs_pin: bool,
}

/// What she asks for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Withdrawal {
    /// Her own name for it, of up to 200 characters. The same one again withdraws nothing more.
    pub id: String,
    /// The account to take it from.
    pub account: Account,
    /// How much, or else all that can be withdrawn.
    pub amount: Option<Money>,
    /// Where it is to go.
    pub payee: Payee,
}

/// What she signs. A ticket lies in the wallet's files, so it is not enough to send money away.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithdrawalOrder {
    v: V1,
    holder: Name,
    bank: ServerName,
    expires: Time,
    withdrawal: Withdrawal,
}

impl Payload for WithdrawalOrder {
    const TYPE: &'static str = "obol-withdrawal+jws";
}

impl WithdrawalOrder {
    /// An order that `bank` accepts from `holder` for the next ten minutes.
    pub fn new(withdrawal: Withdrawal, holder: Name, bank: ServerName, now: Time) -> Self {
        Self { v: V1, holder, bank, expires: now + LIFETIME, withdrawal }
    }

    /// The call that carries it.
    pub fn sign(&self, holder: &Identity) -> WithdrawRequest {
        WithdrawRequest { order: Jws::sign(self, holder), device: None }
    }
}

/// Takes money out of an account, for the next payout run to send.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithdrawRequest {
    order: Jws,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    device: Option<Blob>,
}

impl Call for WithdrawRequest {
    const OPERATION: &'static str = "bank.withdraw";
    type Reply = Withdrawn;
}

impl WithdrawRequest {
    /// Adds the proof of a PIN and a machine, which is good for this order alone.
    pub fn prove_device(&mut self, device: &DeviceKey, bank: &Recipient) -> Result<(), Invalid> {
        self.device = Some(device.prove(&self.challenge(), bank)?);
        Ok(())
    }

    /// Refuses what the caller has not herself signed, lately, for this bank.
    pub fn verify(
        self,
        caller: &Caller,
        bank: &Acceptor,
        now: Time,
    ) -> Result<VerifiedWithdrawal, Refusal> {
        let signed = Unverified::<WithdrawalOrder>::parse(self.order.as_str())?;
        signed
            .verify(caller.name(), bank.trust(), now)
            .map_err(|cause| Refusal::new(Code::Untrusted, cause))?;
        let order = signed.payload;
        if order.bank != *bank.name() {
            let why = format!("the withdrawal is for {}, and this is {}", order.bank, bank.name());
            return Err(Refusal::new(Code::WrongServer, why));
        }
        if order.holder != *caller.name() {
            return Err(Refusal::new(Code::Forbidden, "the withdrawal is in another's name"));
        }
        if order.expires < now {
            return Err(Refusal::new(Code::Forbidden, "the withdrawal was signed too long ago"));
        }
        Ok(VerifiedWithdrawal { request: self, order })
    }

    fn challenge(&self) -> Digest {
        Digest::of_parts(&[b"obol withdrawal", self.order.as_str().as_bytes()])
    }
}

/// A withdrawal that its holder signed. Only [`WithdrawRequest::verify`] makes one.
pub struct VerifiedWithdrawal {
    request: WithdrawRequest,
    order: WithdrawalOrder,
}

impl VerifiedWithdrawal {
    /// Who signed it.
    pub fn holder(&self) -> &Name {
        &self.order.holder
    }

    /// What she asks for.
    pub fn withdrawal(&self) -> &Withdrawal {
        &self.order.withdrawal
    }

    /// The order as it was received.
    pub fn signed(&self) -> &Jws {
        &self.request.order
    }

    /// The proof of a device, if the request has one that this seed opens.
    pub fn device_proof(&self, seed: &Secret) -> Option<DeviceProof> {
        DeviceProof::open(self.request.device.as_ref()?, seed, &self.request.challenge())
    }
}

/// A withdrawal that the bank has accepted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Withdrawn {
    /// What was taken from the account.
    pub amount: Money,
    /// What the account holds now.
    pub balance: Money,
    /// The currency of both.
    pub currency: Currency,
    /// How far it has come.
    pub state: WithdrawalState,
    /// `false` if an earlier call had made it.
    pub is_new: bool,
}

/// How far a withdrawal has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum WithdrawalState {
    /// The next payout run will send it.
    Waiting,
    /// A payout run has sent it.
    Paid,
    /// The operator refused it, or it came back. The money is in the account again.
    Returned,
    /// A state from a later release.
    #[serde(other)]
    Other,
}
