//! What a machine is known by.

use crate::crypto::{Digest, MachineTag, Secret, hash_password};
use crate::name::Person;

/// What a machine-bound passport is wrapped under here.
pub struct MachineSecret {
    pub(super) secret: Secret,
    pub(super) is_from_file: bool,
}

impl MachineSecret {
    /// From the machine's stable identifier.
    pub fn from_identifier(identifier: &str) -> Self {
        Self { secret: hash_password("obol machine", identifier), is_from_file: false }
    }

    /// From a key file.
    pub fn from_file(secret: Secret) -> Self {
        Self { secret, is_from_file: true }
    }

    /// What an authority may know the machine by. It opens nothing, and differs for each owner.
    pub fn tag(&self, owner: &Person) -> MachineTag {
        MachineTag(Digest(*self.secret.derive(owner.as_str()).expose()))
    }
}
