//! The parameters of a query. A pair is `name=value` or `name`, still escaped.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

/// What advertising, mail and social sites add to a link. A name that sites also use for their own
/// purposes, such as `ref` or `source`, does not belong here.
const TRACKING_NAMES: [&str; 31] = [
    "__hsfp",
    "__hssc",
    "__hstc",
    "_ga",
    "_gl",
    "_hsenc",
    "_hsmi",
    "_kx",
    "dclid",
    "fbclid",
    "gad_campaignid",
    "gad_source",
    "gbraid",
    "gclid",
    "gclsrc",
    "igsh",
    "igshid",
    "li_fat_id",
    "mc_cid",
    "mc_eid",
    "mkt_tok",
    "msclkid",
    "oly_anon_id",
    "oly_enc_id",
    "srsltid",
    "ttclid",
    "twclid",
    "vero_conv",
    "vero_id",
    "wbraid",
    "yclid",
];
const TRACKING_PREFIXES: [&str; 2] = ["utm_", "mtm_"];

const ALL_BUT_UNRESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A pair with a semicolon never is: to some servers it is two, and the second may name an item.
pub(crate) fn is_tracking(pair: &str) -> bool {
    let name = split(pair).0.to_ascii_lowercase();
    let is_listed = TRACKING_NAMES.contains(&name.as_str())
        || TRACKING_PREFIXES.iter().any(|prefix| name.starts_with(prefix));
    is_listed && !pair.contains(';')
}

/// The name, and the value or nothing.
pub(crate) fn split(pair: &str) -> (&str, &str) {
    pair.split_once('=').unwrap_or((pair, ""))
}

/// A name or a value as a form decodes it.
pub(crate) fn decode(escaped: &str) -> Vec<u8> {
    percent_decode_str(&escaped.replace('+', " ")).collect()
}

/// The one spelling of a decoded name or value.
pub(crate) fn encode(decoded: &[u8]) -> String {
    percent_encode(decoded, ALL_BUT_UNRESERVED).to_string()
}

/// The one spelling of a pair. One that servers split in different ways is left as it is.
pub(crate) fn respell(pair: &str) -> String {
    let parts: Vec<_> = pair.split('=').map(|part| encode(&decode(part))).collect();
    if parts.len() > 2 || pair.contains(';') { pair.into() } else { parts.join("=") }
}
