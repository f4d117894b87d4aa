//! The `Range` header: what is served lies inside the item, and is what was asked for.

use obol_protocol::range::parse_range;

use crate::laws::lines;

pub fn seeds() -> Vec<Vec<u8>> {
    lines("bytes=0-9\nbytes=90-\nbytes=-10\nbytes=50-18446744073709551615")
}

pub fn check(input: &[u8]) -> bool {
    let header = &*String::from_utf8_lossy(input);
    let Some(widest) = parse_range(header, u64::MAX) else { return false };
    let (first, last) = header["bytes=".len()..].trim().split_once('-').unwrap();
    let number =
        |digits: &str| (!digits.is_empty()).then(|| u128::from(digits.parse().unwrap_or(u64::MAX)));
    let first = number(first);
    let last = number(last);
    for size in [1, 100, 1 << 36] {
        let served = parse_range(header, size).expect("the size does not decide the syntax");
        assert!(served.is_empty() || served.end <= size);
        let edges = [0, size, served.start, served.end, widest.start, widest.end];
        for byte in edges.into_iter().flat_map(|edge| [edge.saturating_sub(1), edge]) {
            let at = u128::from(byte);
            let size = u128::from(size);
            let is_asked = match first {
                Some(first) => first <= at && last.is_none_or(|last| at <= last),
                None => at + last.unwrap() >= size,
            };
            assert_eq!(served.contains(&byte), is_asked && at < size, "{header:?} at {byte}");
        }
    }
    true
}
