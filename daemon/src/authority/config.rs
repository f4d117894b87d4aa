//! The `[authority]` section.

use std::num::NonZeroU16;
use std::path::PathBuf;

use obol_protocol::address::ServerUrl;
use obol_protocol::name::{ClaimName, DomainPattern, Group, ServerName};
use serde::Deserialize;

/// The `[authority]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct AuthorityConfig {
    /// The realm of its people.
    pub realm: ServerName,
    /// The CA's certificate, and then any above it.
    pub ca_certificate: PathBuf,
    /// The CA's key.
    pub ca_key: PathBuf,
    /// Where it writes its CRL.
    pub crl: PathBuf,
    /// How long a CRL lasts. A running authority renews it when half of that has passed.
    pub crl_days: NonZeroU16,
    /// How long an invitation lasts.
    #[serde(default = "count::<7>")]
    pub invitation_days: NonZeroU16,
    /// How long the certificate of someone who enrolled lasts.
    #[serde(default = "count::<365>")]
    pub certificate_days: NonZeroU16,
    /// How many wrong secrets may be tried for one name in a day.
    #[serde(default = "count::<5>")]
    pub max_guesses: NonZeroU16,
    /// The group under which it states the attributes of those whom it enrols.
    #[serde(default = "default_group")]
    pub group: Group,
    /// The bank that a new wallet uses unless it is told another.
    pub bank: Option<ServerUrl>,
    /// Makes it sign and keep passports.
    pub passports: Option<PassportsConfig>,
    /// The servers that may invite people.
    #[serde(default, rename = "registrar")]
    pub registrars: Vec<RegistrarConfig>,
}

/// One `[[authority.registrar]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RegistrarConfig {
    /// The name in its certificate.
    pub name: ServerName,
    /// The realms whose people it may invite.
    pub realms: Vec<DomainPattern>,
}

/// The `[authority.passports]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PassportsConfig {
    /// The file of the key that the kept keys are encrypted under.
    pub key: PathBuf,
    /// How long a passport binds new goods before it must be renewed.
    pub days: NonZeroU16,
    /// What an owner must state before a passport is bound to her.
    pub fields: Vec<ClaimName>,
    /// How often one passport is reissued.
    pub max_reissues: u16,
    /// How many machine keys one user passport may hold.
    pub max_added: u8,
    /// Whether a machine-bound passport is reissued at all.
    pub reissue_machine_keys: bool,
    /// Whether its key may be added to a user passport.
    pub add_machine_keys: bool,
    /// How many machines one person's keys may go to before she is reported.
    pub usual_machines: u16,
}

impl Default for PassportsConfig {
    fn default() -> Self {
        Self {
            key: "passports.key".into(),
            days: count::<365>(),
            fields: Vec::new(),
            max_reissues: 3,
            max_added: 5,
            reissue_machine_keys: true,
            add_machine_keys: true,
            usual_machines: 2,
        }
    }
}

fn count<const N: u16>() -> NonZeroU16 {
    const { NonZeroU16::new(N).expect("no default is zero") }
}

fn default_group() -> Group {
    "enrolled".parse().expect("it is a group")
}
