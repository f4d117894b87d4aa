//! Buying in a browser: from a purchase link, through consent and the quote, to the goods.

mod consent;
mod outcome;
mod pass;
mod paying;
mod quote_page;
mod selector;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use http::{HeaderMap, Uri};
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::to_json;
use obol_protocol::money::Money;
use obol_protocol::offer::Charge;
use obol_protocol::pass::WALLET_ROUTE;
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_protocol::refusal::Code;
use obol_wallet::{
    Approval, Association, Error, Item, ItemId, Notice, Offering, Pin, Quoted, Repeat, Spender,
};

use self::paying::Work;
use crate::access::Fetch;
use crate::context::{Context, Shared};
use crate::fault::Fault;
use crate::form::Posted;
use crate::goods;
use crate::selection::Selection;

/// Within this time, asking for the same item again is taken for a reload and not a new purchase.
const RECENT: Duration = Duration::from_secs(10 * 60);

pub(crate) fn router() -> Router<Arc<Context>> {
    Router::new()
        .route("/wallet/consent", post(consent::give))
        .route("/wallet/quote", post(choose))
        .route("/wallet/quote/{id}", get(chosen))
        .route("/wallet/card", post(selector::choose))
        .route("/wallet/pay", post(pay))
        .route("/wallet/purchase/{id}", get(outcome::page))
        .route(&format!("{WALLET_ROUTE}{{id}}"), get(pass::hand_over))
        .fallback(get(follow_link))
}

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

async fn follow_link(
    State(context): Shared,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Fault> {
    if uri.path().starts_with("/wallet/") {
        return Err(Fault::not_found("the wallet has no such page"));
    }
    let url = PurchaseUrl::from_target(uri.path_and_query().map_or("", |target| target.as_str()))?;
    let is_proven = Fetch(&headers).is_started_by_user_for(&url.item.merchant);
    let intent = if is_proven { Intent::Proven } else { Intent::Unproven };
    open_link(&context, &url, intent, &headers)
        .await
        .map_err(|fault| fault.retry_at(url.to_string()))
}

async fn open_link(
    context: &Arc<Context>,
    url: &PurchaseUrl,
    intent: Intent,
    headers: &HeaderMap,
) -> Result<Response, Fault> {
    let wallet = &context.wallet;
    if let Directive::Associate { merchant, memberships } = &url.directive {
        let (_, new) = wallet.sort_named(merchant.name(), memberships).await?;
        if !new.is_empty() {
            return consent::ask_to_associate(context, url, merchant, &new).await;
        }
    }
    let selection = Selection::from_link(wallet, url).await?;
    // A link that names a membership she has not agreed to show waits for her answer.
    let intent = if selection.suggested.is_empty() { intent } else { Intent::Comparing };
    offer(context, selection, intent, headers).await
}

async fn offer(
    context: &Arc<Context>,
    selection: Selection,
    intent: Intent,
    headers: &HeaderMap,
) -> Result<Response, Fault> {
    let wallet = &context.wallet;
    let mut notices = Vec::new();
    let merchant = &selection.item.merchant;
    let copy = wallet.owned(&selection.item, Repeat::AsOffered).await?;
    if !wallet.is_introduced(merchant.name()).await? {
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
    if let Some(opens_at) = quoted.opens_at().filter(|_| quoted.terms().needs_only_a_pass()) {
        return Ok(pass::open_site(context, selection, opens_at, headers));
    }
    let earlier = wallet.paid_copy(&quoted.url()).await?.filter(is_sold_by_request);
    // A budget is her word for her own price, and not for what she pays without a membership.
    let intent =
        if notices.iter().any(Notice::may_raise_price) { Intent::Comparing } else { intent };
    let Some(approval) = standing_approval(context, &quoted, earlier.as_ref(), intent).await?
    else {
        return quote_page::render(context, &selection, &quoted, earlier.as_ref(), &notices).await;
    };
    quoted.set_repeat(Repeat::After(earlier.map(|copy| copy.id)));
    Ok(context.start_purchase(None, selection, Work::Buy(quoted.into()), approval))
}

/// The approval for a quote that needs no click: its price is zero, or a budget covers it.
async fn standing_approval(
    context: &Context,
    quoted: &Quoted,
    earlier: Option<&Item>,
    intent: Intent,
) -> Result<Option<Approval>, Error> {
    let price = quoted.terms().price;
    if price.is_zero() {
        return Ok(Some(Approval::up_to(Money::ZERO)));
    }
    if intent != Intent::Proven
        || context.wallet.needs_pin(quoted.account(), price)?
        || earlier.is_some_and(|copy| is_recent(context, copy))
    {
        return Ok(None);
    }
    let spender = Spender::Merchant(quoted.url().merchant.name().clone());
    let is_covered = price <= context.wallet.budget(&spender).await?.allowance();
    Ok(is_covered.then_some(Approval::up_to(price).within(Some(spender))))
}

/// A script could tell a redirect to a download from a page, and so learn what she owns.
fn owned(context: &Context, item: &Item, intent: Intent, notices: &[Notice]) -> Response {
    if intent == Intent::Proven && notices.is_empty() && goods::is_viewable(item) {
        return Redirect::to(&goods::url(context, item)).into_response();
    }
    outcome::already_owned(context, item, notices)
}

/// The quote page's memberships were ticked or unticked.
async fn choose(State(context): Shared, Extension(form): Posted) -> Result<Response, Fault> {
    let selection = Selection::from_form(&form)?;
    if form.get("remember").is_some() {
        for presentation in selection.show.clone() {
            context
                .wallet
                .associate(&Association { merchant: selection.item.merchant.clone(), presentation })
                .await?;
        }
    }
    Ok(context.selections.redirect_to_quote(selection))
}

async fn chosen(
    State(context): Shared,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Fault> {
    let selection = context
        .selections
        .find(&id)
        .ok_or_else(|| Fault::not_found("this quote is too old; open the shop's link again"))?;
    let link = selection.link();
    offer(&context, selection, Intent::Comparing, &headers)
        .await
        .map_err(|fault| fault.retry_at(link))
}

/// The form holds the price that she saw and the copy that she had, so the wallet keeps no quote
/// and the same form pays at most once.
async fn pay(State(context): Shared, Extension(form): Posted) -> Result<Response, Fault> {
    let selection = Selection::from_form(&form)?;
    let price: Money = form.required("price")?;
    let earlier: Option<ItemId> = form.optional("earlier")?;
    let mut request = selection.request();
    request.seen_price = Some(price);
    request.repeat = Repeat::After(earlier);
    request.prefers_pass = form.get("site").is_some();
    let same_form = Digest::of(&to_json(&(
        &selection.item,
        &selection.show,
        &selection.asserted,
        &selection.account,
        price,
        earlier,
    )));
    Ok(context.start_purchase(
        Some(same_form),
        selection,
        Work::Get(request.into()),
        Approval::up_to(price).with_pin(form.get("pin").map(Pin::new).transpose()?),
    ))
}

pub(crate) fn is_recent(context: &Context, copy: &Item) -> bool {
    context.wallet.clock().now() < copy.acquired + RECENT
}

pub(crate) fn is_sold_by_request(copy: &Item) -> bool {
    copy.listing.charge == Charge::Each
}
