//! An account's statement, as the bank has it.

use axum::extract::State;
use axum::response::{Html, Response};
use http::Uri;
use maud::html;
use obol_protocol::name::Account;
use obol_protocol::payment::{StatementLine, StatementPage};

use super::export::csv;
use crate::context::{Context, Shared};
use crate::form::Form;
use crate::markup::{layout, moment};
use crate::problem::Problem;

pub(super) fn path(page: &str, account: &Account) -> String {
    format!(
        "{page}?account={}",
        url::form_urlencoded::byte_serialize(account.as_str().as_bytes()).collect::<String>()
    )
}

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let wallet = &context.wallet;
    let query = Form::from_query(&uri);
    let account = requested_account(&context, &query).await?;
    let StatementPage { currency, lines, older } =
        wallet.accounts().statement(&account, query.optional("before")?).await?;
    let accounts = wallet.accounts().balances().await?.accounts;
    let content = html! {
        p.actions {
            @for held in &accounts {
                @if held.account == account { span { strong { (account) } " holds " (held.balance.with(Some(&currency))) } }
                @else { a href=(path("/wallet/statement", &held.account)) { (held.account) } }
            }
        }
        @if lines.is_empty() {
            p.aside { "No money has moved in this account." }
        } @else {
            table {
                tr { th { "Transfer" } th.amount { (currency) } }
                @for line in &lines {
                    tr {
                        td {
                            @match (&line.party, &line.product) {
                                (Some(party), Some(product)) => { (product.path()) " at " (party) },
                                _ => (line.reference),
                            }
                            div.aside { (line.kind) " · " (moment(line.time)) @if let Some(memo) = &line.memo { " · " (memo) } }
                        }
                        td.amount {
                            @if !line.debit.is_zero() { div { "−" (line.debit) } }
                            @if !line.credit.is_zero() { div { "+" (line.credit) } }
                        }
                    }
                }
            }
            p.actions {
                @if let Some(older) = older { a href={ (path("/wallet/statement", &account)) "&before=" (older) } { "Older" } }
                a href=(path("/wallet/statement.csv", &account)) { "Export as CSV" }
            }
        }
    };
    Ok(layout("Statement", &content))
}

pub(super) async fn export(State(context): Shared, uri: Uri) -> Result<Response, Problem> {
    let account = requested_account(&context, &Form::from_query(&uri)).await?;
    let statement = context.wallet.accounts().whole_statement(&account).await?;
    Ok(csv("statement.csv", StatementLine::COLUMNS, statement.rows()))
}

async fn requested_account(context: &Context, query: &Form) -> Result<Account, Problem> {
    let named = query.optional("account")?;
    Ok(context.wallet.accounts().named_or_default(named.as_ref()).await)
}
