//! Long lists, a stretch at a time.

use http::Uri;
use maud::{Markup, html};
use obol_protocol::encoding::Invalid;
use obol_wallet::ListRange;

use crate::form::Form;

const ROWS_PER_PAGE: u32 = 50;

/// The stretch of a list that `?skip=` asks for, and one row more to tell whether any follow.
pub(super) fn requested_range(uri: &Uri) -> Result<ListRange, Invalid> {
    Ok(ListRange {
        skip: Form::from_query(uri).optional("skip")?.unwrap_or(0),
        limit: ROWS_PER_PAGE + 1,
    })
}

/// Cuts the extra row off, and links to the pages on either side.
pub(super) fn pager<T>(range: ListRange, rows: &mut Vec<T>) -> Markup {
    search_pager(range, None, rows)
}

/// The same, with links that keep the words of a search.
pub(super) fn search_pager<T>(range: ListRange, search: Option<&str>, rows: &mut Vec<T>) -> Markup {
    let has_more = rows.len() > ROWS_PER_PAGE as usize;
    rows.truncate(ROWS_PER_PAGE as usize);
    let link = |skip: u32| {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(search.map(|words| ("q", words)));
        format!("?{}", query.append_pair("skip", &skip.to_string()).finish())
    };
    html! {
        @if range.skip > 0 || has_more {
            p.actions {
                @if range.skip > 0 { a href=(link(range.skip.saturating_sub(ROWS_PER_PAGE))) { "Newer" } }
                @if has_more { a href=(link(range.skip.saturating_add(ROWS_PER_PAGE))) { "Older" } }
            }
        }
    }
}
