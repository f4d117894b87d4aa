//! The front page: balances and open orders.

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, Redirect};
use maud::{Markup, html};

use obol_protocol::name::Account;
use obol_protocol::payment::Balance;
use obol_wallet::{ListRange, OrderState, funds_are_low};

use super::{orders, renewal};
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::local_server::PAC_PATH;
use crate::markup::layout;
use crate::problem::Problem;

const RECENT_ORDERS: ListRange = ListRange { skip: 0, limit: 20 };
const LATEST_SHOWN: usize = 5;

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let wallet = &context.wallet;
    let open = wallet.orders().list_open().await?;
    let mut recent = wallet.orders().list(None, RECENT_ORDERS).await?;
    recent.retain(|order| order.state == OrderState::Paid);
    let dearest = |account: &Account| {
        recent.iter().filter(|order| order.account == *account).map(|order| order.price).max()
    };
    let content = html! {
        p { strong { (wallet.owner().name()) } ", banking at " (wallet.banks().current().name()) }
        (renewal::status(wallet)?)
        @if !open.is_empty() {
            h2 { "Open orders" }
            p.warning { "The bank has not said what became of these. The wallet keeps asking, and none can be charged twice." }
            (orders::table(&open))
            (form(&context, "/wallet/recover", &html! { p { button.quiet { "Ask the bank now" } } }))
        }
        h2 { "Balances" }
        @match wallet.accounts().balances().await {
            Err(error) => p.warning { "The balances are not known: " (error) },
            Ok(balances) if balances.accounts.is_empty() => p.warning { "The bank has no account in your name. Ask it to open one." },
            Ok(balances) => { table {
                tr { th { "Account" } th.amount { "Balance" } }
                @for held in &balances.accounts {
                    tr {
                        td {
                            a href=(super::statement::path("/wallet/statement", &held.account)) { (held.account) }
                            @if held.account == *wallet.accounts().default_account() { " " span.tag { "default" } }
                            @if funds_are_low(held.balance, dearest(&held.account).unwrap_or_default()) { " " span.tag.bad { "Low funds" } }
                            @if held.frozen { " " span.tag.bad { "Frozen" } }
                            @if let Some(allowance) = held.allowance { div.aside { "Your cap allows " (allowance) " more" } }
                        }
                        td.amount { (held.balance.with(Some(&balances.currency))) }
                    }
                }
            } (voucher_form(&context, &balances.accounts)) },
        }
        h2 { "Latest purchases" }
        @if recent.is_empty() { p.aside { "None yet. A purchase link on a shop's site opens here, with the price." } }
        @else { (orders::table(&recent[..recent.len().min(LATEST_SHOWN)])) }
        p.aside {
            "To have a shop's priced pages open here by themselves, give your browser this proxy configuration: "
            code { (context.origin) (PAC_PATH) }
        }
    };
    Ok(layout("Your wallet", &content))
}

fn voucher_form(context: &Context, accounts: &[Balance]) -> Markup {
    let fields = html! {
        div.fields {
            label.field { "Voucher code" input name="code" required autocomplete="off" spellcheck="false"; }
            label.field {
                "Into the account"
                select name="account" {
                    @for Balance { account, .. } in accounts { option selected[account == context.wallet.accounts().default_account()] { (account) } }
                }
            }
        }
        p { button.quiet { "Redeem" } }
    };
    form(context, "/wallet/redeem", &fields)
}

pub(super) async fn redeem(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let code = form.required("code")?;
    let account = form.required("account")?;
    context.wallet.accounts().redeem(code, &account).await.map_err(Problem::from_bank)?;
    Ok(Redirect::to(&super::statement::path("/wallet/statement", &account)))
}

pub(super) async fn recover(State(context): Shared) -> Result<Redirect, Problem> {
    for result in context.wallet.settlements().recover().await? {
        result?;
    }
    Ok(Redirect::to("/wallet/orders"))
}
