//! A server's own secrets, and when each is used and forgotten.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sealing::SealingKey;
use crate::crypto::aead::{open_box, seal_box};
use crate::crypto::{SealingKeyId, Secret, Wiped};
use crate::encoding::{Blob, Invalid, from_json, to_json};
use crate::kerberos::{EncryptionType, Key};
use crate::time::Time;

const DAY_SECONDS: i64 = 86_400;
/// How long after its day a sealing key still works, for cached copies and for slow clocks.
const SEALING_GRACE: Duration = Duration::from_secs(3600);

/// How long tickets last, which decides how long keys are kept.
#[derive(Clone, Copy, Debug)]
pub struct TicketPolicy {
    /// The life of a ticket.
    pub lifetime: Duration,
    /// The encryption type of new ticket keys, and the preferred one for session keys.
    pub enctype: EncryptionType,
}

impl TicketPolicy {
    /// The generations that a server needs at `now`. Tomorrow's is among them, so that every node
    /// has it before any node uses it.
    pub fn generations(&self, now: Time) -> RangeInclusive<u32> {
        version_at(now - self.lifetime - SEALING_GRACE)..=version_at(now) + 1
    }

    /// The oldest generation whose sealing key may still be in use.
    pub fn oldest_sealing(&self, now: Time) -> u32 {
        version_at(now - SEALING_GRACE)
    }
}

impl Default for TicketPolicy {
    fn default() -> Self {
        Self { lifetime: Duration::from_secs(10 * 3600), enctype: EncryptionType::default() }
    }
}

/// The secrets of one day, as they are stored.
#[derive(Clone, Debug)]
pub struct Generation {
    /// The number of the UTC day since 1970. It is also the ticket key's `kvno`.
    pub version: u32,
    /// Encrypts tickets.
    pub ticket_key: Key,
    /// Encrypts what a server hands out only to get it back: quotes and deliveries.
    pub token_key: Secret,
    /// Gives the sealing key. It is deleted first, so that recorded exchanges stay closed.
    pub sealing_seed: Option<Secret>,
}

impl Generation {
    /// Makes random secrets for the day with this number.
    pub fn generate(version: u32, enctype: EncryptionType) -> Self {
        let token_key = Secret::generate();
        let sealing_seed = Some(Secret::generate());
        Self { version, ticket_key: Key::generate(enctype), token_key, sealing_seed }
    }
}

/// The generations that a server holds.
pub struct Keyring {
    today: usize,
    generations: Vec<(Generation, Option<SealingKey>)>,
}

impl Keyring {
    /// Takes the stored generations, among which today's must be.
    pub fn new(generations: Vec<Generation>, now: Time) -> Result<Self, Invalid> {
        let is_today =
            |kept: &Generation| kept.version == version_at(now) && kept.sealing_seed.is_some();
        let today = generations.iter().position(is_today);
        let today = today.ok_or_else(|| Invalid::new("today's keys are missing"))?;
        let expand = |generation: Generation| {
            let sealing = generation.sealing_seed.as_ref().map(SealingKey::from_seed);
            (generation, sealing)
        };
        Ok(Self { today, generations: generations.into_iter().map(expand).collect() })
    }

    /// Whether `now` is still the day that the keyring was loaded for.
    pub fn is_current(&self, now: Time) -> bool {
        self.today().version == version_at(now)
    }

    /// The generation that new tickets and tokens are under.
    pub fn today(&self) -> &Generation {
        &self.generations[self.today].0
    }

    /// Every generation that is kept.
    pub fn generations(&self) -> impl Iterator<Item = &Generation> {
        self.generations.iter().map(|(kept, _)| kept)
    }

    pub(super) fn generation(&self, version: u32) -> Option<&Generation> {
        self.generations().find(|kept| kept.version == version)
    }

    /// Today's sealing key, and when it ends.
    pub(super) fn sealing_key(&self) -> (&SealingKey, Time) {
        let (generation, key) = &self.generations[self.today];
        (key.as_ref().expect("checked when the keyring was made"), sealing_expiry(generation))
    }

    pub(super) fn find_sealing_key(&self, id: &SealingKeyId, now: Time) -> Option<&SealingKey> {
        let live =
            self.generations.iter().filter(|(generation, _)| now < sealing_expiry(generation));
        live.filter_map(|(_, key)| key.as_ref()).find(|key| key.id == *id)
    }

    /// Encrypts state for a client to carry, so that any node can serve the next step.
    pub(crate) fn seal_token<T: Serialize>(&self, label: &str, state: &T) -> Blob {
        let today = self.today();
        let sealed = seal_box(today.token_key.expose(), label, &[], &Wiped::from(to_json(state)));
        Blob([&today.version.to_be_bytes()[..], &sealed].concat())
    }

    pub(crate) fn open_token<T: DeserializeOwned>(&self, label: &str, token: &Blob) -> Option<T> {
        let (version, sealed) = token.0.split_first_chunk()?;
        let key = &self.generation(u32::from_be_bytes(*version))?.token_key;
        from_json(&open_box(key.expose(), label, &[], sealed)?).ok()
    }
}

fn version_at(time: Time) -> u32 {
    u32::try_from(time.unix() / DAY_SECONDS).expect("a Time lies before the year 10000")
}

fn sealing_expiry(generation: &Generation) -> Time {
    Time::from_unix((i64::from(generation.version) + 1) * DAY_SECONDS) + SEALING_GRACE
}
