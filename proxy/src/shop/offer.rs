//! From a purchase link to what she is offered: a question, her own copy, a pass or a quote.

use axum::Extension;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::{HeaderMap, Uri};
use obol_protocol::purchase_url::PurchaseUrl;
use obol_protocol::refusal::Code;
use obol_wallet::{Association, Error, Item, Notice, Notices, Offering, Repeat};

use super::paying::{self, Payment, Work};
use super::{best_price, consent, outcome, pass, quote_page, remembering};
use crate::access::Fetch;
use crate::context::{Context, Shared};
use crate::form::Posted;
use crate::problem::Problem;
use crate::selection::Selection;

/// How far the user has asked for what happens next.
#[derive(Clone, Copy, PartialEq)]
enum Intent {
    /// A script may have opened the link. Only what is free goes ahead.
    Unproven,
    /// She opened it, so what she owns opens and a budget may pay.
    Proven,
    /// She has just chosen what to show, and is waiting for the price.
    Comparing,
}

/// Every path that is not one of the wallet's own is a purchase link.
pub(super) async fn follow_link(
    State(context): Shared,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    if uri.path().starts_with("/wallet/") {
        return Err(Problem::not_found("the wallet has no such page"));
    }
    let url = PurchaseUrl::from_target(uri.path_and_query().map_or("", |target| target.as_str()))?;
    let is_proven = Fetch(&headers).is_started_by_user_for(&url.item.merchant);
    let intent = if is_proven { Intent::Proven } else { Intent::Unproven };
    open_link(&context, &url, intent, &headers)
        .await
        .map_err(|problem| problem.retry_at(url.to_string()))
}

async fn open_link(
    context: &Context,
    url: &PurchaseUrl,
    intent: Intent,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let mut asked = context.wallet.memberships().consent_for(url).await?;
    let proposal = consent::Proposal {
        associations: std::mem::take(&mut asked.to_associate),
        issuers: std::mem::take(&mut asked.issuers_to_associate),
    };
    let selection = Selection::from_link(url.item.clone(), asked);
    if let Some(merchant) = proposal.merchant() {
        return consent::ask_to_associate(context, &selection, merchant, &proposal).await;
    }
    // A link that names a membership she has not agreed to show waits for her answer.
    let intent = if selection.suggested.is_empty() { intent } else { Intent::Comparing };
    offer(context, selection, intent, headers).await
}

async fn offer(
    context: &Context,
    mut selection: Selection,
    intent: Intent,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let wallet = &context.wallet;
    let mut notices = Notices::new();
    let merchant = &selection.item.merchant;
    let copy = wallet.ownership().owned_copy(&selection.item, Repeat::AsOffered).await?;
    // Even asking the price tells the merchant her name, so its first time needs her consent.
    if !wallet.memberships().is_introduced(merchant.name()).await? {
        return match copy {
            None => consent::ask_to_introduce(context, &selection).await,
            Some(copy)
                if copy.listing.opens_on_site
                    && let Ok(page) = consent::ask_to_introduce(context, &selection).await =>
            {
                Ok(page)
            }
            Some(copy) => Ok(owned(context, &copy, intent, &[])),
        };
    }
    let mut request = selection.request();
    // Opening her own copy tells its merchant nothing, unless that has a site or she came from it.
    request.prefers_pass =
        copy.is_none_or(|copy| copy.listing.opens_on_site) || Fetch(headers).comes_from(merchant);
    // Steps 1 and 2: price and quote.
    let mut quoted = match wallet.quote(request, &mut notices).await {
        Ok(Offering::Owned(item)) if intent == Intent::Proven => {
            return Ok(owned(context, &wallet.collect(*item).await?.item, intent, &notices));
        }
        Ok(Offering::Owned(item)) => return Ok(owned(context, &item, intent, &notices)),
        Ok(Offering::Quoted(quoted)) => *quoted,
        Err(Error::Call(error)) if error.code() == Some(Code::MembersOnly) => {
            return quote_page::members_only(context, &selection, &error, &notices).await;
        }
        Err(error) => return Err(error.into()),
    };
    remembering::remember_counted(context, &mut selection, &quoted).await?;
    if let Some(opens_at) = quoted.opens_at().filter(|_| quoted.terms().needs_only_a_pass()) {
        return Ok(pass::open_site(context, selection, opens_at, headers));
    }
    let approvals = wallet.approvals();
    let earlier = approvals.earlier_copy(&quoted.url()).await?;
    let is_asked_for = intent == Intent::Proven;
    let Some(approval) =
        approvals.without_asking(&quoted, earlier.as_ref(), &notices, is_asked_for).await?
    else {
        return quote_page::render(context, selection, &quoted, earlier.as_ref(), &notices).await;
    };
    quoted.set_repeat(Repeat::After(earlier.map(|copy| copy.id)));
    Ok(paying::start(context, None, selection, Work::Buy(quoted.into()), approval))
}

/// A script could tell a redirect to a download from a page, and so learn what she owns.
fn owned(context: &Context, item: &Item, intent: Intent, notices: &[Notice]) -> Response {
    if intent == Intent::Proven && notices.is_empty() {
        return Redirect::to(&outcome::opening_url(context, item)).into_response();
    }
    outcome::already_owned(context, item, notices)
}

/// She has pressed one of the quote page's buttons that pay.
pub(super) async fn pay(
    State(context): Shared,
    headers: HeaderMap,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let selection = Selection::from_form(&form)?;
    let (price, cards) = match form.optional("as_quoted")? {
        Some(price) => (price, Vec::new()),
        None => (form.required("price")?, form.all_json("card")?),
    };
    let payment = Payment::from_form(&form, price)?;
    if !cards.is_empty() {
        return best_price::accept(&context, selection, cards, payment, &form, &headers).await;
    }
    let work = Work::Get(payment.request(&selection).into());
    Ok(payment.start(&context, selection, work))
}

/// The quote page's memberships were ticked or unticked.
pub(super) async fn choose(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let selection = Selection::from_form(&form)?;
    if form.get("remember").is_some() {
        for presentation in selection.show.clone() {
            context
                .wallet
                .memberships()
                .associate(&Association { merchant: selection.item.merchant.clone(), presentation })
                .await?;
        }
    }
    Ok(context.selections.redirect_to_quote(selection))
}

/// The quote for what she has just chosen to show.
pub(super) async fn chosen(
    State(context): Shared,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let selection = context
        .selections
        .find(&id)
        .ok_or_else(|| Problem::not_found("this quote is too old; open the shop's link again"))?;
    let link = selection.link();
    offer(&context, selection, Intent::Comparing, &headers)
        .await
        .map_err(|problem| problem.retry_at(link))
}
