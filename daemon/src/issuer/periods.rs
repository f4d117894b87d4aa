//! The paid periods of one grant, and how they close up when one is taken out.

use obol_protocol::time::Time;

/// The time that one order added.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PaidPeriod {
    pub(super) starts: Time,
    pub(super) ends: Time,
}

/// Moves the periods forward until none leaves a gap, and returns when the grant then ends.
///
/// They are in order, and none is over. Each keeps its length. `covered_until` is now, or the end of
/// her free time if that is later: no paid time is moved to where she is a member anyway.
pub(super) fn close_up<'a>(
    periods: impl IntoIterator<Item = &'a mut PaidPeriod>,
    mut covered_until: Time,
) -> Time {
    for period in periods {
        if period.starts > covered_until {
            let length = period.ends.distance(period.starts);
            *period = PaidPeriod { starts: covered_until, ends: covered_until + length };
        }
        covered_until = covered_until.max(period.ends);
    }
    covered_until
}

#[cfg(test)]
mod tests {
    use super::*;

    fn closed(periods: &[(i64, i64)], covered_until: i64) -> (Vec<(i64, i64)>, i64) {
        let period =
            |&(starts, ends): &(i64, i64)| PaidPeriod { starts: starts.into(), ends: ends.into() };
        let mut periods: Vec<_> = periods.iter().map(period).collect();
        let ends = close_up(&mut periods, covered_until.into());
        (periods.iter().map(|it| (it.starts.unix(), it.ends.unix())).collect(), ends.unix())
    }

    #[test]
    fn later_periods_move_up_whole_and_a_running_one_stays() {
        assert_eq!(closed(&[], 10), (vec![], 10));
        assert_eq!(closed(&[(30, 60), (60, 67)], 10), (vec![(10, 40), (40, 47)], 47));
        assert_eq!(closed(&[(0, 30), (60, 90)], 10), (vec![(0, 30), (30, 60)], 60));
    }

    #[test]
    fn free_time_is_kept_and_swallows_no_paid_time() {
        assert_eq!(closed(&[(0, 30)], 41), (vec![(0, 30)], 41));
        assert_eq!(closed(&[(41, 71)], 41), (vec![(41, 71)], 71));
        assert_eq!(closed(&[(30, 60)], 8), (vec![(8, 38)], 38));
    }
}
