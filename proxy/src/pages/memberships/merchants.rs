//! The merchants that know her, and the forms that say what each is shown.

use std::collections::{BTreeMap, BTreeSet};

use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::{ClaimName, Group, ServerName};
use obol_wallet::{Association, Issuer, IssuerAssociation, Presentation};
use serde::{Deserialize, Serialize};

use super::paths;
use crate::context::Context;
use crate::form::form;
use crate::markup::membership;

/// Begins the name of each box that she ticks to show a claim.
pub(super) const CLAIM_FIELD: &str = "claim.";

/// What she picks from the list of her memberships.
#[derive(Serialize, Deserialize)]
pub(super) struct Pick {
    pub(super) issuer: ServerUrl,
    /// With none, every group.
    pub(super) group: Option<Group>,
}

#[derive(Default)]
struct Agreed<'a> {
    groups: Vec<&'a Association>,
    issuers: Vec<&'a ServerName>,
}

pub(super) fn section(
    context: &Context,
    issuers: &[Issuer],
    known: &[ServerUrl],
    of_groups: &[Association],
    of_issuers: &[IssuerAssociation],
) -> Markup {
    let mut merchants = BTreeMap::<&ServerName, Agreed<'_>>::new();
    for merchant in known {
        merchants.entry(merchant.name()).or_default();
    }
    for association in of_groups {
        merchants.entry(association.merchant.name()).or_default().groups.push(association);
    }
    for IssuerAssociation { merchant, issuer } in of_issuers {
        merchants.entry(merchant.name()).or_default().issuers.push(issuer.name());
    }
    html! {
        section {
            h2 { "Merchants that know you" }
            @if merchants.is_empty() {
                p.aside { "None yet. The wallet asks before it tells a merchant your name." }
            } @else {
                p.aside { "If you forget one, the wallet drops its budget, and asks before it tells it anything again." }
                ul.entries { @for (merchant, agreed) in &merchants { (entry(context, issuers, merchant, agreed)) } }
            }
            details { summary { "Show a membership to a merchant" } (show_forms(context, issuers, None)) }
        }
    }
}

fn entry(
    context: &Context,
    issuers: &[Issuer],
    merchant: &ServerName,
    agreed: &Agreed<'_>,
) -> Markup {
    html! {
        li {
            div.row {
                strong { (merchant) }
                (form(context, paths::FORGET_MERCHANT, &html! {
                    input type="hidden" name="merchant" value=(merchant);
                    button.link aria-label={ "Forget " (merchant) } { "Forget" }
                }))
            }
            div.aside {
                "It is shown your name"
                @if agreed.groups.is_empty() && agreed.issuers.is_empty() { " only" }
                @for issuer in &agreed.issuers { "; every membership at " (issuer) }
                @for Association { presentation, .. } in &agreed.groups { "; " (membership(&presentation.membership)) (with_claims(presentation)) }
                "."
            }
            @for association in &agreed.groups { (claim_choice(context, issuers, association)) }
        }
    }
}

/// Lets her choose the claims that go with a membership, if it has any.
fn claim_choice(context: &Context, issuers: &[Issuer], association: &Association) -> Markup {
    let Presentation { membership, kind, claims } = &association.presentation;
    let offered = issuers
        .iter()
        .filter(|issuer| issuer.url.name() == membership.issuer.name())
        .flat_map(|issuer| &issuer.groups)
        .filter(|held| held.group == membership.group)
        .flat_map(|held| &held.claims);
    let offered: BTreeSet<_> = offered.chain(claims).collect();
    html! {
        @if !offered.is_empty() {
            details {
                summary { "Choose what it sees with " (membership.group) " at " (membership.issuer.name()) }
                (form(context, paths::OVERVIEW, &html! {
                    input type="hidden" name="existing" value=(to_json_text(association));
                    input type="hidden" name="merchant" value=(association.merchant);
                    input type="hidden" name="issuer" value=(membership.issuer);
                    input type="hidden" name="group" value=(membership.group);
                    input type="hidden" name="type" value=(kind);
                    @for claim in offered {
                        label.check { input type="checkbox" name={ (CLAIM_FIELD) (claim) } value="yes" checked[claims.contains(claim)]; "Your " (claim) }
                    }
                    p { button.quiet { "Save" } }
                }))
            }
        }
    }
}

/// She picks one of her memberships, or types one that the wallet does not know.
pub(super) fn show_forms(
    context: &Context,
    issuers: &[Issuer],
    merchant: Option<&ServerUrl>,
) -> Markup {
    let merchant_field = html! {
        @match merchant {
            Some(merchant) => { input type="hidden" name="merchant" value=(merchant); }
            None => label.field { "Merchant" input name="merchant" required inputmode="url" autocapitalize="none" placeholder="shop.example.org"; },
        }
    };
    let pick = |issuer: &Issuer, group: Option<&Group>| {
        to_json_text(&Pick { issuer: issuer.url.clone(), group: group.cloned() })
    };
    let picking = html! {
        div.one-line {
            (merchant_field)
            label.field.wide {
                "Membership"
                select name="pick" {
                    @for issuer in issuers {
                        @for held in &issuer.groups { option value=(pick(issuer, Some(&held.group))) { (held.group) " at " (issuer.url.name()) } }
                        option value=(pick(issuer, None)) { "Every membership at " (issuer.url.name()) ", now or later" }
                    }
                }
            }
            button { "Show it from now on" }
        }
    };
    let typing = html! {
        div.fields {
            (merchant_field)
            label.field { "Issuer" input name="issuer" required inputmode="url" autocapitalize="none" placeholder="uni.example.edu"; }
            label.field { "Group" input name="group" required placeholder="student"; }
            label.field { "Details to show, if any" input name="claims" placeholder="department, year"; }
        }
        p { button.quiet { "Add and show it" } }
    };
    html! {
        @if issuers.is_empty() {
            p.aside { "The wallet has no membership yet. Add your university, employer or club, and it finds them." }
        } @else {
            (form(context, paths::SHOW, &picking))
        }
        details { summary { "Type a membership yourself" } (form(context, paths::OVERVIEW, &typing)) }
    }
}

pub(super) fn with_claims(presentation: &Presentation) -> Markup {
    html! { @if !presentation.claims.is_empty() { ", with " (claim_list(&presentation.claims)) } }
}

pub(super) fn claim_list(claims: &BTreeSet<ClaimName>) -> String {
    claims.iter().map(ClaimName::as_str).collect::<Vec<_>>().join(", ")
}
