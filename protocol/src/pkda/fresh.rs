//! The operations for which a ticket alone is not enough.
//!
//! A ticket lasts for hours and lies in files, so holding one does not show that the caller has her
//! key. Signing its request did. So an operation that changes an account, and carries no signature
//! of its own, takes only a ticket that was signed for a moment ago and has never left memory.

use std::time::Duration;

use super::Call;
use super::caller::OpenedTicket;
use crate::device::EnrolDeviceRequest;
use crate::enrolment::ProvisionRequest;
use crate::passport::PassportRequest;
use crate::payment::{DisputeRequest, RedeemRequest, RefundRequest, WelcomeRequest};
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// Clients from before [`Custody`] store tickets without saying so. This bounds the theft of those.
const FRESH_FOR: Duration = Duration::from_secs(120);

/// What a client says, under its signature, that it will do with a ticket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Custody {
    /// It may store the ticket, or hand it to another program.
    Kept,
    /// The ticket stays in the memory that holds the private key.
    InMemory,
}

impl Custody {
    /// The kind of ticket to make an operation under.
    pub fn for_operation(operation: &str) -> Self {
        match operation {
            EnrolDeviceRequest::OPERATION
            | WelcomeRequest::OPERATION
            | RedeemRequest::OPERATION
            | RefundRequest::OPERATION
            | DisputeRequest::OPERATION
            | PassportRequest::OPERATION
            | ProvisionRequest::OPERATION => Self::InMemory,
            _ => Self::Kept,
        }
    }
}

/// The refusal is `Stale`, because every client answers that by signing for a new ticket.
pub(super) fn check(operation: &str, ticket: &OpenedTicket, now: Time) -> Result<(), Refusal> {
    let is_fresh = !ticket.is_kept && now <= ticket.issued + FRESH_FOR;
    if !is_fresh && Custody::for_operation(operation) == Custody::InMemory {
        return Err(Refusal::new(Code::Stale, "this call needs a new ticket that is not kept"));
    }
    Ok(())
}
