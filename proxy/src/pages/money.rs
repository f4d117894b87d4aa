//! Money: what she has, how to add to it, and where it went.

use axum::extract::State;
use axum::response::Html;
use maud::html;

use super::add_money::voucher;
use super::{balances, orders, spending, withdrawal};
use crate::context::Shared;
use crate::markup::{Section, section_layout};
use crate::problem::Problem;
use crate::way_back::ADD_MONEY_PATH;

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let wallet = &context.wallet;
    let balances = wallet.accounts().balances().await;
    let accounts = balances.as_ref().map_or(&[][..], |balances| &balances.accounts);
    let content = html! {
        (balances::cards(wallet, &balances).await?)
        @if !accounts.is_empty() { p.actions { a.button href=(ADD_MONEY_PATH) { "Add money" } a href=(withdrawal::PATH) { "Withdraw" } } }
        (orders::open_section(&context).await?)
        ul.places {
            li { a href="/wallet/orders" { "Orders" } span.aside { "Each payment, with its receipt" } }
            li { a href="/wallet/statement" { "Statement" } span.aside { "The bank's record, with deposits and refunds" } }
            li { a href="/wallet/budgets" { "Budgets" } span.aside { "What the wallet may pay without asking" } }
        }
        h2 { "Spending" }
        (spending::section(wallet).await?)
        @if !accounts.is_empty() {
            h2 { "Redeem a voucher" }
            (voucher::code_form(&context, accounts, None))
        }
    };
    Ok(section_layout(Section::Money, "Money", &content))
}
