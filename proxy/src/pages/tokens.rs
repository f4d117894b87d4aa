//! Tokens, with which programs buy in her name.

use axum::Extension;
use axum::extract::State;
use axum::response::Html;
use maud::{Markup, html};
use obol_wallet::{Error, Spender};

use super::limits;
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::{Section, section_layout};
use crate::problem::Problem;

pub(super) async fn section(context: &Context) -> Result<Markup, Error> {
    let mut budgets = context.wallet.budgets().list().await?;
    budgets.retain(|budget| matches!(budget.spender, Spender::Token(_)));
    let fields = html! {
        div.fields { label.field { "Name" input name="name" required placeholder="crawler"; } (limits::fields()) }
        (limits::best_price_box())
        p { button.quiet { "Make a token" } }
    };
    Ok(html! {
        h2 #programs { "Programs" }
        p { "A token lets a script or an agent buy in your name from any merchant, within a budget of its own." }
        (limits::table(context, &budgets))
        (form(context, "/wallet/tokens", &fields))
    })
}

pub(super) async fn create(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Html<String>, Problem> {
    let name: String = form.required("name")?;
    let token = context.wallet.budgets().create_token(&name, limits::terms(&form)?).await?;
    let content = html! {
        p { "This is the token for " strong { (name) } ". Copy it now, because the wallet does not keep it." }
        pre #new-token { (*token.expose_base64url()) }
        p { "A program can buy with it like this:" }
        pre { "curl -x " (context.origin) " -U token:$TOKEN http://shop.example.org/item" }
        p { a.button href="/wallet/settings#programs" { "Done" } }
    };
    Ok(section_layout(Section::Settings, "Your new token", &content))
}
