//! What showing a card tells a merchant, in a sentence.

use maud::{Markup, html};
use obol_protocol::card::Candidate;
use obol_protocol::name::Group;

/// The group names that are a word for a person. Any other is named as a group.
const ROLES: [(&str, &str); 11] = [
    ("affiliate", "an affiliate of"),
    ("alum", "a graduate of"),
    ("alumni", "a graduate of"),
    ("employee", "an employee of"),
    ("faculty", "on the faculty at"),
    ("member", "a member of"),
    ("members", "a member of"),
    ("staff", "on the staff at"),
    ("student", "a student at"),
    ("students", "a student at"),
    ("subscriber", "a subscriber to"),
];

/// What follows "Show": "that you are a student at uni.example.edu, with your year (2)".
pub(super) fn disclosure(card: &Candidate) -> Markup {
    let issuer = card.issuer.as_ref().map_or("its issuer", |issuer| issuer.name().as_str());
    html! {
        @if card.is_personal() {
            (claims(card))
        } @else {
            "that you are " (role(card.group.as_ref())) " " (issuer)
            @if !card.discloses.is_empty() { ", with " (claims(card)) }
        }
    }
}

/// The same for several cards.
pub(super) fn disclosures(cards: &[Candidate]) -> Markup {
    html! { @for (at, card) in cards.iter().enumerate() { @if at > 0 { " and " } (disclosure(card)) } }
}

fn role(group: Option<&Group>) -> String {
    let Some(group) = group else { return "in a group at".into() };
    match ROLES.iter().find(|(name, _)| *name == group.as_str()) {
        Some((_, role)) => (*role).into(),
        None => format!("in the group “{group}” at"),
    }
}

fn claims(card: &Candidate) -> Markup {
    html! {
        @for (at, claim) in card.discloses.iter().enumerate() {
            (if at == 0 { "your " } else { ", " }) (claim)
            @if let Some(value) = card.values.get(claim) { " (" bdi { (value) } ")" }
        }
    }
}
