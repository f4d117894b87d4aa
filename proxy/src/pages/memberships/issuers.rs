//! Her memberships, issuer by issuer, and the form that adds an issuer.

use jiff::tz::TimeZone;
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::card::Card;
use obol_protocol::encoding::to_json_text;
use obol_protocol::groups::{CurrentGroup, ListedMerchant};
use obol_protocol::purchase_url::Membership;
use obol_protocol::time::Time;
use obol_wallet::{Association, Issuer, IssuerAssociation};

use super::merchants::{claim_list, with_claims};
use super::paths;
use crate::context::Context;
use crate::form::form;
use crate::markup::membership;

/// A longer list of merchants is folded away.
const MAX_UNFOLDED_MERCHANTS: usize = 6;

/// What she typed to add an issuer, to be shown again if that failed.
#[derive(Default)]
pub(super) struct Draft {
    pub(super) address: Option<String>,
    pub(super) group: Option<String>,
    /// Whether the issuer has turned out to need the group's name.
    pub(super) needs_group: bool,
}

pub(super) fn card(
    context: &Context,
    issuer: &Issuer,
    of_groups: &[Association],
    of_issuers: &[IssuerAssociation],
) -> Markup {
    let name = issuer.url.name();
    let whole: Vec<_> = of_issuers.iter().filter(|it| it.issuer.name() == name).collect();
    let ask =
        if issuer.asked.is_some() { "Check for changes" } else { "Find my other memberships" };
    html! {
        section.card.issuer {
            div.row {
                h2 { (name) }
                (form(context, paths::ISSUERS, &html! {
                    input type="hidden" name="issuer" value=(issuer.url);
                    button.link aria-label={ (ask) ": " (name) } { (ask) }
                }))
            }
            ul.entries {
                @if issuer.groups.is_empty() { li.aside { "You are in none of its groups. If you should be, tell " (name) ", and then check for changes." } }
                @for held in &issuer.groups { (group(context, issuer, held, of_groups, !whole.is_empty())) }
                @if !whole.is_empty() {
                    li {
                        div.aside { "All of these, and any that you get later" }
                        @for association in whole {
                            @let label = format!("every membership at {name}");
                            (shown_to(context, &association.merchant, &html! {}, &label, ("existing_issuer", to_json_text(association))))
                        }
                    }
                }
            }
            @if issuer.more { p.aside { "It listed only some of your groups. You can type another under \"Show a membership to a merchant\"." } }
            (honoured_at(context, issuer))
            (removal(context, issuer))
        }
    }
}

fn group(
    context: &Context,
    issuer: &Issuer,
    held: &CurrentGroup,
    of_groups: &[Association],
    is_covered: bool,
) -> Markup {
    let this = Membership { issuer: issuer.url.clone(), group: held.group.clone() };
    let label = format!("{} at {}", this.group, this.issuer.name());
    let shown: Vec<_> =
        of_groups.iter().filter(|it| it.presentation.membership.is(&this)).collect();
    html! {
        li {
            div.row {
                div { (membership(&this)) }
                @match held.ends {
                    Some(ends) if ends <= context.wallet.clock().now() => span.tag.bad { "ended " (last_day(ends)) },
                    Some(ends) => span.tag { "until " (last_day(ends)) },
                    None => {},
                }
            }
            @if shown.is_empty() && !is_covered { div.aside { "No merchant is shown it. A quote offers it when it would lower the price." } }
            @for association in shown {
                (shown_to(context, &association.merchant, &with_claims(&association.presentation), &label, ("existing", to_json_text(association))))
            }
        }
    }
}

/// One merchant that is shown `what`. The form that stops it sends `field`.
fn shown_to(
    context: &Context,
    merchant: &ServerUrl,
    detail: &Markup,
    what: &str,
    field: (&str, String),
) -> Markup {
    html! {
        div.row.shown-to {
            div { "Shown to " (merchant.name()) (detail) }
            (form(context, paths::STOP_SHOWING, &html! {
                input type="hidden" name=(field.0) value=(field.1);
                button.link aria-label={ "Stop showing " (what) " to " (merchant.name()) } { "Stop showing" }
            }))
        }
    }
}

fn honoured_at(context: &Context, issuer: &Issuer) -> Markup {
    let merchants = &issuer.honoured_at;
    html! {
        @if !merchants.is_empty() {
            details open[merchants.len() <= MAX_UNFOLDED_MERCHANTS] {
                summary { "Where it is honoured" }
                ul.honoured {
                    @for ListedMerchant { name, url } in merchants {
                        li {
                            // A link from the wallet to itself would count as her own, and could spend a budget.
                            @if url.port() == Some(context.port) { bdi { (name) } }
                            @else { a href=(url) rel="noreferrer" { bdi { (name) } } }
                            " " span.aside { (url.host()) }
                        }
                    }
                }
                p.aside { "This list comes from " (issuer.url.name()) ". The wallet tells these merchants nothing until you agree." }
            }
        }
    }
}

fn removal(context: &Context, issuer: &Issuer) -> Markup {
    let name = issuer.url.name();
    html! {
        details {
            summary { "Details and removal" }
            p.aside {
                "Its address is " (issuer.url.short()) ". "
                @if let Some(asked) = issuer.asked { "It last listed your groups on " (day(asked)) "." }
            }
            @for CurrentGroup { group, types, claims, .. } in &issuer.groups {
                @let membership = Membership { issuer: issuer.url.clone(), group: group.clone() };
                @let card = Card::Managed { membership, types: types.clone(), claims: claims.clone() };
                div.row {
                    div { (group) @if !claims.is_empty() { span.aside { ", which can also tell your " (claim_list(claims)) } } }
                    (form(context, paths::REMOVE_CARD, &html! {
                        input type="hidden" name="card" value=(card.id());
                        button.link aria-label={ "Remove " (group) " at " (name) } { "Remove" }
                    }))
                }
            }
            (form(context, paths::REMOVE_ISSUER, &html! {
                input type="hidden" name="issuer" value=(name);
                p { button.quiet { "Remove " (name) } }
                p.aside { "That takes its memberships out of this wallet. You stay a member, and can add it again." }
            }))
        }
    }
}

pub(super) fn add_section(
    context: &Context,
    is_first: bool,
    draft: &Draft,
    merchant: Option<&ServerUrl>,
) -> Markup {
    let fields = html! {
        @if let Some(merchant) = merchant { input type="hidden" name="merchant" value=(merchant); }
        div.one-line {
            label.field { "Its address" input name="issuer" required inputmode="url" autocapitalize="none" spellcheck="false" placeholder="uni.example.edu" value=[&draft.address]; }
            @if draft.needs_group { label.field { "Your group there" input name="group" required placeholder="student" value=[&draft.group]; } }
            button { @if draft.needs_group { "Add the membership" } @else { "Find my memberships" } }
        }
    };
    html! {
        section.card[is_first] {
            h2 { @if is_first { "Add your university, employer or club" } @else { "Add another university, employer or club" } }
            p.aside { "The wallet asks it which groups you are in. It learns your name, and nothing about your purchases." }
            (form(context, paths::ISSUERS, &fields))
        }
    }
}

/// The day of the last moment before `ends`.
fn last_day(ends: Time) -> String {
    day(Time::from_unix(ends.unix().saturating_sub(1)))
}

fn day(time: Time) -> String {
    time.timestamp().to_zoned_datetime(TimeZone::system()).strftime("%-d %B %Y").to_string()
}
