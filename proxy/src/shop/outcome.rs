//! A purchase's own page: its progress, and then the goods, the receipt or the failure.

use std::time::Duration;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::HeaderMap;
use http::header::REFRESH;
use maud::{Markup, html};
use obol_wallet::{Item, Notice, Progress, Purchase, funds_are_low};

use super::pass::Departure;
use crate::context::{Context, Shared};
use crate::goods;
use crate::jobs::Stage;
use crate::markup::{day, layout, notes, size};
use crate::pages;
use crate::way_back::add_money_link;

/// A purchase that ends this soon shows no progress page.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long a receipt is shown before the goods take its place.
const READING_SECONDS: u8 = 2;

pub(super) async fn page(
    State(context): Shared,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Response {
    // After a restart, the orders say what became of it.
    let Some(mut job) = context.jobs.find(&id) else {
        return Redirect::to("/wallet/orders").into_response();
    };
    drop(
        tokio::time::timeout(
            PATIENCE,
            job.stage.wait_for(|stage| !matches!(stage, Stage::Running(_))),
        )
        .await,
    );
    let stage = job.stage.borrow().clone();
    match stage {
        Stage::Running(progress) => in_progress(progress),
        Stage::Failed(problem) => problem.into_response(),
        Stage::Done(purchase) if let Some(opens_at) = purchase.opens_at.clone() => {
            let departure = Departure::begin(&context, job.selection, opens_at, &headers);
            receipt_for_site(&context, &purchase, job.is_by_budget, departure)
        }
        // A payment that she was not asked about is never silent.
        Stage::Done(purchase)
            if goods::is_surely_shown(&purchase.item)
                && !(job.is_by_budget && is_paid(&purchase)) =>
        {
            Redirect::to(&goods::url(&context, &purchase.item)).into_response()
        }
        Stage::Done(purchase) => receipt(&context, &purchase, job.is_by_budget).await,
    }
}

fn is_paid(purchase: &Purchase) -> bool {
    !purchase.paid.is_zero()
}

fn in_progress(Progress { received_bytes, total_bytes }: Progress) -> Response {
    let content = html! {
        @match total_bytes {
            Some(total) if received_bytes >= total => { progress aria-label="Finishing" {} p { "The goods have arrived. Finishing with the bank." } }
            Some(total) => {
                progress aria-label="Download" max=(total) value=(received_bytes) {}
                p { (size(received_bytes)) " of " (size(total)) }
            }
            None => { progress aria-label="Download" {} p { (size(received_bytes)) " so far" } }
        }
        p.aside { "Nothing is charged until all of it has arrived. You can close this tab; the goods will be in your library." }
    };
    ([(REFRESH, "1")], layout("Getting your goods", &content)).into_response()
}

/// It opens or downloads the goods by itself, unless they would hide what a budget has just paid.
async fn receipt(context: &Context, purchase: &Purchase, is_by_budget: bool) -> Response {
    let item = &purchase.item;
    let url = goods::url(context, item);
    let is_viewable = goods::is_viewable(item);
    let stays_in_view = !is_viewable && opens_without_a_page(context, item).await;
    let delay_seconds = match (is_paid(purchase), is_by_budget) {
        _ if stays_in_view => Some(0),
        (false, _) => Some(0),
        (true, false) => Some(READING_SECONDS),
        (true, true) => None,
    };
    let content = html! {
        @match delay_seconds {
            None => {},
            Some(_) if is_viewable => p.lead { "It is in your library, and opens in a moment. " a href=(url) { "Open it now" } },
            Some(_) => p.lead { "It is in your library, and your browser is saving a copy. " a href=(url) { "Download it again" } },
        }
        (receipt_facts(purchase, is_by_budget))
        @if delay_seconds.is_none() { (open_button(context, item)) }
    };
    let onward = delay_seconds.map(|seconds| [(REFRESH, format!("{seconds}; url={url}"))]);
    (onward, layout(receipt_title(purchase), &content)).into_response()
}

/// Whether nothing comes before the goods: no page with the licensee's name, and no fault.
async fn opens_without_a_page(context: &Context, item: &Item) -> bool {
    context.wallet.library().view(item).await.is_ok_and(|reader| reader.licensee().is_none())
}

/// It moves on to the site by itself, unless a budget paid without asking her.
fn receipt_for_site(
    context: &Context,
    purchase: &Purchase,
    is_by_budget: bool,
    departure: Departure,
) -> Response {
    let moves_on = !(is_by_budget && is_paid(purchase));
    let content = html! {
        @if moves_on { p.lead { "Taking you back to the site. A copy is in your library." } }
        (receipt_facts(purchase, is_by_budget))
        p.actions {
            a.button id=[(!moves_on).then_some("next")] href=(departure.url) { "Open it on the site" }
            a href=(goods::url(context, &purchase.item)) { "Open your own copy" }
        }
    };
    let onward = moves_on.then(|| departure.after(1));
    (onward, departure.cookie, layout(receipt_title(purchase), &content)).into_response()
}

fn receipt_title(purchase: &Purchase) -> &'static str {
    if is_paid(purchase) { "Paid" } else { "It is yours" }
}

fn receipt_facts(purchase: &Purchase, is_by_budget: bool) -> Markup {
    let Purchase { item, paid, order, balance, notices, .. } = purchase;
    let currency = item.currency.as_ref();
    let merchant = item.listing.url.merchant.name();
    html! {
        (notes(notices))
        dl.facts {
            dt { "Item" } dd { (title_and_size(item)) }
            dt { "Merchant" } dd { (merchant) }
            dt { "Paid" }
            dd { (paid.with(currency)) @if is_by_budget && !paid.is_zero() { ", from your " a href="/wallet/budgets" { "budget" } " for this merchant" } }
            @if let Some(balance) = balance { dt { "Balance now" } dd { (balance.with(currency)) } }
            @if let Some(order) = order { dt { "Order" } dd { a href=(pages::order_path(merchant, *order)) { code { (order) } } } }
        }
        @if balance.is_some_and(|balance| funds_are_low(balance, *paid)) { p.warning { "Your funds are low. " a href=(add_money_link(None, None, None)) { "Add money" } } }
    }
}

pub(super) fn already_owned(context: &Context, item: &Item, notices: &[Notice]) -> Response {
    let content = html! {
        (notes(notices))
        dl.facts {
            dt { "Item" } dd { (title_and_size(item)) }
            dt { "Merchant" } dd { (item.listing.url.merchant.name()) }
            dt { "Yours since" } dd { (day(item.acquired)) }
            dt { "To open it" } dd { "costs nothing" }
        }
        (open_button(context, item))
    };
    layout("You already have this", &content).into_response()
}

fn title_and_size(item: &Item) -> Markup {
    html! { strong { bdi { (item.listing.title()) } } " " span.aside { (size(item.listing.size_bytes)) } }
}

/// Where her own copy opens. A download would leave the page before it in place, with its button
/// still asking to be pressed.
pub(super) fn opening_url(context: &Context, item: &Item) -> String {
    if goods::is_surely_shown(item) {
        goods::url(context, item)
    } else {
        pages::download_path(item.id)
    }
}

fn open_button(context: &Context, item: &Item) -> Markup {
    let url = opening_url(context, item);
    html! { p { a.button #next href=(url) { @if goods::is_viewable(item) { "Open" } @else { "Download" } } } }
}
