//! The `[issuer]` section.

use jiff::tz::TimeZone;
use obol_protocol::groups::{ListedMerchant, WebLink};
use obol_protocol::kerberos::Principal;
use obol_protocol::name::CredentialType;
use obol_protocol::name::Group;
use obol_protocol::offer::GroupPatterns;
use obol_protocol::text::Text;
use serde::{Deserialize, Deserializer};
use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU16;
use std::path::PathBuf;

/// The `[issuer]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IssuerConfig {
    /// How long a credential lasts.
    pub(crate) credential_hours: NonZeroU16,
    /// The zone in which a membership's last day ends.
    #[serde(with = "jiff::fmt::serde::tz::required")]
    pub(crate) time_zone: TimeZone,
    /// For a member with a date in the claim `born`, it states `age_over_N` for each of these.
    pub(crate) ages: BTreeSet<u8>,
    /// The types of credential that it signs besides the usual one, and the groups that get each.
    pub(crate) types: BTreeMap<CredentialType, GroupPatterns>,
    /// The Kerberos realms whose people may join a group.
    #[serde(rename = "campus")]
    pub(crate) campuses: Vec<CampusConfig>,
    /// The merchants that honour it, which wallets show to its members.
    #[serde(deserialize_with = "listed_merchants")]
    pub(crate) honoured_at: Vec<ListedMerchant>,
}

/// One `[[issuer.campus]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CampusConfig {
    /// The keytab that the realm's administrator made for this issuer.
    pub(crate) keytab: PathBuf,
    /// The issuer's name in that realm, if the keytab has several.
    pub(crate) service: Option<Principal>,
    /// The group that its people join.
    pub(crate) group: Group,
    /// For how many days after the day of joining. With none, for good.
    pub(crate) days: Option<NonZeroU16>,
}

impl Default for IssuerConfig {
    fn default() -> Self {
        Self {
            credential_hours: NonZeroU16::new(24).expect("it is not zero"),
            time_zone: TimeZone::UTC,
            ages: BTreeSet::new(),
            types: BTreeMap::new(),
            campuses: Vec::new(),
            honoured_at: Vec::new(),
        }
    }
}

/// Reads `[[issuer.honoured_at]]`. Unlike a reply, it may have no unknown key.
fn listed_merchants<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<ListedMerchant>, D::Error> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Entry {
        name: Text,
        url: WebLink,
    }
    let entries = Vec::<Entry>::deserialize(input)?.into_iter();
    let merchants: Vec<_> =
        entries.map(|Entry { name, url }| ListedMerchant { name, url }).collect();
    ListedMerchant::check_all(&merchants).map_err(serde::de::Error::custom)?;
    Ok(merchants)
}
