//! A purchase's own page: its progress, and then the goods, the receipt or the failure.

use std::time::Duration;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::HeaderMap;
use http::header::REFRESH;
use maud::html;
use obol_wallet::{Item, Notice, Progress, Purchase, funds_are_low};

use super::pass::Departure;
use crate::context::{Context, Shared};
use crate::goods;
use crate::jobs::Stage;
use crate::markup::{layout, notes, size};
use crate::pages;

/// A purchase that ends this soon shows no progress page.
const PATIENCE: Duration = Duration::from_secs(1);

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
            if goods::is_viewable(&purchase.item)
                && (!job.is_by_budget || purchase.paid.is_zero()) =>
        {
            Redirect::to(&goods::url(&context, &purchase.item)).into_response()
        }
        Stage::Done(purchase) => receipt(&context, &purchase, job.is_by_budget),
    }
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

fn receipt(context: &Context, purchase: &Purchase, is_by_budget: bool) -> Response {
    let item = &purchase.item;
    let content = html! { (receipt_facts(purchase, is_by_budget)) (open_button(context, item)) };
    // A download leaves the page in place, so it can start at once.
    let download = (!goods::is_viewable(item))
        .then(|| [(REFRESH, format!("0; url={}", goods::url(context, item)))]);
    (download, layout(receipt_title(purchase), &content)).into_response()
}

/// It moves on to the site by itself, unless a budget paid without asking her.
fn receipt_for_site(
    context: &Context,
    purchase: &Purchase,
    is_by_budget: bool,
    departure: Departure,
) -> Response {
    let moves_on = !is_by_budget || purchase.paid.is_zero();
    let content = html! {
        (receipt_facts(purchase, is_by_budget))
        @if moves_on { p { "Taking you back to the site. A copy is in your library." } }
        p.actions {
            a.button #next href=(departure.url) { "Open it on the site" }
            a href=(goods::url(context, &purchase.item)) { "Open your own copy" }
        }
    };
    let onward = moves_on.then(|| departure.after(1));
    (onward, departure.cookie, layout(receipt_title(purchase), &content)).into_response()
}

fn receipt_title(purchase: &Purchase) -> &'static str {
    if purchase.paid.is_zero() { "It is in your library" } else { "Paid" }
}

fn receipt_facts(purchase: &Purchase, is_by_budget: bool) -> maud::Markup {
    let Purchase { item, paid, order, balance, notices, .. } = purchase;
    let currency = item.currency.as_ref();
    let merchant = item.listing.url.merchant.name();
    html! {
        (notes(notices))
        dl.facts {
            dt { "Item" } dd { (item.listing.description) }
            dt { "Merchant" } dd { (merchant) }
            dt { "Paid" }
            dd { (paid.with(currency)) @if is_by_budget && !paid.is_zero() { ", from your " a href="/wallet/budgets" { "budget" } " for this merchant" } }
            @if let Some(balance) = balance { dt { "Balance now" } dd { (balance.with(currency)) } }
            @if let Some(order) = order { dt { "Order" } dd { a href=(pages::order_path(merchant, *order)) { code { (order) } } } }
        }
        @if balance.is_some_and(|balance| funds_are_low(balance, *paid)) { p.warning { "Your funds are low." } }
    }
}

pub(super) fn already_owned(context: &Context, item: &Item, notices: &[Notice]) -> Response {
    let content = html! {
        (notes(notices))
        dl.facts {
            dt { "Item" } dd { (item.listing.description) }
            dt { "Merchant" } dd { (item.listing.url.merchant.name()) }
            dt { "Yours since" } dd { (crate::markup::moment(item.acquired)) }
            dt { "To open it" } dd { "costs nothing" }
        }
        (open_button(context, item))
    };
    layout("You already have this", &content).into_response()
}

fn open_button(context: &Context, item: &Item) -> maud::Markup {
    html! { p { a.button #next href=(goods::url(context, item)) { @if goods::is_viewable(item) { "Open" } @else { "Download" } } } }
}
