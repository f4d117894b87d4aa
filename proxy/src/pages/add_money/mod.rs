//! Adding money: by card, by bank transfer or with a voucher.

pub(super) mod card;
mod transfer;
pub(super) mod voucher;

use axum::extract::State;
use axum::response::Html;
use http::Uri;
use maud::{Markup, html};
use obol_protocol::money::{Currency, Money};
use obol_protocol::payment::{Balance, Balances};

use crate::context::Shared;
use crate::form::Form;
use crate::markup::{Section, subpage_layout};
use crate::problem::Problem;
use crate::way_back::{self, add_money_link};

const TITLE: &str = "Add money";

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Html<String>, Problem> {
    let wallet = &context.wallet;
    let query = Form::from_query(&uri);
    let wanted: Option<Money> = query.optional("amount")?;
    let back = query.get("back").map(|link| way_back::parse(&context.origin, link)).transpose()?;
    let back_path = back.as_ref().map(ToString::to_string);
    let back_path = back_path.as_deref();

    let Balances { currency, accounts } = wallet.accounts().balances().await?;
    let named = query.optional("account")?;
    let account = named.as_ref().unwrap_or(wallet.accounts().default_account());
    let held = accounts.iter().find(|held| held.account == *account);
    let Some(held) = held.or(accounts.first().filter(|_| named.is_none())) else {
        let content = html! { p.warning { "The bank has no account " (account) " in your name. Ask it to open one." } };
        return Ok(subpage_layout(Section::Money, TITLE, &content));
    };
    let funding = wallet.top_ups().options(&held.account).await.map_err(Problem::from_bank)?;
    let owed = funding.as_ref().map_or(Money::ZERO, |funding| funding.owed);
    let cards = funding.as_ref().and_then(|funding| funding.cards);
    // A transfer to an account that is frozen for some other reason could not be spent.
    let transfer =
        funding.and_then(|funding| funding.transfer).filter(|_| !held.frozen || !owed.is_zero());
    let wanted = wanted.unwrap_or_default().checked_add(owed).filter(|sum| !sum.is_zero());

    let content = html! {
        p.lead { strong { (held.account) } " at " (wallet.banks().current().name()) " holds " (held.balance.with(Some(&currency))) "." }
        @if accounts.len() > 1 {
            p.actions {
                @for other in accounts.iter().filter(|other| other.account != held.account) {
                    a href=(add_money_link(Some(&other.account), None, back_path)) { "Add to " (other.account) " instead" }
                }
            }
        }
        (standing(held, owed, &currency))
        @if let Some(limits) = cards {
            h2 { "By card" }
            (card::amount_form(&context, &held.account, &currency, limits, wanted, back_path))
        }
        @if let Some(details) = &transfer {
            h2 { "By bank transfer" }
            (transfer::section(details, &currency, wanted))
        }
        @if !held.frozen {
            @if cards.is_none() && transfer.is_none() {
                p.note {
                    "This bank has not said how to pay in by card or by transfer. Ask whoever runs it for a voucher, "
                    "or to make a deposit into " strong { (held.account) } "."
                }
            }
            h2 { "With a voucher" }
            (voucher::code_form(&context, std::slice::from_ref(held), back_path))
        }
        @if let Some(back) = &back {
            p { a href=(back) { "Return to your purchase at " (back.item.merchant.name()) } }
        }
    };
    Ok(subpage_layout(Section::Money, TITLE, &content))
}

fn standing(held: &Balance, owed: Money, currency: &Currency) -> Markup {
    html! {
        @if !owed.is_zero() {
            p.warning {
                "This account owes " (owed.with(Some(currency))) ", because a payment into it was taken back after it was spent. "
                "What you add repays that first."
                @if held.frozen { " Then ask the bank to unfreeze the account." }
            }
        } @else if held.frozen {
            p.warning { "This account is frozen, so no money can be added. Ask the bank to unfreeze it." }
        }
    }
}
