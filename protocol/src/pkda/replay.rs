use std::collections::{BTreeMap, HashSet};
use std::sync::{Mutex, PoisonError};

use crate::limits::Limits;
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// Remembers each call for as long as its authenticator's time would be accepted.
#[derive(Default)]
pub struct ReplayCache(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    /// A replay has the time of its original, so one second's set is all that is searched.
    by_second: BTreeMap<Time, HashSet<[u8; 16]>>,
    entries: usize,
    /// The latest second that was dropped. It stays refused even if the clock is set back.
    forgotten: Option<Time>,
}

impl ReplayCache {
    /// Admits a call once. A full cache refuses new calls and forgets nothing.
    pub(super) fn admit(
        &self,
        id: [u8; 16],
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
            let (second, ids) = oldest.remove_entry();
            seen.entries -= ids.len();
            seen.forgotten = Some(second);
        }
        if seen.forgotten >= Some(sent) {
            let why = format!(
                "the server's clock was set back to {now}, so it cannot tell a replay; try later"
            );
            return Err(Refusal::new(Code::Skew, why));
        }
        if seen.by_second.get(&sent).is_some_and(|ids| ids.contains(&id)) {
            return Err(Refusal::new(Code::Replay, "this call was already received"));
        }
        if seen.entries >= limits.max_replay_entries {
            return Err(Refusal::new(
                Code::Busy,
                "the replay cache is full (max_replay_entries); try later",
            ));
        }
        seen.by_second.entry(sent).or_default().insert(id);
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
        let (cache, limits) =
            (ReplayCache::default(), Limits { max_replay_entries: 2, ..Limits::default() });
        let admit = |id, sent: i64, now: i64| {
            cache
                .admit([id; 16], (NOW + sent).into(), (NOW + now).into(), &limits)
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
}
