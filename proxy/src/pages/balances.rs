//! What each of her accounts holds.

use maud::{Markup, html};
use obol_protocol::name::Account;
use obol_protocol::payment::Balances;
use obol_wallet::{Error, ListRange, OrderState, Wallet, funds_are_low};

use super::statement;
use crate::markup::sentence;
use crate::way_back::add_money_link;

/// Funds are low if they would not pay for one of these again.
const RECENT_ORDERS: ListRange = ListRange { skip: 0, limit: 20 };

/// A card for each account, or why the bank's answer has none.
pub(super) async fn cards(
    wallet: &Wallet,
    answer: &Result<Balances, Error>,
) -> Result<Markup, Error> {
    let mut recent = wallet.orders().list(None, RECENT_ORDERS).await?;
    recent.retain(|order| order.state == OrderState::Paid);
    let dearest = |account: &Account| {
        recent.iter().filter(|order| order.account == *account).map(|order| order.price).max()
    };
    Ok(html! {
        @match answer {
            Err(error) => p.warning { "The balances are not known. Your library still opens; try again later." span.aside.cause { (sentence(&error.to_string())) } },
            Ok(balances) if balances.accounts.is_empty() => p.warning { "The bank has no account in your name. Ask it to open one." },
            Ok(balances) => div.tiles {
                @for held in &balances.accounts {
                    @let is_low = funds_are_low(held.balance, dearest(&held.account).unwrap_or_default());
                    div.card {
                        div.price { (held.balance.with(Some(&balances.currency))) }
                        div.aside {
                            a href=(statement::path("/wallet/statement", &held.account)) { (held.account) }
                            " at " (wallet.banks().current().name())
                            @if balances.accounts.len() > 1 && held.account == *wallet.accounts().default_account() { " " span.tag { "default" } }
                            @if is_low { " " span.tag.bad { "Low funds" } }
                            @if held.frozen { " " span.tag.bad { "Frozen" } }
                        }
                        @if is_low { a.more href=(add_money_link(Some(&held.account), None, None)) { "Add money to " (held.account) } }
                        @if let Some(allowance) = held.allowance { div.aside { "Your cap allows " (allowance) " more" } }
                    }
                }
            },
        }
    })
}
