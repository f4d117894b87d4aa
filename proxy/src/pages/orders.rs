//! Orders and their receipts.

use axum::Extension;
use axum::extract::{Path, State};
use axum::response::{Html, IntoResponse, Redirect, Response};
use http::Uri;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use maud::{Markup, html};
use obol_protocol::encoding::to_word;
use obol_protocol::name::ServerName;
use obol_protocol::payment::{OrderId, Ruling};
use obol_wallet::{Error, ListRange, OrderRecord, OrderState};

use super::export::{cell, csv};
use super::pager::{pager, requested_range};
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::goods;
use crate::markup::{Section, moment, subpage_layout};
use crate::problem::Problem;

pub(crate) fn order_path(merchant: &ServerName, id: OrderId) -> String {
    format!("/wallet/orders/{merchant}/{id}")
}

pub(super) async fn list(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let range = requested_range(&uri)?;
    let mut orders = context.wallet.orders().list(None, range).await?;
    let links = pager(range, &mut orders);
    let content = html! {
        @if orders.is_empty() { p.empty { "None yet. Each payment is listed here, with the bank's receipt." } }
        @else { (table(&orders)) (links) p { a href="/wallet/orders.csv" { "Export as CSV" } } }
    };
    Ok(subpage_layout(Section::Money, "Orders", &content))
}

/// The orders whose outcome is not known, if there are any.
pub(super) async fn open_section(context: &Context) -> Result<Markup, Error> {
    let open = context.wallet.orders().list_open().await?;
    Ok(html! {
        @if !open.is_empty() {
            h2 { "Open orders" }
            p.warning { "The bank has not said what became of these. The wallet keeps asking, and none can be charged twice." }
            (table(&open))
            (form(context, "/wallet/recover", &html! { p { button.quiet { "Ask the bank now" } } }))
        }
    })
}

pub(super) async fn recover(State(context): Shared) -> Result<Redirect, Problem> {
    for result in context.wallet.settlements().recover().await? {
        result?;
    }
    Ok(Redirect::to("/wallet/orders"))
}

fn table(orders: &[OrderRecord]) -> Markup {
    html! {
        table {
            tr { th { "Order" } th.amount { "Price" } }
            @for order in orders {
                tr {
                    td {
                        a.title href=(order_path(order.merchant(), order.id)) { bdi { (order.listing.title()) } }
                        div.aside { (order.merchant()) " · " (moment(order.time)) }
                    }
                    td.amount { (order.price.with(Some(&order.currency))) div { (state(order)) } }
                }
            }
        }
    }
}

pub(super) async fn one(
    State(context): Shared,
    Path((merchant, id)): Path<(String, String)>,
) -> Result<Html<String>, Problem> {
    let order = find(&context, &merchant, &id).await?;
    let item = match order.item {
        Some(id) => Some(context.wallet.library().item(id).await?),
        None => None,
    };
    let ruling = context.wallet.disputes().ruling(&order).await?;
    let is_disputable = order.paid_money() && ruling.is_none();
    let content = html! {
        dl.facts {
            dt { "Item" } dd { strong { bdi { (order.listing.title()) } } }
            dt { "Merchant" } dd { (order.merchant()) }
            dt { "State" }
            dd {
                (state(&order)) " "
                @match (order.state, order.reason) {
                    (OrderState::Open, _) => "The bank has not answered yet. The wallet keeps asking.",
                    (OrderState::Paid, _) => {},
                    (_, Some(reason)) => { "Nothing was charged: " (reason) "." },
                    (_, None) => "Nothing was charged.",
                }
            }
            dt { "Price" } dd { (order.price.with(Some(&order.currency))) }
            dt { "Account" } dd { (order.account) }
            dt { "Approved by" } dd { @match &order.spender { Some(spender) => { "the budget of the " (spender) }, None => "you" } }
            dt { "Time" } dd { (moment(order.time)) }
            dt { "Order" } dd { code { (order.id) } }
            dt { "Address" } dd.aside { (order.listing.url) }
            @match &ruling {
                Some(Ruling::Refunded) => { dt { "Dispute" } dd { "The goods did not decrypt, and the bank refunded the price." } },
                Some(Ruling::Evidence { file }) => {
                    dt { "Dispute" }
                    dd { "The goods decrypt, so nothing was refunded. An arbitrator can ask the bank for " code { (file) } "." }
                },
                None => {},
            }
        }
        p.actions {
            @if let Some(item) = &item { a.button href=(goods::url(&context, item)) { "Open" } }
            @if order.receipt.is_some() { a href={ (order_path(order.merchant(), order.id)) "/receipt.jws" } { "Download the bank's signed receipt" } }
        }
        @if is_disputable { (dispute_form(&context, &order)) }
    };
    let title = if order.receipt.is_some() { "Receipt" } else { "Open order" };
    Ok(subpage_layout(Section::Money, title, &content))
}

fn dispute_form(context: &Context, order: &OrderRecord) -> Markup {
    let fields = html! {
        p.aside { "The wallet sends the goods to your bank. If they do not decrypt, it refunds you at once. Otherwise it keeps them as evidence for an arbitrator." }
        label.field { "What is wrong" input name="reason" maxlength="1000"; }
        p { button.quiet { "Send to the bank" } }
    };
    let action = format!("{}/dispute", order_path(order.merchant(), order.id));
    html! { details { summary { "Dispute this purchase" } (form(context, &action, &fields)) } }
}

pub(super) async fn dispute(
    State(context): Shared,
    Path((merchant, id)): Path<(String, String)>,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let order = find(&context, &merchant, &id).await?;
    context
        .wallet
        .disputes()
        .submit(&order, form.optional("reason")?)
        .await
        .map_err(Problem::from_bank)?;
    Ok(Redirect::to(&order_path(order.merchant(), order.id)))
}

pub(super) async fn signed_receipt(
    State(context): Shared,
    Path((merchant, id)): Path<(String, String)>,
) -> Result<Response, Problem> {
    let order = find(&context, &merchant, &id).await?;
    let receipt =
        order.receipt.ok_or_else(|| Problem::not_found("this order has no receipt yet"))?;
    let disposition = format!("attachment; filename=\"receipt-{}.jws\"", order.id);
    Ok((
        [(CONTENT_TYPE, "application/jose".into()), (CONTENT_DISPOSITION, disposition)],
        receipt.as_str().to_owned(),
    )
        .into_response())
}

pub(super) async fn export(State(context): Shared) -> Result<Response, Problem> {
    let rows = context.wallet.orders().list(None, ListRange::ALL).await?.into_iter().map(|order| {
        let OrderRecord { time, id, listing, price, currency, account, state, reason, .. } = order;
        [
            time.to_string(),
            id.to_string(),
            listing.url.to_string(),
            listing.description.to_string(),
            price.to_string(),
            currency.to_string(),
            account.to_string(),
            to_word(&state),
            cell(reason),
        ]
    });
    Ok(csv(
        "orders.csv",
        ["time", "order", "url", "description", "price", "currency", "account", "state", "reason"],
        rows,
    ))
}

async fn find(context: &Context, merchant: &str, id: &str) -> Result<OrderRecord, Problem> {
    context
        .wallet
        .orders()
        .find(&merchant.parse()?, id.parse()?)
        .await?
        .ok_or_else(|| Problem::not_found("the wallet has no such order"))
}

fn state(order: &OrderRecord) -> Markup {
    html! { span.tag.good[order.state == OrderState::Paid].bad[order.state == OrderState::Open] { (to_word(&order.state)) } }
}
