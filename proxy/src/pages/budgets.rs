//! What the wallet may pay without asking.

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, Redirect};
use maud::html;
use obol_protocol::address::ServerUrl;
use obol_wallet::Spender;

use super::{limits, tokens};
use crate::context::Shared;
use crate::form::{Posted, form};
use crate::markup::{Section, subpage_layout};
use crate::problem::Problem;

const PATH: &str = "/wallet/budgets";

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let mut budgets = context.wallet.budgets().list().await?;
    budgets.retain(|budget| matches!(budget.spender, Spender::Merchant(_)));
    let known = context.wallet.memberships().introductions().await?;
    let content = html! {
        p.lead { "The wallet asks before every payment, unless a budget covers it. A day is any 24 hours." }
        h2 { "Merchants" }
        p { "A budget pays only for a link that you open yourself, or click on that merchant's own site. If a card of yours would lower the price, it asks." }
        (limits::table(&context, &budgets))
        (form(&context, PATH, &html! {
            div.fields {
                label.field { "Merchant" input name="merchant" required list="known" placeholder="shop.example.org"; }
                (limits::fields())
            }
            (limits::best_price_box())
            datalist #known { @for merchant in &known { option value=(merchant.name()); } }
            p { button { "Set the budget" } }
        }))
        (tokens::section(&context).await?)
    };
    Ok(subpage_layout(Section::Money, "Budgets", &content))
}

pub(super) async fn save(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let merchant: ServerUrl = form.required("merchant")?;
    context.wallet.budgets().set(merchant.name(), limits::terms(&form)?).await?;
    Ok(Redirect::to(PATH))
}

pub(super) async fn remove(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    for spender in form.all_json("spender")? {
        context.wallet.budgets().remove(&spender).await?;
    }
    Ok(Redirect::to(PATH))
}
