//! Ticking for herself which memberships a merchant is shown.

use maud::{Markup, html};
use obol_protocol::card::Card;
use obol_protocol::encoding::to_json_text;
use obol_protocol::purchase_url::Membership;
use obol_wallet::{Error, Presentation};

use crate::context::Context;
use crate::form::form;
use crate::markup::{claims, membership};
use crate::selection::Selection;

/// It is folded away, unless a link has asked for a membership that she has no card for.
pub(super) async fn render(context: &Context, selection: &Selection) -> Result<Markup, Error> {
    let merchant = &selection.item.merchant;
    let mut known = context.wallet.memberships().associated_with(merchant.name()).await?;
    // Claims are agreed for one merchant, so any other card is offered without them.
    for card in context.wallet.cards().list().await? {
        if let Card::Managed { membership, .. } = card {
            known.push(membership.into());
        }
    }
    let is_known = |named: &Membership| known.iter().any(|known| known.membership.is(named));
    let is_open = !selection.suggested.iter().all(is_known);
    let has_boxes = !known.is_empty()
        || !selection.show.is_empty()
        || !selection.suggested.is_empty()
        || !selection.asserted.is_empty();
    let add = html! { a href={ "/wallet/memberships?merchant=" (merchant.short()) } { "Add a membership" } };
    let fields = html! {
        (selection.item_fields())
        @if let Some(account) = &selection.account { input type="hidden" name="account" value=(account); }
        fieldset { legend { "Show to " (merchant.name()) } (boxes(selection, &known)) }
        label.check { input type="checkbox" name="remember"; span { "Show the ticked ones here from now on" } }
        p.actions { button.quiet { "Get a new quote" } (add) }
    };
    Ok(html! {
        details.fold #choices open[is_open] {
            summary { "Choose for yourself what to show" }
            @if has_boxes { (form(context, "/wallet/quote", &fields)) } @else { p { "Your wallet holds no membership yet. " (add) } }
        }
    })
}

/// A box for each membership. Only what has already been agreed is ticked.
pub(super) fn boxes(selection: &Selection, known: &[Presentation]) -> Markup {
    let suggested = selection.suggested.iter().cloned().map(Presentation::from);
    let mut listed = selection.show.clone();
    for candidate in known.iter().cloned().chain(suggested) {
        if !listed.iter().any(|listed| listed.membership.is(&candidate.membership)) {
            listed.push(candidate);
        }
    }
    let is_suggested =
        |candidate: &Membership| selection.suggested.iter().any(|named| named.is(candidate));
    html! {
        @if !selection.asserted.is_empty() {
            label.check {
                input type="checkbox" name="asserted" value=(to_json_text(&selection.asserted)) checked;
                span { strong { "your own word" } ", " (claims(&selection.asserted)) }
            }
        }
        @for presentation in &listed {
            @let is_shown = selection.show.contains(presentation);
            label.check {
                input type="checkbox" name="show" value=(to_json_text(presentation)) checked[is_shown];
                span {
                    (membership(&presentation.membership))
                    @for (at, claim) in presentation.claims.iter().enumerate() { (if at == 0 { ", with " } else { ", " }) (claim) }
                    @if !is_shown && is_suggested(&presentation.membership) { " " span.tag { "the link asks for this" } }
                }
            }
        }
    }
}
