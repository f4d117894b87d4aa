//! Notices as programs get them.

use http::{HeaderMap, HeaderValue};
use obol_protocol::encoding::to_word;
use obol_wallet::Notice;
use serde_json::{Value, json};

pub(crate) fn add_to_json(answer: &mut Value, notices: &[Notice]) {
    answer["notices"] = notices.iter().map(Notice::text).collect();
    answer["notice_details"] = json!(notices);
}

/// One field for each: its kind, and its text as a quoted string of printable ASCII.
pub(crate) fn add_to_headers(headers: &mut HeaderMap, notices: &[Notice]) {
    for notice in notices {
        let text = notice.text().replace(|letter: char| !matches!(letter, ' '..='~'), "?");
        let field = format!("{}; text={}", to_word(&notice.kind()), json!(text));
        if let Ok(value) = HeaderValue::try_from(field) {
            headers.append("obol-notice", value);
        }
    }
}
