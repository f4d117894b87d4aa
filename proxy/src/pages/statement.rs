//! An account's statement, as the bank has it.

use axum::extract::State;
use axum::response::{Html, Response};
use http::Uri;
use maud::html;
use obol_protocol::address::ItemUrl;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{StatementLine, StatementPage};
use obol_wallet::{Error, Wallet};

use super::export::csv;
use crate::context::{Context, Shared};
use crate::form::Form;
use crate::markup::{Section, moment, sentence, subpage_layout};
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
    let mut titles = Vec::new();
    for line in &lines {
        titles.push(title(wallet, line).await?);
    }
    let content = html! {
        p.actions {
            @for held in &accounts {
                @if held.account == account { span { strong { (account) } " holds " (held.balance.with(Some(&currency))) } }
                @else { a href=(path("/wallet/statement", &held.account)) { (held.account) } }
            }
        }
        @if lines.is_empty() {
            p.empty { "No money has moved in this account." }
        } @else {
            table {
                tr { th { "Transfer" } th.amount { (currency) } }
                @for (line, title) in lines.iter().zip(&titles) {
                    tr {
                        td {
                            strong.title { @match title { Some(title) => bdi { (title) }, None => (sentence(line.kind.as_str())) } }
                            div.aside {
                                @match &line.party { Some(party) => { (line.kind) " · " (party) }, None => (line.reference) }
                                " · " (moment(line.time))
                                @if let Some(memo) = &line.memo { " · " (memo) }
                            }
                        }
                        td.amount {
                            @if !line.debit.is_zero() { div { "−" (line.debit) } }
                            @if !line.credit.is_zero() { div.good { "+" (line.credit) } }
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
    Ok(subpage_layout(Section::Money, "Statement", &content))
}

/// The bank knows goods only by their path. The wallet knows their title, if it bought them.
async fn title(wallet: &Wallet, line: &StatementLine) -> Result<Option<String>, Error> {
    let Some(product) = &line.product else { return Ok(None) };
    let Some(Name::Server(merchant)) = &line.party else { return Ok(Some(product.path().into())) };
    if let Ok(id) = line.reference.as_str().parse()
        && let Some(order) = wallet.orders().find(merchant, id).await?
    {
        return Ok(Some(order.listing.title()));
    }
    // A refund has a reference of its own.
    let url = ItemUrl { merchant: merchant.as_str().parse()?, product: product.clone() };
    let copy = wallet.library().paid_copy(&url).await?;
    Ok(Some(copy.map_or_else(|| product.path().into(), |copy| copy.listing.title())))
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
