//! The cards.

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, Redirect};
use maud::html;
use obol_protocol::card::Card;

use crate::context::Shared;
use crate::form::{Posted, form};
use crate::markup::{claims, layout, membership};
use crate::problem::Problem;

const PATH: &str = "/wallet/cards";

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    let cards = context.wallet.cards().list().await?;
    let content = html! {
        p { "A card is something that you could show. The quote page offers those that would lower your price, and works out new ones." }
        @if cards.is_empty() { p.aside { "None yet." } }
        @for card in &cards {
            section.card.row {
                @match card {
                    Card::Managed { membership: held, claims, .. } => div {
                        (membership(held))
                        div.aside { "Its issuer is asked to confirm it when you show it." @for (at, claim) in claims.iter().enumerate() { (if at == 0 { " It gives " } else { ", " }) (claim) } }
                    },
                    Card::Personal { label, claims: held } => div { strong { bdi { (label) } } div.aside { "Your own word. " (claims(held)) } },
                }
                (form(&context, "/wallet/cards/remove", &html! { input type="hidden" name="card" value=(card.id()); button.link { "Remove" } }))
            }
        }
        h2 { "Say something of yourself" }
        p.aside { "It counts only where a merchant takes your own word. The same label adds to the same card." }
        (form(&context, PATH, &html! {
            div.fields {
                label.field { "Label" input name="label" required placeholder="home"; }
                label.field { "Claim" input name="claim" required placeholder="country"; }
                label.field { "Value" input name="value" required placeholder="Greece"; }
            }
            p { button { "Add" } }
        }))
    };
    Ok(layout("Cards", &content))
}

pub(super) async fn add(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    let claims = [(form.required("claim")?, form.required("value")?)].into();
    context.wallet.cards().save(Card::Personal { label: form.required("label")?, claims }).await?;
    Ok(Redirect::to(PATH))
}

pub(super) async fn remove(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Redirect, Problem> {
    context.wallet.cards().remove(&form.required::<String>("card")?).await?;
    Ok(Redirect::to(PATH))
}
