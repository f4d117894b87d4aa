//! The quote.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use maud::{Markup, html};
use obol_protocol::encoding::to_json_text;
use obol_protocol::payment::Balances;
use obol_protocol::purchase_url::Membership;
use obol_transport::{CallError, Failure};
use obol_wallet::{Error, Item, Notice, Presentation, Quoted};

use super::selector;
use crate::context::Context;
use crate::form::form;
use crate::goods;
use crate::markup::{layout, membership, notes, size, verified};
use crate::problem::Problem;
use crate::selection::Selection;

/// The page is shown without balances rather than late.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) async fn render(
    context: &Context,
    selection: &Selection,
    quoted: &Quoted,
    earlier: Option<&Item>,
    notices: &[Notice],
) -> Result<Response, Problem> {
    let wallet = &context.wallet;
    let terms = quoted.terms();
    let currency = terms.currency.as_ref();
    let price = terms.price.with(terms.currency.as_ref());
    let balances = tokio::time::timeout(PATIENCE, wallet.accounts().balances())
        .await
        .ok()
        .and_then(Result::ok);
    let pay = html! {
        (selection.item_fields()) (selection.shown_fields())
        input type="hidden" name="price" value=(terms.price);
        @if terms.opens_at().is_some() { input type="hidden" name="site" value="yes"; }
        @if let Some(copy) = earlier { input type="hidden" name="earlier" value=(copy.id); }
        (account_choice(quoted, balances.as_ref()))
        @if let Some(is_required) = pin_need(quoted, balances.as_ref()) {
            p { label.field { "Your PIN" @if !is_required { ", if the account needs it" } input type="password" name="pin" autocomplete="off" required[is_required]; } }
        }
        p.actions { button #next { "Pay " (price) } a href="/" { "No, thanks" } }
        p.aside { "You are charged only once the whole item has arrived." }
    };
    let content = html! {
        (notes(notices))
        @if let Some(copy) = earlier {
            p.note {
                "This is sold by the request. You bought it at " (crate::markup::moment(copy.acquired)) ": "
                a href=(goods::url(context, copy)) { "open that copy" } ", or pay for a new one."
            }
        }
        dl.facts {
            dt { "Merchant" } dd { (verified(selection.item.merchant.name())) }
            dt { "Item" }
            dd {
                (terms.product.path()) @if let Some(query) = terms.product.query() { "?" (query) }
                @if let Some(bytes) = terms.size_bytes { span.aside { " " (size(bytes)) } }
            }
            @if let Some(item) = terms.item.as_ref().filter(|item| item.is_bundle()) {
                dt { "Includes" }
                dd #bundle {
                    "The rest of " (item.as_str().split('*').next().unwrap_or_default()) ". "
                    "Your library gets this file. The rest stays at the merchant, and opens for as long as the merchant serves it."
                }
            }
            @if terms.view_only { dt { "Use" } dd { "View only: the wallet shows it, and does not export it." } }
            dt { "You showed" }
            dd #shown {
                div { "your name, " strong { (wallet.owner().name()) } }
                @for (shown, counted) in quoted.shown() {
                    div { (crate::markup::shown(shown)) " " @if counted { span.tag.good { "counted" } } @else { span.tag { "made no difference" } } }
                }
            }
            dt { "List price" } dd #list-price { (terms.list_price.with(currency)) }
            dt { "Your price" } dd.price #price { (price) }
        }
        (form(context, "/wallet/pay", &pay))
        (selector::render(context, selection, Some(terms)).await)
        (membership_form(context, selection).await?)
    };
    Ok(layout(terms.description.as_str(), &content).into_response())
}

pub(super) async fn members_only(
    context: &Context,
    selection: &Selection,
    error: &CallError,
    notices: &[Notice],
) -> Result<Response, Problem> {
    let content = html! {
        (notes(notices))
        dl.facts {
            dt { "Merchant" } dd { (verified(selection.item.merchant.name())) }
            dt { "Item" } dd { (selection.item.product.path()) }
            @if let Failure::Refused(refusal) = &error.failure { dt { "It says" } dd { (refusal) } }
            dt { "Your money" } dd { "Nothing was charged." }
        }
        (selector::render(context, selection, None).await)
        (membership_form(context, selection).await?)
    };
    Ok((StatusCode::FORBIDDEN, layout("This is for members only", &content)).into_response())
}

/// `None` if no account of hers needs the PIN at this price, and `true` if her only one does.
fn pin_need(quoted: &Quoted, balances: Option<&Balances>) -> Option<bool> {
    let needing = balances?
        .accounts
        .iter()
        .filter(|held| held.pin_above.is_some_and(|above| quoted.terms().price > above));
    needing.map(|_| balances.is_some_and(|all| all.accounts.len() == 1)).next()
}

fn account_choice(quoted: &Quoted, balances: Option<&Balances>) -> Markup {
    let chosen = quoted.account();
    let price = quoted.terms().price;
    let accounts = balances.map_or(&[][..], |balances| &balances.accounts);
    let held = accounts.iter().find(|held| held.account == *chosen);
    html! {
        label.field {
            "Pay from"
            select name="account" {
                @if held.is_none() { option value=(chosen) selected { (chosen) } }
                @for held in accounts {
                    option value=(held.account) selected[held.account == *chosen] {
                        (held.account) " (" (held.balance.with(balances.map(|balances| &balances.currency))) ")"
                    }
                }
            }
        }
        @match held {
            Some(held) if held.balance < price => p.warning { "The account " (chosen) " does not hold enough for this." },
            None if balances.is_some() => p.warning { "The bank has no account " (chosen) " in your name." },
            None => p.warning { "The bank did not answer, so the balance is not known." },
            Some(_) => {}
        }
    }
}

async fn membership_form(context: &Context, selection: &Selection) -> Result<Markup, Error> {
    let merchant = &selection.item.merchant;
    let known = context.wallet.memberships().choices_for(merchant.name()).await?;
    let add = format!("/wallet/memberships?merchant={}", merchant.short());
    let fields = html! {
        (selection.item_fields())
        @if let Some(account) = &selection.account { input type="hidden" name="account" value=(account); }
        fieldset { legend { "Show to " (merchant.name()) } (choices(selection, &known)) }
        label.check { input type="checkbox" name="remember"; span { "Show the ticked ones here from now on" } }
        p.actions { button.quiet { "Get a new quote" } a href=(add) { "Add a membership" } }
    };
    Ok(html! {
        h2 { "Memberships" }
        @if known.is_empty() && selection.show.is_empty() && selection.suggested.is_empty() && selection.asserted.is_empty() {
            p { "Members may pay less. The wallet knows of no membership of yours. " a href=(add) { "Add a membership" } }
        } @else {
            (form(context, "/wallet/quote", &fields))
        }
    })
}

/// A box for each membership. Only what has already been agreed is ticked.
pub(super) fn choices(selection: &Selection, known: &[Presentation]) -> Markup {
    let suggested = selection.suggested.iter().cloned().map(Presentation::from);
    let mut listed = selection.show.clone();
    for candidate in known.iter().cloned().chain(suggested) {
        if !listed.iter().any(|listed| listed.membership.is(&candidate.membership)) {
            listed.push(candidate);
        }
    }
    let is_suggested =
        |candidate: &Membership| selection.suggested.iter().any(|named| named.is(candidate));
    html! {
        @if !selection.asserted.is_empty() {
            label.check {
                input type="checkbox" name="asserted" value=(to_json_text(&selection.asserted)) checked;
                span { strong { "your own word" } ", " (crate::markup::claims(&selection.asserted)) }
            }
        }
        @for presentation in &listed {
            @let is_shown = selection.show.contains(presentation);
            label.check {
                input type="checkbox" name="show" value=(to_json_text(presentation)) checked[is_shown];
                span {
                    (membership(&presentation.membership))
                    @for (at, claim) in presentation.claims.iter().enumerate() { (if at == 0 { ", with " } else { ", " }) (claim) }
                    @if !is_shown && is_suggested(&presentation.membership) { " " span.tag { "the link asks for this" } }
                }
            }
        }
    }
}
