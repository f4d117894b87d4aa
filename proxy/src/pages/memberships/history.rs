//! The log of what was shown to whom.

use axum::extract::State;
use axum::response::Html;
use http::Uri;
use maud::{Markup, html};
use obol_wallet::{Disclosure, ListRange};

use super::paths;
use crate::context::{Context, Shared};
use crate::markup::{Section, moment, section_layout, shown};
use crate::pages::pager::{pager, requested_range};
use crate::problem::Problem;

const LATEST: ListRange = ListRange { skip: 0, limit: 3 };
const TITLE: &str = "What you have shown";

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let range = requested_range(&uri)?;
    let mut log = context.wallet.disclosures().list(range).await?;
    let links = pager(range, &mut log);
    let content = html! {
        div.memberships {
            p { "Everything that the wallet has told a merchant about you. Disclosures that repeat on one day are listed once." }
            (entries(&log))
            (links)
            p.back { a href=(paths::OVERVIEW) { "Memberships" } }
        }
    };
    Ok(section_layout(Section::Memberships, TITLE, &content))
}

pub(super) async fn latest(context: &Context) -> Result<Markup, Problem> {
    let log = context.wallet.disclosures().list(LATEST).await?;
    Ok(html! {
        section {
            div.row.heading {
                h2 { (TITLE) }
                @if !log.is_empty() { a.more href=(paths::HISTORY) { "The whole history" } }
            }
            (entries(&log))
        }
    })
}

fn entries(log: &[Disclosure]) -> Markup {
    html! {
        @if log.is_empty() {
            p.aside { "Nothing yet." }
        } @else {
            ul.entries {
                @for disclosure in log {
                    li {
                        div.row { strong { (disclosure.merchant) } span.aside { (moment(disclosure.time)) } }
                        div.aside { "It saw your name" @for each in &disclosure.shown { "; " (shown(each)) } "." }
                    }
                }
            }
        }
    }
}
