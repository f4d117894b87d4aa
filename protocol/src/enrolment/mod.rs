//! Enrolment: from an invitation to a certificate, and from one certificate to the next.

mod archive;
mod invitation;

use serde::{Deserialize, Serialize};

pub use archive::{ArchiveRound, FinalArchive, derive_key, hash_secret};
pub use invitation::{ENROL_ROUTE, Invitation};

use crate::address::ServerUrl;
use crate::call::Call;
use crate::credential::Claims;
use crate::crypto::{KeyId, Recipient, Secret};
use crate::encoding::Blob;
use crate::name::{ClaimName, Group, Person};
use crate::time::Time;

/// `GET` answers with the root that an invitation's fingerprint names.
pub const ROOT_ROUTE: &str = "/.well-known/obol/root.pem";
/// The claim that holds a date of birth, from which an issuer can state an age.
pub const BIRTH_CLAIM: &str = "born";

/// One round of a registrar's provisioning.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProvisionRequest {
    /// Who is to be enrolled.
    pub name: Person,
    /// What is known of her. A later round's value replaces an earlier one's.
    pub attributes: Claims,
    /// Which round this is.
    pub step: Step,
    /// Whether another follows. Until the last, the invitation does not work.
    pub more: bool,
}

/// Who began an enrolment, or that it has begun.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    /// The registrar begins, and the invitation holds the enrolment's secret.
    Invite,
    /// The user began, with this public key. Her wallet already has the secret.
    Answer(Recipient),
    /// A later round.
    Continue,
}

impl Call for ProvisionRequest {
    const OPERATION: &'static str = "authority.provision";
    type Reply = Provisioned;
}

/// The answer to a round.
#[derive(Debug, Serialize, Deserialize)]
pub struct Provisioned {
    /// It comes with the first round only, since the authority does not keep its secret.
    pub invitation: Option<Invitation>,
    /// When the invitation stops working.
    pub expires: Time,
}

/// Uses an invitation to get a certificate.
#[derive(Debug, Serialize, Deserialize)]
pub struct EnrolRequest {
    /// The enrolment's secret.
    pub code: Secret,
    /// Made once by the wallet. Only with the same one can a used invitation be finished.
    pub attempt: Secret,
    /// The key to certify.
    pub key: KeySource,
    /// Whom the wallet expects it to be for. Someone else's invitation is refused, and stays unused.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<Person>,
}

/// Where an identity's key comes from.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KeySource {
    /// The device made it. This is a certificate request in DER.
    Device(Blob),
    /// Both sides derive it from this [`hash_secret`] and the authority's seed.
    Derived(Secret),
}

impl Call for EnrolRequest {
    const OPERATION: &'static str = "authority.enrol";
    type Reply = Enrolled;
}

/// A new identity, or one that has come back.
#[derive(Debug, Serialize, Deserialize)]
pub struct Enrolled {
    /// Its certificates in PEM.
    pub chain: String,
    /// The seed of a derived key.
    pub seed: Option<Secret>,
    /// The bank that the authority suggests.
    pub bank: Option<ServerUrl>,
    /// The group under which the authority states her attributes, and their names.
    pub attributes: Option<(Group, Vec<ClaimName>)>,
}

/// Asks for a new certificate for a key that the caller enrolled.
#[derive(Debug, Serialize, Deserialize)]
pub struct RenewRequest {
    /// The [`crate::trust::Certificate::key_id`] of the one that she has.
    #[serde(rename = "key")]
    pub key_id: KeyId,
}

impl Call for RenewRequest {
    const OPERATION: &'static str = "authority.renew";
    type Reply = Renewed;
}

/// The latest certificate for a key.
#[derive(Debug, Serialize, Deserialize)]
pub struct Renewed {
    /// It and the CAs above it, in PEM.
    pub chain: String,
}

/// Whether the last third of something's life has come.
pub fn is_due_for_renewal(begins: Time, ends: Time, now: Time) -> bool {
    now >= ends - ends.distance(begins) / 3
}
