//! The library.

use axum::extract::{Path, State};
use axum::response::{Html, IntoResponse, Response};
use http::Uri;
use http::header::REFRESH;
use maud::{Markup, html};
use obol_protocol::encoding::Invalid;
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_wallet::{Item, ItemId};

use super::pager::{requested_range, search_pager};
use super::passports;
use crate::context::{Context, Shared};
use crate::form::Form;
use crate::goods;
use crate::markup::{Section, day, section_layout, size, subpage_layout};
use crate::problem::Problem;

const PATH: &str = "/wallet/library";
const MAX_QUERY_CHARS: usize = 200;

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let library = context.wallet.library();
    let range = requested_range(&uri)?;
    let fields = Form::from_query(&uri);
    let query = fields.get("q");
    let mut items = match query {
        None => library.list(range).await?,
        Some(query) if query.chars().count() > MAX_QUERY_CHARS => {
            return Err(
                Invalid(format!("a search has at most {MAX_QUERY_CHARS} characters")).into()
            );
        }
        Some(query) => library.search(query, range).await?,
    };
    let links = search_pager(range, query, &mut items);
    let content = html! {
        (passports::trouble(&context)?)
        @if items.is_empty() && query.is_none() && range.skip == 0 {
            p.empty { "Nothing yet. What you buy is kept here, and opens without a connection." }
        } @else {
            form.search role="search" action=(PATH) {
                label.field.wide { "Search by title or merchant" input type="search" name="q" value=[query] maxlength=(MAX_QUERY_CHARS); }
                button.quiet { "Search" }
            }
            @if items.is_empty() { p.empty { "Nothing was found. " a href=(PATH) { "Show everything" } } }
            @else { (table(&context, &items)) (links) }
        }
    };
    Ok(section_layout(Section::Library, "Library", &content))
}

pub(super) fn table(context: &Context, items: &[Item]) -> Markup {
    html! {
        table {
            tr { th { "Item" } th.amount { "Paid" } }
            @for item in items {
                tr {
                    td {
                        a.title href=(goods::url(context, item)) { bdi { (item.listing.title()) } }
                        div.aside { (item.listing.url.merchant.name()) " · " (day(item.acquired)) @if item.listing.view_only { " · view only" } }
                        @if item.listing.opens_on_site { a.aside.more href=(site_link(item)) { "Read it on the site" } }
                    }
                    td.amount {
                        @if item.price.is_zero() { "free" } @else { (item.price.with(item.currency.as_ref())) }
                        div.aside { (size(item.listing.size_bytes)) }
                    }
                }
            }
        }
    }
}

fn site_link(item: &Item) -> PurchaseUrl {
    PurchaseUrl { item: item.listing.url.clone(), directive: Directive::PresentAssociated }
}

pub(crate) fn download_path(id: ItemId) -> String {
    format!("{PATH}/{id}")
}

/// Starts the download of something that she has, and says so, since a browser hardly does.
pub(super) async fn download(
    State(context): Shared,
    Path(id): Path<String>,
) -> Result<Response, Problem> {
    let item = context.wallet.library().item(id.parse()?).await?;
    let url = goods::url(&context, &item);
    let content = html! {
        dl.facts {
            dt { "Item" } dd { strong { bdi { (item.listing.title()) } } " " span.aside { (size(item.listing.size_bytes)) } }
            dt { "Yours since" } dd { (day(item.acquired)) }
            dt { "Your money" } dd { "Nothing was charged." }
        }
        p { "Your browser is opening or saving it. If nothing happens, " a href=(url) { "get it here" } "." }
    };
    let page = subpage_layout(Section::Library, "You already have this", &content);
    Ok(([(REFRESH, format!("0; url={url}"))], page).into_response())
}
