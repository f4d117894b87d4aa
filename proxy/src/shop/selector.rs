//! The cards that would do better than the quote, and choosing one.

use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use maud::{Markup, html};
use obol_protocol::card::{Candidate, Lack, Verdict};
use obol_protocol::payment::Quote;
use obol_protocol::text::Text;
use obol_wallet::Choice;

use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::problem::Problem;
use crate::selection::Selection;

/// The page is shown without cards rather than late.
const PATIENCE: Duration = Duration::from_secs(2);
const VALUE_PREFIX: &str = "value:";

/// With no quote, she has not been admitted, and any card does better.
pub(super) async fn render(
    context: &Context,
    selection: &Selection,
    quote: Option<&Quote>,
) -> Markup {
    let mut candidates = match tokio::time::timeout(
        PATIENCE,
        context.wallet.card_selector().candidates(&selection.request()),
    )
    .await
    {
        Ok(Ok(candidates)) => candidates,
        Ok(Err(error)) => return html! { p.warning { "No cards can be offered: " (error) } },
        Err(_) => {
            return html! { p.warning { "The merchant was too slow to say which cards it takes. Reload to ask again." } };
        }
    };
    candidates.retain(|candidate| quote.is_none_or(|quote| candidate.price < quote.price));
    html! {
        @if !candidates.is_empty() {
            h2 { @if quote.is_some() { "Cards that would lower the price" } @else { "Cards that would admit you" } }
            p.aside { "The wallet worked these out by itself. Nobody hears of a card until you choose it." }
        }
        @for candidate in &candidates {
            section.card.candidate aria-label=(candidate.title()) {
                div.row {
                    h3 { (candidate.title()) " " span.tag { (candidate.sort()) } }
                    strong { (candidate.price.with(quote.and_then(|quote| quote.currency.as_ref()))) }
                }
                (disclosure(selection, candidate))
                @match &candidate.verdict {
                    Verdict::Blocked(rule) => p.warning { "Blocked by a local policy: " (rule) },
                    _ => (form(context, "/wallet/card", &fields(selection, candidate))),
                }
            }
        }
    }
}

pub(super) async fn choose(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let selection = Selection::from_form(&form)?;
    let mut choice = Choice::of(&form.required::<String>("card")?);
    choice.values = form.claims_under(VALUE_PREFIX)?;
    choice.issuer = form.optional("issuer")?;
    choice.group = form.optional("group")?;
    choice.agrees = form.get("agree").is_some();
    choice.keep = form.get("keep").is_some();
    let mut request = selection.request();
    context.wallet.card_selector().choose(choice, &mut request).await?;
    let obol_wallet::Request { show, asserted, keep, .. } = request;
    Ok(context.selections.redirect_to_quote(Selection { show, asserted, keep, ..selection }))
}

fn disclosure(selection: &Selection, candidate: &Candidate) -> Markup {
    html! {
        p {
            "It tells " strong { (selection.item.merchant.name()) } " "
            @if !candidate.is_personal() { "that you are in this group" @if !candidate.discloses.is_empty() { ", and " } }
            @for (at, claim) in candidate.discloses.iter().enumerate() {
                (if at == 0 { "your " } else { ", " }) strong { (claim) }
                @if let Some(value) = candidate.values.get(claim) { " (" bdi { (value) } ")" }
            }
            "."
        }
        p.aside {
            "The merchant asks for " (candidate.requires) "."
            @if candidate.is_virtual && !candidate.is_personal() { " The issuer is asked first, and if it cannot say all that, nothing is shown." }
        }
    }
}

fn fields(selection: &Selection, candidate: &Candidate) -> Markup {
    let names_issuer = candidate.lacks.contains(&Lack::Issuer);
    html! {
        (selection.item_fields()) (selection.shown_fields())
        @if let Some(account) = &selection.account { input type="hidden" name="account" value=(account); }
        input type="hidden" name="card" value=(candidate.id);
        div.fields {
            @if names_issuer { label.field { "Your issuer" input name="issuer" required placeholder="uni.example.edu"; } }
            @if candidate.lacks.contains(&Lack::Group) { label.field { "Your group" input name="group" required; } }
            @for claim in candidate.missing.iter().filter(|_| candidate.is_personal()) {
                label.field { "Your " (claim) input name={ (VALUE_PREFIX) (claim) } required maxlength=(Text::MAX_CHARS); }
            }
        }
        @if let Verdict::Ask(rule) = &candidate.verdict {
            label.check { input type="checkbox" name="agree" required; span { "Show it although " (rule) } }
        } @else if names_issuer {
            label.check { input type="checkbox" name="agree"; span { "Show it even if a local policy asks about that issuer" } }
        }
        @if candidate.is_virtual {
            label.check { input type="checkbox" name="keep" value="yes" checked; span { "Keep this card if the merchant accepts it" } }
        }
        p.actions { button.quiet { "Show this card" } }
    }
}
