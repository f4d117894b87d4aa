//! DER that is read in place, for what every call carries and for the exact bytes that PKINIT signs.
//!
//! `rasn` copies each field. Reading one call's `AP-REQ` and authenticator takes it 11,300
//! instructions, and this reader 2,900 (rasn 0.30, a ticket of 700 bytes, callgrind over 1,000
//! reads in an optimised build). `rasn` still reads the inside of a ticket, which is opened once
//! and remembered, and the tests check each against the other.

use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::crypto::Wiped;
use crate::time::Time;

pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const BIT_STRING: u8 = 0x03;
pub(crate) const OCTET_STRING: u8 = 0x04;
pub(crate) const OBJECT_IDENTIFIER: u8 = 0x06;
pub(crate) const GENERALIZED_TIME: u8 = 0x18;
pub(crate) const GENERAL_STRING: u8 = 0x1b;
pub(crate) const SEQUENCE: u8 = 0x30;
pub(crate) const SET: u8 = 0x31;
pub(crate) const APPLICATION: u8 = 0x60;
pub(crate) const CONTEXT: u8 = 0xa0;

/// The elements that are left to read. Whatever is not as expected gives `None`.
#[derive(Clone, Copy)]
pub(crate) struct DerReader<'a>(pub(crate) &'a [u8]);

impl<'a> DerReader<'a> {
    /// The fields of `[APPLICATION number] SEQUENCE`, which must be all of `der`.
    pub(crate) fn of_message(der: &'a [u8], number: u8) -> Option<Self> {
        Self(Self(der).only(APPLICATION | number)?).only(SEQUENCE).map(Self)
    }

    /// The content of the next element.
    pub(crate) fn next(&mut self, tag: u8) -> Option<&'a [u8]> {
        // DER allows only the shortest form of a length (X.690 section 10.1).
        let (length, rest) = match *self.0.strip_prefix(&[tag])? {
            [short @ 0..=0x7f, ref rest @ ..] => ([0, 0, 0, short], rest),
            [0x81, low @ 0x80..=0xff, ref rest @ ..] => ([0, 0, 0, low], rest),
            [0x82, high @ 1..=0xff, low, ref rest @ ..] => ([0, 0, high, low], rest),
            [0x83, top @ 1..=0xff, high, low, ref rest @ ..] => ([0, top, high, low], rest),
            _ => return None,
        };
        let (content, rest) = rest.split_at_checked(u32::from_be_bytes(length) as usize)?;
        self.0 = rest;
        Some(content)
    }

    /// The next element, with its tag and length.
    pub(crate) fn whole(&mut self, tag: u8) -> Option<&'a [u8]> {
        let before = self.0;
        self.next(tag).map(|_| &before[..before.len() - self.0.len()])
    }

    /// The content of each element that is left.
    pub(crate) fn each(mut self, tag: u8) -> Option<Vec<&'a [u8]>> {
        let contents = std::iter::from_fn(|| self.next(tag)).collect();
        self.end().map(|()| contents)
    }

    /// The content of the last element, which must be the next.
    pub(crate) fn only(mut self, tag: u8) -> Option<&'a [u8]> {
        self.next(tag).filter(|_| self.0.is_empty())
    }

    /// The content of the element inside `[number]`.
    pub(crate) fn field(&mut self, number: u8, tag: u8) -> Option<&'a [u8]> {
        Self(self.next(CONTEXT | number)?).only(tag)
    }

    pub(crate) fn has(&self, number: u8) -> bool {
        self.0.first() == Some(&(CONTEXT | number))
    }

    pub(crate) fn integer(&mut self, number: u8) -> Option<i64> {
        match *self.field(number, INTEGER)? {
            // Empty, or with a byte to spare (X.690 section 8.3.2).
            [] | [0, 0..=0x7f, ..] | [0xff, 0x80..=0xff, ..] => None,
            [first, ref rest @ ..] => (rest.len() < 8).then(|| {
                rest.iter()
                    .fold(first.cast_signed().into(), |sum, byte| sum << 8 | i64::from(*byte))
            }),
        }
    }

    pub(crate) fn time(&mut self, number: u8) -> Option<Time> {
        let digits = self.field(number, GENERALIZED_TIME)?.strip_suffix(b"Z")?;
        let digits: [u8; 14] =
            digits.try_into().ok().filter(|_| digits.iter().all(u8::is_ascii_digit))?;
        let pair = |at: usize| ((digits[at] - b'0') * 10 + (digits[at + 1] - b'0')).cast_signed();
        let year = i16::from(pair(0)) * 100 + i16::from(pair(2));
        let civil = DateTime::new(year, pair(4), pair(6), pair(8), pair(10), pair(12), 0).ok()?;
        Offset::UTC.to_timestamp(civil).ok().map(Time::from)
    }

    pub(crate) fn end(self) -> Option<()> {
        self.0.is_empty().then_some(())
    }
}

/// An element whose content is the parts, one after another.
pub(crate) fn element(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    nested(&[tag], parts)
}

/// `[number]` around one element.
pub(crate) fn field(number: u8, tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    nested(&[CONTEXT | number, tag], parts)
}

/// `[APPLICATION number] SEQUENCE`.
pub(crate) fn message(number: u8, fields: &[&[u8]]) -> Vec<u8> {
    nested(&[APPLICATION | number, SEQUENCE], fields)
}

/// Each tag's element holds the next one's, and the last holds the parts. They are copied once.
fn nested(tags: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    let content_bytes: usize = parts.iter().map(|part| part.len()).sum();
    let mut der = Vec::with_capacity(tags.len() * (2 + size_of::<usize>()) + content_bytes);
    // The headers are written backwards, since each length covers those inside it.
    for tag in tags.iter().rev() {
        let length = der.len() + content_bytes;
        let digits = (usize::BITS - (length | 1).leading_zeros()).div_ceil(8) as u8;
        der.extend_from_slice(&length.to_le_bytes()[..digits.into()]);
        der.extend((length >= 0x80).then_some(0x80 | digits));
        der.push(*tag);
    }
    der.reverse();
    parts.iter().for_each(|part| der.extend_from_slice(part));
    der
}

pub(crate) fn integer(number: u8, value: i64) -> Vec<u8> {
    let spare_bits = if value < 0 { value.leading_ones() } else { value.leading_zeros() } - 1;
    field(number, INTEGER, &[&value.to_be_bytes()[spare_bits as usize / 8..]])
}

/// An integer that is never negative, from its big-endian bytes.
pub(crate) fn unsigned(bytes: &[u8]) -> Vec<u8> {
    let digits = &bytes[bytes.iter().take_while(|byte| **byte == 0).count()..];
    let needs_zero = digits.first().is_none_or(|first| *first >= 0x80);
    element(INTEGER, &[&[0][..needs_zero.into()], digits])
}

/// The shape of a `PA-DATA`, an `EncryptionKey` and the like: a number, then an octet string.
pub(crate) fn typed(first_field: u8, kind: i64, data: &[u8]) -> Wiped {
    let data = Wiped::from(field(first_field + 1, OCTET_STRING, &[data]));
    element(SEQUENCE, &[&integer(first_field, kind), &data]).into()
}

pub(crate) fn time(number: u8, time: Time) -> Vec<u8> {
    let civil = Offset::UTC.to_datetime(time.timestamp());
    let century = (civil.year() / 100) as i8;
    let year = (civil.year() % 100) as i8;
    let pairs =
        [century, year, civil.month(), civil.day(), civil.hour(), civil.minute(), civil.second()];
    let digits = pairs.map(i8::cast_unsigned).map(|pair| [b'0' + pair / 10, b'0' + pair % 10]);
    field(number, GENERALIZED_TIME, &[digits.as_flattened(), b"Z"])
}

#[cfg(test)]
mod tests {
    use rasn::types::OctetString;

    use super::super::wire::{to_der, to_kerberos_time};
    use super::*;

    fn tagged(inner: &[u8]) -> Vec<u8> {
        element(CONTEXT, &[inner])
    }

    #[test]
    fn lengths_integers_and_times_are_those_of_rasn() {
        for length in [0, 1, 127, 128, 255, 256, 65_535, 65_536] {
            let content = vec![7; length];
            let theirs = to_der(&OctetString::from(content.clone()));
            assert_eq!(element(OCTET_STRING, &[&content]), theirs);
            assert_eq!(DerReader(&theirs).only(OCTET_STRING).unwrap(), content);
        }
        for number in [0, 1, 127, 128, -1, -128, -129, 20_806, u32::MAX.into(), i64::MIN] {
            let theirs = tagged(&to_der(&number));
            assert_eq!(
                (DerReader(&theirs).integer(0), integer(0, number)),
                (Some(number), theirs.clone())
            );
        }
        let mut rng = fastrand::Rng::with_seed(4);
        let last = Time::NEVER.unix();
        for when in (0..200).map(|_| rng.i64(0..last)).chain([0, last]).map(Time::from_unix) {
            let theirs = tagged(&to_der(&to_kerberos_time(when)));
            assert_eq!((DerReader(&theirs).time(0), time(0, when)), (Some(when), theirs.clone()));
        }
    }

    #[test]
    fn what_is_not_der_is_refused() {
        let lengths: [&[u8]; 6] =
            [&[4], &[4, 1], &[4, 0x80, 0, 0], &[4, 0x81, 1, 7], &[4, 0x82, 0, 1, 7], &[4, 1, 7, 7]];
        assert!(lengths.iter().all(|der| DerReader(der).only(OCTET_STRING).is_none()));
        for content in [&[][..], &[0, 1], &[0xff, 0x80], &[1; 9]] {
            assert_eq!(DerReader(&field(0, INTEGER, &[content])).integer(0), None);
        }
        for text in ["20300230000000Z", "20300101000000", "20300101000000.5Z", "2030-101000000Z"] {
            assert_eq!(DerReader(&field(0, GENERALIZED_TIME, &[text.as_bytes()])).time(0), None);
        }
    }
}
