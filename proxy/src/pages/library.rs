//! The library.

use axum::extract::State;
use axum::response::Html;
use http::Uri;
use maud::html;
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_wallet::Item;

use super::pager::{pager, requested_range};
use super::passports;
use crate::context::Shared;
use crate::goods;
use crate::markup::{layout, moment, size};
use crate::problem::Problem;

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let range = requested_range(&uri)?;
    let mut items = context.wallet.library().list(range).await?;
    let statuses = context.wallet.passports().list()?;
    let links = pager(range, &mut items);
    let content = html! {
        (passports::warnings(&statuses))
        @if items.is_empty() {
            p.aside { "Nothing yet. What you buy is kept here, and opens without a connection." }
        } @else {
            table {
                tr { th { "Item" } th.amount { "Paid" } }
                @for item in &items {
                    tr {
                        td {
                            a href=(goods::url(&context, item)) { (item.listing.description) }
                            div.aside { (item.listing.url.merchant.name()) " · " (size(item.listing.size_bytes)) " · " (moment(item.acquired)) @if item.listing.view_only { " · view only" } }
                            @if item.listing.opens_on_site { div { a href=(site_link(item)) { "Read it on the site" } } }
                        }
                        td.amount { @if item.price.is_zero() { "free" } @else { (item.price.with(item.currency.as_ref())) } }
                    }
                }
            }
        }
        (links)
        (passports::section(&context, &statuses)?)
    };
    Ok(layout("Library", &content))
}

fn site_link(item: &Item) -> PurchaseUrl {
    PurchaseUrl { item: item.listing.url.clone(), directive: Directive::PresentAssociated }
}
