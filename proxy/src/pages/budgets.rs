//! Budgets for merchants, and tokens for programs.

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, Redirect};
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;
use obol_wallet::{Budget, Spender};

use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::layout;
use crate::problem::Problem;

const PATH: &str = "/wallet/budgets";

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let budgets = context.wallet.budgets().list().await?;
    let (merchants, tokens): (Vec<_>, Vec<_>) =
        budgets.iter().partition(|budget| matches!(budget.spender, Spender::Merchant(_)));
    let known = context.wallet.memberships().introductions().await?;
    let content = html! {
        p { "The wallet asks before every payment, unless a budget covers it. A day is any 24 hours." }
        h2 { "Merchants" }
        p.aside { "A budget pays only for a link that you open yourself, or click on that merchant's own site." }
        (table(&context, &merchants))
        (form(&context, PATH, &html! {
            div.fields {
                label.field { "Merchant" input name="merchant" required list="known" placeholder="shop.example.org"; }
                (caps())
            }
            datalist #known { @for merchant in &known { option value=(merchant.name()); } }
            p { button { "Set the budget" } }
        }))
        h2 { "Programs" }
        p.aside { "A token lets a script or an agent buy in your name from any merchant, within its own budget." }
        (table(&context, &tokens))
        (form(&context, "/wallet/tokens", &html! {
            div.fields { label.field { "Name" input name="name" required placeholder="crawler"; } (caps()) }
            p { button.quiet { "Make a token" } }
        }))
    };
    Ok(layout("Budgets", &content))
}

fn caps() -> Markup {
    html! {
        label.field { "Most per item" input name="per_item" required inputmode="decimal" placeholder="0.50"; }
        label.field { "Most per day" input name="per_day" required inputmode="decimal" placeholder="2.00"; }
    }
}

fn table(context: &Context, budgets: &[&Budget]) -> Markup {
    html! {
        @if !budgets.is_empty() {
            table {
                tr { th { "For" } th.amount { "Per item" } th.amount { "Per day" } th.amount { "Spent" } }
                @for budget in budgets {
                    tr {
                        td {
                            @match &budget.spender { Spender::Merchant(name) => (name), Spender::Token(name) => (name) }
                            (form(context, "/wallet/budgets/remove", &html! {
                                input type="hidden" name="spender" value=(to_json_text(&budget.spender));
                                button.link aria-label={ "Remove the " (budget.spender) } { "Remove" }
                            }))
                        }
                        td.amount { (budget.per_item) } td.amount { (budget.per_day) } td.amount { (budget.spent) }
                    }
                }
            }
        }
    }
}

pub(super) async fn save(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let merchant: ServerUrl = form.required("merchant")?;
    context
        .wallet
        .budgets()
        .set(merchant.name(), form.required("per_item")?, form.required("per_day")?)
        .await?;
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

pub(super) async fn create_token(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Html<String>, Problem> {
    let name: String = form.required("name")?;
    let token = context
        .wallet
        .budgets()
        .create_token(&name, form.required("per_item")?, form.required("per_day")?)
        .await?;
    let content = html! {
        p { "This is the token for " strong { (name) } ". Copy it now, because the wallet does not keep it." }
        pre #new-token { (*token.expose_base64url()) }
        p { "A program can buy with it like this:" }
        pre { "curl -x " (context.origin) " -U token:$TOKEN http://shop.example.org/item" }
        p { a.button href=(PATH) { "Done" } }
    };
    Ok(layout("Your new token", &content))
}
