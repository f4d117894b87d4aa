//! Paths that a server which is lax about spelling could answer with another offer's goods.

use std::borrow::Cow;

use obol_protocol::offer::Offer;
use percent_encoding::percent_decode_str;

/// `path` is decoded, and falls under the offer at `position`.
pub(super) fn is_ambiguous(path: &str, position: usize, offers: &[Offer]) -> bool {
    let bare = bare(path);
    let is_encoded_twice = percent_decode_str(path).count() != path.len();
    let loses_a_segment = bare.contains("//") || bare.ends_with('/') != path.ends_with('/');
    if is_encoded_twice || loses_a_segment {
        return true;
    }
    match offers.iter().position(|offer| offer.path.matches_laxly(&bare)) {
        Some(other) if other != position && !offers[other].public => return true,
        None if bare != path => return true,
        _ => {}
    }
    // A later offer for one of these readings is a catch-all, and does not single the goods out.
    let earlier = &offers[..position];
    if earlier.iter().all(|offer| offer.public) {
        return false;
    }
    let is_priced_earlier = |reading: &str| {
        let first = earlier.iter().find(|offer| offer.path.matches_laxly(reading));
        first.is_some_and(|offer| !offer.public)
    };
    // Some servers end the path at a semicolon, and some read a plus as a space.
    let cut = path.split_once(';').map(|(start, _)| self::bare(start).into_owned());
    let spaced = bare.contains('+').then(|| bare.replace('+', " "));
    [Some(&*bare), cut.as_deref(), spaced.as_deref()].into_iter().flatten().any(|reading| {
        let lower = reading.to_lowercase();
        let stem = lower.strip_suffix("/index.html").unwrap_or(&lower).trim_end_matches('/');
        ["", "/", "/index.html"].iter().any(|ending| is_priced_earlier(&format!("{stem}{ending}")))
    })
}

/// A path without what servlet containers and Windows drop from the end of each segment.
pub(super) fn bare(path: &str) -> Cow<'_, str> {
    if path.split('/').all(|segment| bare_segment(segment) == segment) {
        return path.into();
    }
    path.split('/').map(bare_segment).collect::<Vec<_>>().join("/").into()
}

fn bare_segment(segment: &str) -> &str {
    let name = segment.split(';').next().unwrap_or_default();
    name.split("::").next().unwrap_or_default().trim_end_matches(['.', ' '])
}
