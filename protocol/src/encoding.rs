//! How values are spelt on the wire: JSON, base64url and the format version.

use std::fmt;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::NO_PAD;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::wiped::Wiped;

/// How deeply the arrays and objects of a message may nest, unless a setting says otherwise.
pub const MAX_NESTING: usize = 32;
/// Room for most messages, which then are not copied as they grow.
const USUAL_MESSAGE_BYTES: usize = 1024;

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static BASE64URL: LazyLock<base64::engine::Simd> =
    LazyLock::new(|| base64::engine::Simd::url_safe(NO_PAD));
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
static BASE64URL: LazyLock<base64::engine::GeneralPurpose> =
    LazyLock::new(|| base64::engine::GeneralPurpose::new(&base64::alphabet::URL_SAFE, NO_PAD));

/// Bytes or text that do not have the form they should.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    /// Says what is wrong with the input.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }

    /// Quotes the start of `text` and says why it is not a valid `kind`.
    pub fn value(text: &str, kind: &str, cause: impl fmt::Display) -> Self {
        let shown: String = text.chars().take(80).collect();
        Self(format!("{shown:?} is not {kind}: {cause}"))
    }
}

/// Parses a JSON message, refusing one that nests too deeply.
pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Invalid> {
    from_json_within(bytes, MAX_NESTING)
}

pub(crate) fn from_json_within<T: DeserializeOwned>(
    bytes: &[u8],
    max_nesting: usize,
) -> Result<T, Invalid> {
    if nests_too_deeply(bytes, max_nesting) {
        return Err(Invalid(format!(
            "the message nests deeper than the limit of {max_nesting} (max_nesting)"
        )));
    }
    serde_json::from_slice(bytes).map_err(Invalid::new)
}

/// Serialises one of Obol's own messages.
pub fn to_json<T: Serialize>(value: &T) -> Vec<u8> {
    let mut json = Vec::with_capacity(USUAL_MESSAGE_BYTES);
    write_json(value, &mut json);
    json
}

pub(crate) fn write_json<T: Serialize>(value: &T, out: &mut Vec<u8>) {
    serde_json::to_writer(out, value).expect("messages have string keys and infallible fields");
}

/// The same as text, for a database column.
pub fn to_json_text<T: Serialize>(value: &T) -> String {
    String::from_utf8(to_json(value)).expect("JSON is UTF-8")
}

/// The word that stands for an enum's plain variant, such as `paid`, on the wire and in storage.
pub fn to_word<T: Serialize>(variant: &T) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(word)) => word,
        _ => unreachable!("a plain variant is a JSON string"),
    }
}

/// Reads what [`to_word`] wrote.
pub fn from_word<T: DeserializeOwned>(word: &str) -> Result<T, Invalid> {
    T::deserialize(serde::de::value::StrDeserializer::<serde::de::value::Error>::new(word))
        .map_err(Invalid::new)
}

/// Serialises a message and pads it with spaces, so that its length says little about it.
pub(crate) fn to_padded_json<T: Serialize>(value: &T, block_bytes: usize) -> Vec<u8> {
    let mut json = to_json(value);
    json.resize(json.len().next_multiple_of(block_bytes), b' ');
    json
}

fn nests_too_deeply(json: &[u8], max_nesting: usize) -> bool {
    // Most messages have too few brackets to matter, and counting is far cheaper than scanning.
    if memchr::memchr2_iter(b'[', b'{', json).nth(max_nesting).is_none() {
        return false;
    }
    let mut depth = 0usize;
    let mut rest = json;
    while let [byte, after @ ..] = rest {
        rest = after;
        match byte {
            b'"' => rest = after_string(rest),
            b'[' | b'{' if depth == max_nesting => return true,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    false
}

/// What follows the string that `rest` is in.
fn after_string(mut rest: &[u8]) -> &[u8] {
    while let Some(at) = memchr::memchr2(b'"', b'\\', rest) {
        if rest[at] == b'"' {
            return &rest[at + 1..];
        }
        rest = rest.get(at + 2..).unwrap_or_default();
    }
    &[]
}

/// Encodes bytes as base64url without padding.
pub fn to_base64url(bytes: &[u8]) -> String {
    BASE64URL.encode(bytes)
}

pub(crate) fn push_base64url(bytes: &[u8], out: &mut String) {
    let mut text = Wiped::from(vec![0; bytes.len().div_ceil(3) * 4]);
    let length = BASE64URL.encode_slice(bytes, &mut text).expect("there is room for it");
    out.push_str(str::from_utf8(&text[..length]).expect("base64 is ASCII"));
}

/// Decodes base64url without padding.
pub fn from_base64url(text: &str) -> Result<Vec<u8>, Invalid> {
    BASE64URL.decode(text).map_err(|_| Invalid::new("a value is not valid base64url"))
}

/// Opaque bytes, written in JSON as base64url.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Blob(pub Vec<u8>);

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&to_base64url(&self.0))
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl serde::de::Visitor<'_> for Visitor {
            type Value = Blob;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a string")
            }

            fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Blob, E> {
                from_base64url(text).map(Blob).map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Visitor)
    }
}

/// The first format version. Reading any other fails with a message that says so.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct V1;

/// The `version` of a file that people write. It may be left out.
#[derive(Deserialize)]
pub struct StatedVersion {
    #[serde(default, rename = "version")]
    _version: V1,
}

impl V1 {
    /// The version as the first byte of a binary message.
    pub(crate) const BYTE: u8 = 1;

    /// Checks the version byte of a binary message and returns what follows it.
    pub(crate) fn strip(message: &[u8]) -> Result<&[u8], Invalid> {
        let (version, rest) =
            message.split_first().ok_or_else(|| Invalid::new("the message is empty"))?;
        Self::check(u64::from(*version)).map(|_| rest)
    }

    fn check(version: u64) -> Result<Self, Invalid> {
        match version {
            1 => Ok(Self),
            _ => Err(Invalid(format!(
                "the format has version {version}, and this release of Obol reads version 1"
            ))),
        }
    }
}

impl Serialize for V1 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(Self::BYTE)
    }
}

impl<'de> Deserialize<'de> for V1 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::check(u64::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

/// Makes a type with `Display` and `FromStr` a string in JSON and TOML.
macro_rules! serde_as_text {
    ($type:ty, $expecting:literal) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct Visitor;
                impl serde::de::Visitor<'_> for Visitor {
                    type Value = $type;

                    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                        out.write_str($expecting)
                    }

                    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<$type, E> {
                        text.parse().map_err(E::custom)
                    }
                }
                deserializer.deserialize_str(Visitor)
            }
        }
    };
}
pub(crate) use serde_as_text;

/// Gives a checked wrapper around a `String` its `as_str`, `Display` and serde forms.
macro_rules! checked_string {
    ($type:ty, $expecting:literal) => {
        impl $type {
            /// The canonical spelling.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.pad(&self.0)
            }
        }

        $crate::encoding::serde_as_text!($type, $expecting);
    };
}
pub(crate) use checked_string;

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(depth: usize) -> Vec<u8> {
        ("[".repeat(depth) + &"]".repeat(depth)).into_bytes()
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        assert!(from_json::<serde_json::Value>(&nested(32)).is_ok());
        let error = from_json::<serde_json::Value>(&nested(33)).unwrap_err();
        assert!(error.0.contains("limit of 32"), "{error}");
    }

    #[test]
    fn brackets_inside_strings_are_not_nesting() {
        let text = format!("\\\"{}", "[".repeat(100));
        assert_eq!(from_json::<String>(&to_json(&text)).unwrap(), text);
    }

    #[test]
    fn a_newer_version_is_named() {
        assert!(from_json::<V1>(b"2").unwrap_err().0.contains("version 2"));
        assert!(V1::strip(&[9, 0]).unwrap_err().0.contains("version 9"));
    }
}
