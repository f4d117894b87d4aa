//! Money: what she has, how to add to it, and where it went.

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, Redirect};
use maud::{Markup, html};
use obol_protocol::payment::Balance;

use super::{balances, orders, spending, statement};
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::{Section, section_layout};
use crate::problem::Problem;

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let wallet = &context.wallet;
    let balances = wallet.accounts().balances().await;
    let accounts = balances.as_ref().map_or(&[][..], |balances| &balances.accounts);
    let content = html! {
        (balances::cards(wallet, &balances).await?)
        (orders::open_section(&context).await?)
        ul.places {
            li { a href="/wallet/orders" { "Orders" } span.aside { "Each payment, with its receipt" } }
            li { a href="/wallet/statement" { "Statement" } span.aside { "The bank's record, with deposits and refunds" } }
            li { a href="/wallet/budgets" { "Budgets" } span.aside { "What the wallet may pay without asking" } }
        }
        h2 { "Spending" }
        (spending::section(wallet).await?)
        @if !accounts.is_empty() {
            h2 { "Add money" }
            p.aside { "Pay in at your bank, or redeem a voucher here." }
            (voucher_form(&context, accounts))
        }
    };
    Ok(section_layout(Section::Money, "Money", &content))
}

fn voucher_form(context: &Context, accounts: &[Balance]) -> Markup {
    let fields = html! {
        div.fields {
            label.field { "Voucher code" input name="code" required autocomplete="off" spellcheck="false"; }
            @if let [only] = accounts {
                input type="hidden" name="account" value=(only.account);
            } @else {
                label.field {
                    "Into the account"
                    select name="account" {
                        @for Balance { account, .. } in accounts { option selected[account == context.wallet.accounts().default_account()] { (account) } }
                    }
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
    Ok(Redirect::to(&statement::path("/wallet/statement", &account)))
}
