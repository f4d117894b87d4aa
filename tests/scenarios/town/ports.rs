//! Ports that no other test, in this process or another, will take.

use std::fs::File;
use std::net::TcpStream;

/// Below the range that the system gives to outgoing connections.
const RANGE: std::ops::Range<u16> = 20_000..22_000;

pub struct Port {
    pub number: u16,
    _lock: File,
}

impl Port {
    pub fn reserve() -> Self {
        let locks = std::env::temp_dir().join("obol-test-ports");
        std::fs::create_dir_all(&locks).unwrap();
        let candidates = std::iter::repeat_with(|| fastrand::u16(RANGE)).take(10_000);
        let mut free = candidates.filter_map(|number| {
            let lock = File::create(locks.join(number.to_string())).ok()?;
            lock.try_lock().ok()?;
            // Connecting, not binding: a listener could linger in a child that is being forked.
            TcpStream::connect(("127.0.0.1", number))
                .is_err()
                .then_some(Self { number, _lock: lock })
        });
        free.next().expect("a free port")
    }
}
