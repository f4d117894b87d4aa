//! Redeeming a voucher.

use axum::Extension;
use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use obol_protocol::payment::Balance;

use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::pages::statement;
use crate::problem::Problem;
use crate::way_back;

pub(in crate::pages) const PATH: &str = "/wallet/redeem";

pub(in crate::pages) fn code_form(
    context: &Context,
    accounts: &[Balance],
    back: Option<&str>,
) -> Markup {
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
        @if let Some(back) = back { input type="hidden" name="back" value=(back); }
        p { button.quiet { "Redeem" } }
    };
    form(context, PATH, &fields)
}

pub(in crate::pages) async fn redeem(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let code = form.required("code")?;
    let account = form.required("account")?;
    let back = form.get("back").map(|link| way_back::parse(&context.origin, link)).transpose()?;
    context.wallet.accounts().redeem(code, &account).await.map_err(Problem::from_bank)?;
    let onward = back
        .map_or_else(|| statement::path("/wallet/statement", &account), |back| back.to_string());
    Ok(Redirect::to(&onward))
}
