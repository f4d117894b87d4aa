//! Her personal cards: what she says of herself.

use maud::{Markup, html};
use obol_protocol::card::Card;

use super::paths;
use crate::context::Context;
use crate::form::form;
use crate::markup::claims;

pub(super) fn section(context: &Context, cards: &[Card]) -> Markup {
    html! {
        section {
            h2 { "What you say of yourself" }
            p.aside { "Cards that you write yourself count only where a merchant takes your word." }
            @if cards.iter().any(|card| matches!(card, Card::Personal { .. })) {
                ul.entries {
                    @for card in cards {
                        @if let Card::Personal { label, claims: held } = card {
                            li {
                                div.row {
                                    strong { bdi { (label) } }
                                    (form(context, paths::REMOVE_CARD, &html! {
                                        input type="hidden" name="card" value=(card.id());
                                        button.link aria-label={ "Remove " (label) } { "Remove" }
                                    }))
                                }
                                div.aside { (claims(held)) }
                            }
                        }
                    }
                }
            }
            details {
                summary { "Say something of yourself" }
                (form(context, paths::CARDS, &html! {
                    div.fields {
                        label.field { "What it is about" input name="claim" required placeholder="country"; }
                        label.field { "Your answer" input name="value" required placeholder="Greece"; }
                        label.field { "Your name for the card" input name="label" required placeholder="home"; }
                    }
                    p.aside { "No merchant sees the card's name. Use it again to add to the same card." }
                    p { button.quiet { "Add" } }
                }))
            }
        }
    }
}
