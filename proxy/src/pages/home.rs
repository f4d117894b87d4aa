//! The front page: what needs her attention, what she has, and what she last got.

use axum::extract::State;
use axum::response::Html;
use maud::html;
use obol_wallet::ListRange;

use super::{balances, library, orders, renewal};
use crate::context::Shared;
use crate::markup::layout;
use crate::problem::Problem;

const LATEST: ListRange = ListRange { skip: 0, limit: 3 };

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let wallet = &context.wallet;
    let latest = wallet.library().list(LATEST).await?;
    let balances = wallet.accounts().balances().await;
    let content = html! {
        p.lead { "Welcome, " strong { (wallet.owner().name()) } "." }
        (renewal::warning(wallet)?)
        (orders::open_section(&context).await?)
        @if latest.is_empty() {
            section.card {
                h2 { "Your first purchase" }
                ol.steps {
                    li { "On a shop's page, click " strong { "Get it with Obol" } "." }
                    li { "The wallet shows your price, which a " a href="/wallet/memberships" { "membership" } " may lower." }
                    li { "Pay, and it is yours. A copy stays in your library." }
                }
            }
        } @else {
            div.row.heading { h2 { "Latest purchases" } a href="/wallet/library" { "See all" } }
            (library::table(&context, &latest))
        }
        div.row.heading { h2 { "Balances" } a href="/wallet/money" { "Add money or see spending" } }
        (balances::cards(wallet, &balances).await?)
    };
    Ok(layout("Your wallet", &content))
}
