//! What must hold of each parser, for any input at all. The fuzz targets share these files.
//!
//! Each law has `seeds()`, inputs that are accepted, and `check(input)`, which panics if the law is
//! broken and otherwise says whether the input was accepted.

pub mod der;
pub mod edit;
pub mod files;
pub mod framing;
pub mod goods;
pub mod kerberos;
pub mod kinit;
pub mod messages;
pub mod scene;
pub mod signed;
pub mod text;
pub mod urls;
pub mod words;

use std::fmt::{Debug, Display};
use std::str::FromStr;

use obol_protocol::text::is_control;

/// Parses text that is known to be good.
pub fn parse<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

/// Each line as a seed.
pub fn lines(text: &str) -> Vec<Vec<u8>> {
    text.lines().map(|line| line.trim_start().into()).collect()
}

/// What is read is written in a form that reads the same. Value and error are both safe to print.
pub fn round_trip<T>(text: &str) -> Option<T>
where
    T: FromStr<Err: Display + Debug + PartialEq> + Display + Debug + PartialEq,
{
    let parsed = text.parse::<T>();
    let printed = parsed.as_ref().map_or_else(ToString::to_string, ToString::to_string);
    assert!(!printed.contains(is_control), "{text:?} prints as {printed:?}");
    if parsed.is_ok() {
        assert_eq!(printed.parse(), parsed, "{text:?} is written {printed:?}");
    }
    parsed.ok()
}
