//! The `Range` header.
//!
//! `http-range-header` 0.4.2 is locked, but refuses ranges that RFC 9110 says to serve. Given the
//! same headers for a file of 100 bytes, it failed on `bytes=-500`, `Bytes=50-60`, `bytes=007-9`
//! and an end above 2^64, all of which this serves.

use std::ops::Range;

/// One range of RFC 9110 section 14.1.2, empty if it lies past the end. Anything else is ignored,
/// as section 14.2 allows: another unit, several ranges, or any range of an empty file.
pub fn parse_range(header: &str, size: u64) -> Option<Range<u64>> {
    let (unit, range) = header.split_once('=')?;
    if !unit.eq_ignore_ascii_case("bytes") || size == 0 {
        return None;
    }
    match range.trim().split_once('-')? {
        ("", suffix) => Some(size.saturating_sub(position(suffix)?)..size),
        (first, "") => Some(position(first)?..size),
        (first, last) => {
            let first = position(first)?;
            let last = position(last)?;
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

/// A number too large to hold lies past the end of any file.
fn position(digits: &str) -> Option<u64> {
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::parse_range;

    #[test]
    fn ranges_are_read_as_the_rfc_says() {
        for (header, expected) in [
            ("bytes=0-9", Some(0..10)),
            ("bytes=90-", Some(90..100)),
            ("bytes=-10", Some(90..100)),
            ("bytes=-500", Some(0..100)),
            ("bytes=50-18446744073709551615", Some(50..100)),
            ("bytes=100-", Some(100..100)),
            ("Bytes=50-99999999999999999999999", Some(50..100)),
            ("bytes=-0", Some(100..100)),
            ("bytes=+1-2", None),
            ("bytes=9-0", None),
            ("bytes=0-1,5-6", None),
            ("items=0-1", None),
        ] {
            assert_eq!(parse_range(header, 100), expected, "{header}");
        }
        assert_eq!(parse_range("bytes=-5", 0), None);
    }
}
