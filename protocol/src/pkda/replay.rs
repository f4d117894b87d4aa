use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use crate::crypto::Digest;
use crate::limits::Limits;
use crate::name::Name;
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// One identity may hold this many entries for each that is still free. So it can take most of an
/// idle cache, and never the last of it.
const HELD_PER_FREE: usize = 8;

/// Stands for an identity: the start of its name's digest.
pub(super) type Sender = [u8; 16];

pub(super) fn sender(name: &Name) -> Sender {
    shorten(Digest::of(name.as_str().as_bytes()))
}

pub(super) fn shorten(digest: Digest) -> [u8; 16] {
    *digest.0.first_chunk().expect("it is longer")
}

/// Remembers each call for as long as its authenticator's time would be accepted.
#[derive(Default)]
pub struct ReplayCache(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    /// A replay has the time of its original, so one second's set is all that is searched.
    by_second: BTreeMap<Time, Second>,
    by_sender: HashMap<Sender, usize>,
    entries: usize,
    /// The latest second that was dropped. It stays refused even if the clock is set back.
    forgotten: Option<Time>,
}

#[derive(Default)]
struct Second {
    ids: HashSet<[u8; 16]>,
    by_sender: HashMap<Sender, usize>,
}

impl ReplayCache {
    /// Admits a call once. A full cache refuses new calls and forgets nothing.
    pub(super) fn admit(
        &self,
        id: [u8; 16],
        sender: Sender,
        sent: Time,
        now: Time,
        limits: &Limits,
    ) -> Result<(), Refusal> {
        if sent.distance(now) > limits.max_skew() {
            return Err(Refusal::skew(sent, now));
        }
        let seen = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some(oldest) = seen.by_second.first_entry()
            && *oldest.key() < now - limits.max_skew()
        {
            let (second, calls) = oldest.remove_entry();
            seen.entries -= calls.ids.len();
            for (sender, count) in calls.by_sender {
                match seen.by_sender.get_mut(&sender) {
                    Some(held) if *held > count => *held -= count,
                    _ => drop(seen.by_sender.remove(&sender)),
                }
            }
            seen.forgotten = Some(second);
        }
        if seen.forgotten >= Some(sent) {
            let why = format!(
                "the server's clock was set back to {now}, so it cannot tell a replay; try later"
            );
            return Err(Refusal::new(Code::Skew, why));
        }
        if seen.by_second.get(&sent).is_some_and(|calls| calls.ids.contains(&id)) {
            return Err(Refusal::new(Code::Replay, "this call was already received"));
        }
        let free = limits.max_replay_entries.saturating_sub(seen.entries);
        if free == 0 {
            return Err(Refusal::new(
                Code::Busy,
                "the replay cache is full (max_replay_entries); try later",
            ));
        }
        let held = seen.by_sender.entry(sender).or_default();
        if *held >= free.saturating_mul(HELD_PER_FREE) {
            let why = "your share of the replay cache is full (max_replay_entries); try later";
            return Err(Refusal::new(Code::Busy, why));
        }
        *held += 1;
        let calls = seen.by_second.entry(sent).or_default();
        calls.ids.insert(id);
        *calls.by_sender.entry(sender).or_default() += 1;
        seen.entries += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::NOW;

    #[test]
    fn a_full_cache_refuses_until_old_calls_age_out() {
        let cache = ReplayCache::default();
        let limits = Limits { max_replay_entries: 2, ..Limits::default() };
        let admit = |id, sent: i64, now: i64| {
            cache
                .admit([id; 16], [0; 16], (NOW + sent).into(), (NOW + now).into(), &limits)
                .map_err(|no| no.code)
        };
        assert_eq!(
            [admit(1, 0, 0), admit(2, 0, 0), admit(3, 0, 0)],
            [Ok(()), Ok(()), Err(Code::Busy)]
        );
        assert_eq!(admit(1, 0, 300), Err(Code::Replay));
        assert_eq!(admit(1, 0, 301), Err(Code::Skew));
        assert_eq!(admit(3, 301, 301), Ok(()));
        assert_eq!(admit(1, 0, 10), Err(Code::Skew), "a clock set back revives no call");
    }

    #[test]
    fn one_sender_leaves_room_for_others_and_gets_its_share_back() {
        let cache = ReplayCache::default();
        let limits = Limits { max_replay_entries: 90, ..Limits::default() };
        let admitted = |sender, at: i64| {
            let now = (NOW + at).into();
            let id = crate::crypto::random;
            (0..100).filter(|_| cache.admit(id(), [sender; 16], now, now, &limits).is_ok()).count()
        };
        assert_eq!(
            [admitted(1, 0), admitted(2, 0), admitted(1, 300), admitted(1, 301)],
            [80, 9, 0, 80]
        );
    }
}
