//! The `[authority]` section.

use std::num::NonZeroU16;
use std::path::PathBuf;

use obol_protocol::address::ServerUrl;
use obol_protocol::name::{ClaimName, DomainPattern, Group, ServerName};
use serde::Deserialize;

/// The `[authority]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AuthorityConfig {
    /// The realm of its people.
    pub(crate) realm: ServerName,
    /// The CA's certificate, and then any above it.
    pub(crate) ca_certificate: PathBuf,
    /// The CA's key.
    pub(crate) ca_key: PathBuf,
    /// Where it writes its CRL.
    pub(crate) crl: PathBuf,
    /// How long a CRL lasts. A running authority renews it when half of that has passed.
    pub(crate) crl_days: NonZeroU16,
    /// How long an invitation lasts.
    #[serde(default = "count::<7>")]
    pub(crate) invitation_days: NonZeroU16,
    /// How long the certificate of someone who enrolled lasts.
    #[serde(default = "count::<365>")]
    pub(crate) certificate_days: NonZeroU16,
    /// How many wrong secrets may be tried for one name in a day.
    #[serde(default = "count::<5>")]
    pub(crate) max_guesses: NonZeroU16,
    /// The group under which it states the attributes of those whom it enrols.
    #[serde(default = "default_group")]
    pub(crate) group: Group,
    /// The bank that a new wallet uses unless it is told another.
    pub(crate) bank: Option<ServerUrl>,
    /// Makes it sign and keep passports.
    pub(crate) passports: Option<PassportsConfig>,
    /// The servers that may invite people.
    #[serde(default, rename = "registrar")]
    pub(crate) registrars: Vec<RegistrarConfig>,
}

/// One `[[authority.registrar]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RegistrarConfig {
    /// The name in its certificate.
    pub(crate) name: ServerName,
    /// The realms whose people it may invite.
    pub(crate) realms: Vec<DomainPattern>,
}

/// The `[authority.passports]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PassportsConfig {
    /// The file of the key that the kept keys are encrypted under.
    pub(crate) key: PathBuf,
    /// How long a passport binds new goods before it must be renewed.
    pub(crate) days: NonZeroU16,
    /// What an owner must state before a passport is bound to her.
    pub(crate) fields: Vec<ClaimName>,
    /// How often one passport is reissued.
    pub(crate) max_reissues: u16,
    /// How many machine keys one user passport may hold.
    pub(crate) max_added: u8,
    /// Whether a machine-bound passport is reissued at all.
    pub(crate) reissue_machine_keys: bool,
    /// Whether its key may be added to a user passport.
    pub(crate) add_machine_keys: bool,
    /// How many machines one person's keys may go to before she is reported.
    pub(crate) usual_machines: u16,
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
