//! Asking before a merchant learns who she is, and before a link makes an association.

use axum::Extension;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;

use obol_wallet::{Association, Error};

use super::choices::boxes;
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::{layout, membership, verified};
use crate::problem::Problem;
use crate::selection::Selection;

pub(super) async fn ask_to_introduce(
    context: &Context,
    selection: &Selection,
) -> Result<Response, Problem> {
    let merchant = &selection.item.merchant;
    context.wallet.owner().client()?.verify_server(merchant).await.map_err(Error::from)?;
    let fields = html! {
        (selection.item_fields())
        @if !selection.show.is_empty() || !selection.suggested.is_empty() {
            fieldset { legend { "Also show" } (boxes(selection, &[])) }
        }
        p.aside { "Nothing is paid yet. The wallet will not ask again for this merchant, unless you forget it under Memberships." }
        (buttons("Continue"))
    };
    let content = html! {
        p { "This is your first visit from a browser. To quote a price, the merchant needs to know who is asking." }
        dl.facts {
            dt { "Merchant" } dd { (verified(merchant.name())) }
            dt { "Item" } dd { (selection.item.product.path()) }
            dt { "It will learn" } dd { "your name, " strong { (context.wallet.owner().name()) } }
        }
        (form(context, "/wallet/consent", &fields))
    };
    Ok(layout(&format!("Introduce you to {}?", merchant.name()), &content).into_response())
}

/// `merchant` is the link's `MID`, which need not be the server that the link leads to.
pub(super) async fn ask_to_associate(
    context: &Context,
    selection: &Selection,
    merchant: &ServerUrl,
    associations: &[Association],
) -> Result<Response, Problem> {
    let wallet = &context.wallet;
    let seller = &selection.item.merchant;
    wallet.owner().client()?.verify_server(seller).await.map_err(Error::from)?;

    let is_same = merchant.name() == seller.name();
    let fields = html! {
        (selection.item_fields()) (selection.shown_fields())
        @for association in associations { input type="hidden" name="association" value=(to_json_text(association)); }
        p.aside { "Nothing is paid. The issuer is not told where you show it. You can undo this under Memberships." }
        (buttons("Agree"))
    };
    let content = html! {
        p { "A link asks the wallet to show a membership to a merchant whenever you buy there." }
        dl.facts {
            dt { "Show" } dd { @for new in associations { div { (membership(&new.presentation.membership)) } } }
            dt { "To" } dd { @if is_same { (verified(merchant.name())) } @else { strong { (merchant.name()) } } }
            dt { "Then open" }
            dd {
                (selection.item.product.path()) " at " (verified(seller.name()))
                @if !is_same { div.aside { "This is another server than the one above." } }
            }
            dt { "It will learn" }
            dd {
                "your name, " strong { (wallet.owner().name()) }
                @for shown in &selection.show { div { "and, as before, " (membership(&shown.membership)) } }
            }
        }
        (form(context, "/wallet/consent", &fields))
    };
    Ok(layout("Use this membership from now on?", &content).into_response())
}

pub(super) async fn give(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let mut selection = Selection::from_form(&form)?;
    let associations = form.all_json("association")?;
    let agreed = context.wallet.memberships().agree(&selection.item.merchant, associations).await?;
    selection.show.extend(agreed);
    Ok(context.selections.redirect_to_quote(selection))
}

fn buttons(yes: &str) -> Markup {
    html! { p.actions { button #next { (yes) } a href="/" { "No, thanks" } } }
}
