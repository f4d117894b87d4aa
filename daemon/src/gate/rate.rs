//! The limit on ticket requests, which cost public-key work before the sender is known.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Mutex, PoisonError};

use obol_protocol::time::Time;

/// More than a node could serve in a second. Further addresses wait for the next.
const MAX_ADDRESSES: usize = 1 << 16;

/// Counts per address within the current second, so it holds at most one second's addresses.
#[derive(Default)]
pub(super) struct RateLimit(Mutex<(Option<Time>, HashMap<IpAddr, u32>)>);

impl RateLimit {
    pub(super) fn allows(&self, address: IpAddr, now: Time, per_second: u32) -> bool {
        // One IPv6 subscriber has a whole /64.
        let network = match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        let (second, counts) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if second.replace(now) != Some(now) {
            counts.clear();
        }
        if counts.len() >= MAX_ADDRESSES && !counts.contains_key(&network) {
            return false;
        }
        let count = counts.entry(network).or_default();
        *count = count.saturating_add(1);
        *count <= per_second
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_network_has_its_own_allowance_each_second() {
        let limit = RateLimit::default();
        let allows = |address: &str, second| {
            limit.allows(address.parse().unwrap(), Time::from_unix(second), 1)
        };
        assert!(allows("127.0.0.1", 1) && allows("127.0.0.2", 1) && allows("::1", 1));
        assert!(!allows("::ffff:127.0.0.1", 1) && !allows("::2", 1));
        assert!(allows("127.0.0.1", 2));
    }

    #[test]
    fn the_table_of_addresses_is_bounded() {
        let limit = RateLimit::default();
        let now = Time::from_unix(1);
        let allows =
            |number: &u32| limit.allows((0x7f00_0000 + number).to_be_bytes().into(), now, 1);
        assert_eq!((0..70_000).filter(allows).count(), MAX_ADDRESSES);
    }
}
