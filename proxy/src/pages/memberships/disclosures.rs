//! The log of what was shown to whom.

use axum::extract::State;
use axum::response::Html;
use http::Uri;
use maud::html;

use crate::context::Shared;
use crate::markup::{layout, moment, shown};
use crate::pages::pager::{pager, requested_range};
use crate::problem::Problem;

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let range = requested_range(&uri)?;
    let mut log = context.wallet.disclosures().list(range).await?;
    let links = pager(range, &mut log);
    let content = html! {
        p { "What merchants have been told about you. The same thing told again on the same day is listed once." }
        @if log.is_empty() {
            p.aside { "Nothing yet." }
        } @else {
            table {
                tr { th { "To" } th { "What" } }
                @for disclosure in &log {
                    tr {
                        td { (disclosure.merchant) div.aside { (moment(disclosure.time)) } }
                        td { div { "your name" } @for each in &disclosure.shown { div { (shown(each)) } } }
                    }
                }
            }
        }
        (links)
    };
    Ok(layout("Disclosures", &content))
}
