//! The quote, and the page for goods that only members may buy.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use maud::{Markup, html};
use obol_protocol::card::Matches;
use obol_protocol::payment::{Balances, Quote};
use obol_transport::{CallError, Failure};
use obol_wallet::{Item, Notice, Quoted};
use tokio::time::timeout;

use super::pay_form::PayForm;
use super::{choices, selector};
use crate::context::Context;
use crate::goods;
use crate::markup::{layout, moment, notes, shown, size, verified};
use crate::problem::Problem;
use crate::selection::Selection;

/// The page is shown without balances rather than late.
const BANK_PATIENCE: Duration = Duration::from_secs(5);
/// Without the merchant's policy she may pay too much, so it is worth a longer wait.
const POLICY_PATIENCE: Duration = Duration::from_secs(20);

/// What the wallet finds out for the page, besides the quote.
struct Findings {
    balances: Option<Balances>,
    matches: Matches,
    /// Why her cards could not be matched.
    unmatched: Option<String>,
}

impl Findings {
    async fn gather(context: &Context, selection: &Selection, terms: Option<&Quote>) -> Self {
        let wallet = &context.wallet;
        let request = selection.request();
        let price = terms.map(|terms| terms.price);
        // With no quote, only the bank can say what the currency is.
        let bank_patience = if terms.is_some() { BANK_PATIENCE } else { POLICY_PATIENCE };
        let (balances, matches) = tokio::join!(
            timeout(bank_patience, wallet.accounts().balances()),
            timeout(
                POLICY_PATIENCE,
                wallet.card_selector().matches(&request, price, &selection.failed)
            ),
        );
        let balances = balances.ok().and_then(Result::ok);
        let unmatched = match matches {
            Ok(Ok(matches)) => return Self { balances, matches, unmatched: None },
            Ok(Err(error)) => error.to_string(),
            Err(_) => "the merchant was too slow to say which cards it takes".into(),
        };
        Self { balances, matches: Matches::default(), unmatched: Some(unmatched) }
    }

    fn warnings(&self, selection: &Selection) -> Markup {
        html! {
            @if let Some(setback) = &selection.setback { p.warning #setback { (setback) } }
            @if let Some(news) = &selection.news { p.note { (news) } }
            @if let Some(why) = &self.unmatched {
                p.warning { "The wallet cannot tell whether a card of yours would lower the price: " (why) }
            }
        }
    }
}

pub(super) async fn render(
    context: &Context,
    mut selection: Selection,
    quoted: &Quoted,
    earlier: Option<&Item>,
    notices: &[Notice],
) -> Result<Response, Problem> {
    let terms = quoted.terms();
    let currency = terms.currency.as_ref();
    selection.failed.extend(quoted.failed_cards());
    let selection = &selection;
    let findings = Findings::gather(context, selection, Some(terms)).await;
    let pay = PayForm {
        selection,
        terms: Some(terms),
        best: findings.matches.best.as_ref(),
        currency,
        account: quoted.account(),
        balances: findings.balances.as_ref(),
        earlier,
    };
    let content = html! {
        (findings.warnings(selection)) (notes(notices))
        @if let Some(copy) = earlier {
            p.note {
                "This is sold by the request. You bought it at " (moment(copy.acquired)) ": "
                a href=(goods::url(context, copy)) { "open that copy" } ", or pay for a new one."
            }
        }
        dl.facts {
            dt { "From" } dd { (verified(selection.item.merchant.name())) }
            (item_facts(terms))
            dt { "You showed" }
            dd #shown {
                div { "your name, " strong { (context.wallet.owner().name()) } }
                @for (each, counted) in quoted.shown() {
                    div { (shown(each)) " " @if counted { span.tag.good { "counted" } } @else { span.tag { "made no difference" } } }
                }
            }
            dt { "List price" } dd #list-price { (terms.list_price.with(currency)) }
            (your_price(&pay))
        }
        (pay.render(context))
        (selector::render(context, &findings.matches.others, &pay))
        (choices::render(context, selection).await?)
    };
    Ok(layout(terms.description.as_str(), &content).into_response())
}

pub(super) async fn members_only(
    context: &Context,
    selection: &Selection,
    error: &CallError,
    notices: &[Notice],
) -> Result<Response, Problem> {
    let findings = Findings::gather(context, selection, None).await;
    let account = context.wallet.accounts().named_or_default(selection.account.as_ref()).await;
    let earlier = context.wallet.approvals().earlier_copy(&selection.item).await?;
    let pay = PayForm {
        selection,
        terms: None,
        best: findings.matches.best.as_ref(),
        // She can pay only a merchant that banks where she does.
        currency: findings.balances.as_ref().map(|balances| &balances.currency),
        account: &account,
        balances: findings.balances.as_ref(),
        earlier: earlier.as_ref(),
    };
    let content = html! {
        (findings.warnings(selection)) (notes(notices))
        dl.facts {
            dt { "From" } dd { (verified(selection.item.merchant.name())) }
            // The merchant gives no title until it has admitted her.
            dt { "Item" } dd { bdi { (selection.item.product.file_name()) } }
            @if pay.best.is_none() {
                @if let Failure::Refused(refusal) = &error.failure { dt { "It says" } dd { (refusal) } }
                dt { "Your money" } dd { "Nothing was charged." }
            }
            (your_price(&pay))
        }
        (pay.render(context))
        (selector::render(context, &findings.matches.others, &pay))
        (choices::render(context, selection).await?)
    };
    Ok((StatusCode::FORBIDDEN, layout("This is for members only", &content)).into_response())
}

fn item_facts(terms: &Quote) -> Markup {
    html! {
        @if let Some(query) = terms.product.query() { dt { "Request" } dd { code { (query) } } }
        @if let Some(bytes) = terms.size_bytes { dt { "Size" } dd { (size(bytes)) } }
        @if let Some(item) = terms.item.as_ref().filter(|item| item.is_bundle()) {
            dt { "Includes" }
            dd #bundle {
                "The rest of " (item.as_str().split('*').next().unwrap_or_default()) ". "
                "Your library gets this file. The rest stays at the merchant, and opens for as long as the merchant serves it."
            }
        }
        @if terms.view_only { dt { "Use" } dd { "View only: the wallet shows it, and does not export it." } }
    }
}

fn your_price(pay: &PayForm<'_>) -> Markup {
    html! {
        @if let Some(price) = pay.price() {
            dt { "Your price" }
            dd {
                span.price #price { @if price.is_zero() { "Free" } @else { (price.with(pay.currency)) } }
                @if let Some(best) = pay.best {
                    " " span.tag.good { @if best.cards.len() == 1 { "with your card" } @else { "with your cards" } }
                }
            }
        }
    }
}
