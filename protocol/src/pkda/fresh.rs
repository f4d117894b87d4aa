//! The operations for which a ticket alone is not enough.
//!
//! A ticket lasts for hours and lies in files, so holding one does not show that the caller has her
//! key. Signing its request did. So an operation that changes an account, and carries no signature
//! of its own, takes only a ticket that was signed for a moment ago and has never left memory.

use std::time::Duration;

use super::caller::OpenedTicket;
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// They are named here, since the modules that define their calls are built on this one.
const NEED_FRESH_TICKET: [&str; 7] = [
    "authority.provision",
    "authority.passport",
    "bank.dispute",
    "bank.enrol_device",
    "bank.redeem",
    "bank.refund",
    "bank.welcome",
];

/// Clients from before [`TicketStorage`] store tickets without saying so. This bounds the theft of
/// those tickets.
const FRESH_FOR: Duration = Duration::from_secs(120);

/// What a client says, under its signature, that it will do with a ticket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TicketStorage {
    /// It may store the ticket, or hand it to another program.
    Kept,
    /// The ticket stays in the memory that holds the private key.
    InMemory,
}

impl TicketStorage {
    /// The kind of ticket to make an operation under.
    pub fn for_operation(operation: &str) -> Self {
        if NEED_FRESH_TICKET.contains(&operation) { Self::InMemory } else { Self::Kept }
    }
}

/// The refusal is `Stale`, because every client answers that by signing for a new ticket.
pub(super) fn check(operation: &str, ticket: &OpenedTicket, now: Time) -> Result<(), Refusal> {
    let is_fresh = !ticket.is_kept && now <= ticket.issued + FRESH_FOR;
    if !is_fresh && TicketStorage::for_operation(operation) == TicketStorage::InMemory {
        return Err(Refusal::new(Code::Stale, "this call needs a new ticket that is not kept"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::NEED_FRESH_TICKET;
    use crate::call::Call;
    use crate::device::EnrolDeviceRequest;
    use crate::enrolment::ProvisionRequest;
    use crate::passport::PassportRequest;
    use crate::payment::{DisputeRequest, RedeemRequest, RefundRequest, WelcomeRequest};

    #[test]
    fn the_operations_are_spelt_as_their_calls_spell_them() {
        let operations = [
            ProvisionRequest::OPERATION,
            PassportRequest::OPERATION,
            DisputeRequest::OPERATION,
            EnrolDeviceRequest::OPERATION,
            RedeemRequest::OPERATION,
            RefundRequest::OPERATION,
            WelcomeRequest::OPERATION,
        ];
        assert_eq!(NEED_FRESH_TICKET, operations);
    }
}
