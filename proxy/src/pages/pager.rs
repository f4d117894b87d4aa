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
    let has_more = rows.len() > ROWS_PER_PAGE as usize;
    rows.truncate(ROWS_PER_PAGE as usize);
    html! {
        p.actions {
            @if range.skip > 0 { a href={ "?skip=" (range.skip.saturating_sub(ROWS_PER_PAGE)) } { "Newer" } }
            @if has_more { a href={ "?skip=" (range.skip.saturating_add(ROWS_PER_PAGE)) } { "Older" } }
        }
    }
}
