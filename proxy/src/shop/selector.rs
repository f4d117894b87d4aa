//! Her other ways to a lower price: the cards that she holds, and below them those she might get.

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::card::{Candidate, Lack, Verdict};
use obol_protocol::text::Text;
use obol_wallet::{Choice, Issuer, IssuerError};

use super::pay_form::PayForm;
use super::wording::disclosure;
use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::problem::Problem;
use crate::selection::Selection;

const VALUE_PREFIX: &str = "value:";

/// The memberships that she might have at one issuer. With no issuer, she names her own.
struct AtIssuer<'a> {
    issuer: Option<&'a ServerUrl>,
    cards: Vec<&'a Candidate>,
}

pub(super) fn render(context: &Context, candidates: &[Candidate], pay: &PayForm<'_>) -> Markup {
    let mut held = Vec::new();
    let mut at_issuers = Vec::<AtIssuer<'_>>::new();
    let mut rest = Vec::new();
    for card in candidates {
        let issuer = card.issuer.as_ref();
        if card.is_ready() {
            held.push(card);
        } else if !card.beats(pay.price()) {
            // A card that she lacks is of interest only if it beats those that she has.
        } else if card.base.is_some()
            || card.is_personal()
            || card.is_blocked()
            || pay.selection.lists_every_card
        {
            rest.push(card);
        } else if let Some(same) = at_issuers.iter_mut().find(|at| at.issuer == issuer) {
            same.cards.push(card);
        } else {
            at_issuers.push(AtIssuer { issuer, cards: vec![card] });
        }
    }
    let lowest = candidates
        .iter()
        .filter(|card| !card.is_ready() && !card.is_blocked())
        .map(|card| card.price)
        .min();
    html! {
        @if !held.is_empty() {
            h2 { "Your other cards" }
            @for card in held { (one_card(context, card, pay)) }
        }
        @if !at_issuers.is_empty() || !rest.is_empty() {
            details.fold #more-cards open[pay.price().is_none() || pay.selection.lists_every_card] {
                summary {
                    @match lowest.filter(|lowest| Some(*lowest) < pay.price()) {
                        _ if pay.price().is_none() => "Who may buy this",
                        None => "Cards that a local policy blocks",
                        Some(lowest) if lowest.is_zero() => "Are you a member? Some get it free",
                        Some(lowest) => { "Are you a member? Some pay " (lowest.with(pay.currency)) }
                    }
                }
                @for at in &at_issuers { (one_issuer(context, at, pay)) }
                @for card in rest { (one_card(context, card, pay)) }
                p.aside { "The wallet worked these out by itself. Nobody hears of a card until you choose it." }
            }
        }
    }
}

/// She has chosen one card to show. It leads to a new quote.
pub(super) async fn choose(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let mut selection = Selection::from_form(&form)?;
    let mut choice = Choice::of(&form.required::<String>("card")?);
    choice.values = form.claims_under(VALUE_PREFIX)?;
    choice.issuer = form.optional("issuer")?;
    choice.group = form.optional("group")?;
    choice.agrees = form.get("agree").is_some();
    choice.keep = form.get("keep").is_some();
    let mut request = selection.request();
    context.wallet.card_selector().choose(choice, &mut request).await?;
    selection.take_choices(request, form.get("keep").is_some());
    Ok(context.selections.redirect_to_quote(selection))
}

/// She wants an issuer to say which groups she is in. The next quote leads with what they earn.
pub(super) async fn ask_issuer(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let mut selection = Selection::from_form(&form)?;
    let issuer: ServerUrl = form.required("issuer")?;
    match context.wallet.issuers().add(&issuer).await {
        Ok(update) => selection.news = Some(groups_in_words(&update.issuer)),
        Err(error) => {
            selection.lists_every_card = matches!(error, IssuerError::CannotList(_));
            selection.setback = Some(format!("Nothing was shown or paid: {error}"));
        }
    }
    Ok(context.selections.redirect_to_quote(selection))
}

fn groups_in_words(issuer: &Issuer) -> String {
    let name = issuer.url.name();
    let groups: Vec<_> = issuer.groups.iter().map(|held| held.group.as_str()).collect();
    match groups.is_empty() {
        true => format!("{name} lists you in no group."),
        false => format!("{name} lists you in: {}. Your wallet has kept that.", groups.join(", ")),
    }
}

fn one_issuer(context: &Context, at: &AtIssuer<'_>, pay: &PayForm<'_>) -> Markup {
    let name = at.issuer.map_or("your issuer", |issuer| issuer.name().as_str());
    let fields = html! {
        (carried_fields(pay.selection))
        @match at.issuer {
            Some(issuer) => { input type="hidden" name="issuer" value=(issuer); }
            None => { (issuer_field()) }
        }
        p.actions { button.quiet { "Ask " (name) " about me" } }
        p.aside { "It is told your name, and not where you are shopping." }
    };
    html! {
        section.card.candidate aria-label=(name) {
            h3 { @if at.issuer.is_some() { (name) } @else { "Another issuer" } }
            ul.terms {
                @for card in &at.cards { li.row { span { (card_terms(card)) } strong { (card.price.with(pay.currency)) } } }
            }
            (form(context, "/wallet/quote/issuer", &fields))
        }
    }
}

fn card_terms(card: &Candidate) -> Markup {
    html! { @if card.membership().is_some() { "Show " (disclosure(card)) } @else { "Show " (card.requires) } }
}

fn one_card(context: &Context, card: &Candidate, pay: &PayForm<'_>) -> Markup {
    html! {
        section.card.candidate aria-label=(card.title()) {
            div.row { span { "Show " (disclosure(card)) } strong { (card.price.with(pay.currency)) } }
            @if card.is_virtual {
                p.aside {
                    "The merchant asks for " (card.requires) "."
                    @if !card.is_personal() { " The issuer is asked first, and if it cannot say all that, nothing is shown." }
                }
            }
            @match &card.verdict {
                Verdict::Blocked(rule) => p.warning { "Blocked by a local policy: " (rule) },
                _ => (form(context, "/wallet/card", &card_fields(pay.selection, card))),
            }
        }
    }
}

fn card_fields(selection: &Selection, card: &Candidate) -> Markup {
    let names_issuer = card.lacks.contains(&Lack::Issuer);
    let keeping = match (card.is_personal(), card.base.is_some()) {
        (true, _) => card.is_virtual.then_some("Keep this card"),
        (false, true) => Some("Show it here from now on"),
        (false, false) => Some("Keep this card, and show it here from now on"),
    };
    html! {
        (carried_fields(selection))
        input type="hidden" name="card" value=(card.id);
        div.fields {
            @if names_issuer { (issuer_field()) }
            @if card.lacks.contains(&Lack::Group) { label.field { "Your group" input name="group" required; } }
            @for claim in card.missing.iter().filter(|_| card.is_personal()) {
                label.field { "Your " (claim) input name={ (VALUE_PREFIX) (claim) } required maxlength=(Text::MAX_CHARS); }
            }
        }
        @if let Verdict::Ask(rule) = &card.verdict {
            label.check { input type="checkbox" name="agree" required; span { "Show it although " (rule) } }
        } @else if names_issuer {
            label.check { input type="checkbox" name="agree"; span { "Show it even if a local policy asks about that issuer" } }
        }
        @if let Some(keeping) = keeping {
            label.check { input type="checkbox" name="keep" value="yes" checked; span { (keeping) } }
        }
        p.actions { button.quiet { "Show this card" } }
    }
}

fn issuer_field() -> Markup {
    html! { label.field { "Your issuer's address" input name="issuer" required placeholder="uni.example.edu"; } }
}

fn carried_fields(selection: &Selection) -> Markup {
    html! {
        (selection.item_fields()) (selection.without_failed().shown_fields())
        @if let Some(account) = &selection.account { input type="hidden" name="account" value=(account); }
    }
}
