//! Paying by card: the amount, the way to Stripe's page, and the return from it.

use axum::Extension;
use axum::extract::{Path, State};
use axum::response::{Html, IntoResponse, Redirect, Response};
use http::header::REFRESH;
use maud::{Markup, html};
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::payment::{CardLimits, TOP_UP_ROUTE, TopUp, TopUpId, TopUpState};
use obol_protocol::purchase_url::PurchaseUrl;
use obol_protocol::refusal::Code;
use obol_wallet::Error;

use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::{Section, sentence, subpage_layout};
use crate::problem::Problem;
use crate::way_back::{self, ADD_MONEY_PATH, add_money_link};

pub(super) fn amount_form(
    context: &Context,
    account: &Account,
    currency: &Currency,
    limits: CardLimits,
    wanted: Option<Money>,
    back: Option<&str>,
) -> Markup {
    let CardLimits { least, most, step } = limits;
    let plain = |amount: Money| {
        let text = amount.to_string();
        text.strip_suffix(".00").unwrap_or(&text).to_owned()
    };
    let suggestion = plain(limits.nearest(wanted.unwrap_or_default()));
    let fields = html! {
        input type="hidden" name="account" value=(account);
        @if let Some(back) = back { input type="hidden" name="back" value=(back); }
        label.field {
            "Amount in " (currency) @if least < most { ", from " (plain(least)) " to " (plain(most)) }
            input type="number" name="amount" required min=(least) max=(most) step=(step) value=(suggestion);
        }
        p { button #next { "Pay by card" } }
        p.aside { "You pay on Stripe's page, and then come back here. The wallet and the bank never see your card's number." }
    };
    form(context, ADD_MONEY_PATH, &fields)
}

/// Its page moves on by itself, because Chromium holds a redirect to this origin's `form-action`.
pub(in crate::pages) async fn start(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let account = form.required("account")?;
    let amount = form.required("amount")?;
    let back = form.get("back").map(|link| way_back::parse(&context.origin, link)).transpose()?;
    let started = context.wallet.top_ups().start(&account, amount, Some(context.port)).await;
    let top_up = started.map_err(Problem::from_bank)?;
    context.ways_back.set(&top_up.id, back);
    let Some(url) = &top_up.url else { return Ok(Redirect::to(&path(&top_up.id)).into_response()) };
    let content = html! {
        (facts(&top_up))
        p { a.button #next href=(url) { "Continue to Stripe" } }
    };
    let page = subpage_layout(Section::Money, "Taking you to Stripe", &content);
    Ok(([(REFRESH, format!("0; url={url}"))], page).into_response())
}

/// Stripe's page leads here whether she paid or not. Only the bank's answer says which.
pub(in crate::pages) async fn outcome(
    State(context): Shared,
    Path(id): Path<String>,
) -> Result<Html<String>, Problem> {
    let id: TopUpId = id.parse()?;
    let back = context.ways_back.find(&id);
    let check_again = html! { a.button href=(path(&id)) { "Check again" } };
    let top_up = match context.wallet.top_ups().look_up(id).await {
        Ok(top_up) => top_up,
        Err(Error::Call(error)) if error.code() == Some(Code::NotFound) => {
            return Err(Problem::not_found("the bank knows of no such card payment of yours"));
        }
        // The usual page for a failure would say that nothing was charged.
        Err(error) => {
            let content = html! {
                p.warning {
                    "The bank could not say what became of your payment. If you paid, the money will reach your account, so do not pay again."
                    span.aside.cause { (sentence(&error.to_string())) }
                }
                p { (check_again) }
            };
            return Ok(subpage_layout(
                Section::Money,
                "Your payment is not confirmed yet",
                &content,
            ));
        }
    };
    let back_path = back.as_ref().map(ToString::to_string);
    let afresh = add_money_link(Some(&top_up.account), Some(top_up.amount), back_path.as_deref());
    let (title, advice) = match top_up.state {
        TopUpState::Paid => ("Money added", onward(back.as_ref())),
        TopUpState::Open => (
            "You have not paid yet",
            html! {
                p { "Your card has not been charged." }
                p.actions {
                    @if let Some(url) = &top_up.url { a.button href=(url) { "Continue to Stripe" } }
                    a href=(afresh) { "Choose another amount or way to pay" }
                }
            },
        ),
        TopUpState::Processing => (
            "Your payment is on its way",
            html! {
                p { "Stripe has not confirmed it yet. The money will reach your account when it does, so do not pay again." }
                p { (check_again) }
            },
        ),
        TopUpState::Unpaid => (
            "The payment did not go through",
            html! {
                p { "It failed or ran out of time. Nothing was charged." }
                p { a.button href=(afresh) { "Try again" } }
            },
        ),
        TopUpState::Mismatched | TopUpState::Other => (
            "The bank must look at this payment",
            html! {
                p.warning { "Your card may have been charged, but no money was added. Give the bank this number: " code { (top_up.id) } }
            },
        ),
    };
    Ok(subpage_layout(Section::Money, title, &html! { (facts(&top_up)) (advice) }))
}

fn onward(back: Option<&PurchaseUrl>) -> Markup {
    html! {
        @match back {
            Some(back) => p { a.button #next href=(back) { "Return to your purchase at " (back.item.merchant.name()) } },
            None => p { a.button href="/wallet/money" { "See your balance" } },
        }
    }
}

fn facts(top_up: &TopUp) -> Markup {
    html! {
        dl.facts {
            dt { "Amount" } dd { strong { (top_up.amount.with(Some(&top_up.currency))) } }
            dt { "Into the account" } dd { (top_up.account) }
        }
    }
}

fn path(id: &TopUpId) -> String {
    format!("{TOP_UP_ROUTE}{id}")
}
