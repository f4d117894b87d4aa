//! The click that shows her cards and pays what they earn.

use axum::response::Response;
use http::HeaderMap;
use obol_protocol::card::{Candidate, Card};
use obol_wallet::{CardError, Choice, Error, Notices, Offering};
use serde::{Deserialize, Serialize};

use super::paying::{Payment, Work};
use super::{pass, remembering};
use crate::context::Context;
use crate::form::Form;
use crate::problem::Problem;
use crate::selection::Selection;

/// One of the cards that the button names, as its form carries it.
#[derive(Serialize, Deserialize)]
pub(super) struct NamedCard {
    /// The candidate's id, which fixes what is disclosed.
    candidate: String,
    card: Option<String>,
}

impl NamedCard {
    pub(super) fn of(candidate: &Candidate) -> Self {
        Self { candidate: candidate.id.clone(), card: candidate.base.as_ref().map(Card::id) }
    }

    /// What not to offer again: the whole card if its issuer gave nothing, else this use of it.
    fn at_fault(self, error: &Error) -> String {
        let is_whole =
            matches!(error, Error::Card(why) if matches!(**why, CardError::NotIssued(_)));
        self.card.filter(|_| is_whole).unwrap_or(self.candidate)
    }
}

/// Whatever goes otherwise than the button said leads back to a quote, with nothing paid.
pub(super) async fn accept(
    context: &Context,
    mut selection: Selection,
    cards: Vec<NamedCard>,
    payment: Payment,
    form: &Form,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let wallet = &context.wallet;
    let mut request = selection.request();
    // The merchant is shown none of them until each has passed.
    for named in cards {
        let mut choice = Choice::of(&named.candidate);
        choice.agrees = form.get("agree").is_some();
        if let Err(error) = wallet.card_selector().choose(choice, &mut request).await {
            selection.failed.push(named.at_fault(&error));
            selection.setback = Some(format!("Nothing was shown or paid: {}.", cause(&error)));
            return Ok(context.selections.redirect_to_quote(selection));
        }
    }
    selection.take_choices(request, form.get("remember").is_some());

    let mut request = payment.request(&selection);
    request.prefers_pass = true;
    let quoted = match wallet.quote(request.clone(), &mut Notices::new()).await {
        Ok(Offering::Quoted(quoted)) => *quoted,
        // Another click or tab has paid meanwhile.
        Ok(Offering::Owned(_)) => {
            return Ok(payment.start(context, selection, Work::Get(request.into())));
        }
        Err(error) if error.is_members_only() => {
            return Ok(context.selections.redirect_to_quote(selection));
        }
        Err(error) => return Err(Problem::from(error).retry_at(selection.link())),
    };
    remembering::remember_counted(context, &mut selection, &quoted).await?;
    let terms = quoted.terms();
    if let Some(opens_at) = quoted.opens_at().filter(|_| terms.needs_only_a_pass()) {
        return Ok(pass::open_site(context, selection, opens_at, headers));
    }
    let surprise = if terms.price > payment.price {
        "The merchant asks more than its rules led the wallet to expect. Nothing was paid."
    } else if terms.view_only && !terms.price.is_zero() && form.get("view_only").is_none() {
        "This is for viewing only, so look at the terms before you pay. Nothing was paid."
    } else {
        return Ok(payment.start(context, selection, Work::Buy(quoted.into())));
    };
    selection.setback = Some(surprise.into());
    Ok(context.selections.redirect_to_quote(selection))
}

/// A card's error ends by saying that nothing was shown, which the page says first.
fn cause(error: &Error) -> String {
    match error {
        Error::Card(why) => why.to_string(),
        other => other.to_string(),
    }
}
