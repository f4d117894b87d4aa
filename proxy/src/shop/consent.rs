//! Asking before a merchant learns who she is, and before a link makes an association.

use axum::Extension;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;

use obol_wallet::{Association, Error, IssuerAssociation};

use super::choices::boxes;
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::{layout, membership, verified};
use crate::problem::Problem;
use crate::selection::Selection;

/// What a link asks her to show from now on.
pub(super) struct Proposal {
    pub(super) associations: Vec<Association>,
    pub(super) issuers: Vec<IssuerAssociation>,
}

impl Proposal {
    /// To whom, unless it asks for nothing new.
    pub(super) fn merchant(&self) -> Option<&ServerUrl> {
        let of_group = self.associations.first().map(|new| &new.merchant);
        of_group.or(self.issuers.first().map(|new| &new.merchant))
    }
}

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
        p.lead { "This is your first visit. To give you a price, the merchant needs to know who is asking." }
        dl.facts {
            dt { "Merchant" } dd { (verified(merchant.name())) }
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
    Proposal { associations, issuers }: &Proposal,
) -> Result<Response, Problem> {
    let wallet = &context.wallet;
    let seller = &selection.item.merchant;
    wallet.owner().client()?.verify_server(seller).await.map_err(Error::from)?;

    let is_same = merchant.name() == seller.name();
    let fields = html! {
        (selection.item_fields()) (selection.shown_fields())
        @for association in associations { input type="hidden" name="association" value=(to_json_text(association)); }
        @for issuer in issuers { input type="hidden" name="issuer_association" value=(to_json_text(issuer)); }
        p.aside { "Nothing is paid. The issuer is not told where you show it. You can undo this under Memberships." }
        (buttons("Agree"))
    };
    let content = html! {
        p { "A link asks the wallet to show a membership to a merchant whenever you buy there." }
        dl.facts {
            dt { "Show" }
            dd {
                @for new in associations { div { (membership(&new.presentation.membership)) } }
                @for new in issuers {
                    div { strong { "every group" } " that you are in at " (new.issuer.name()) ", now or later" }
                    div.aside { "The wallet may ask it which groups those are, which tells it your name." }
                }
            }
            dt { "To" } dd { @if is_same { (verified(merchant.name())) } @else { strong { (merchant.name()) } } }
            dt { "Then open" }
            dd {
                "a page at " (verified(seller.name()))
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
    let issuers = form.all_json("issuer_association")?;
    let memberships = context.wallet.memberships();
    let seller = &selection.item.merchant;
    let agreed = memberships.agree(seller, associations).await?;
    selection.show.extend(agreed);
    selection.show.extend(memberships.agree_to_issuers(seller, &issuers).await?);
    Ok(context.selections.redirect_to_quote(selection))
}

fn buttons(yes: &str) -> Markup {
    html! { p.actions { button #next { (yes) } a href="/" { "No, thanks" } } }
}
