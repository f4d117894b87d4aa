//! The wallet for programs: a JSON API, and purchases made by fetching a URL with a token.

use axum::Json;
use axum::body::to_bytes;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, LINK, PRAGMA, RANGE,
};
use http::{HeaderMap, HeaderValue, Method};
use obol_protocol::encoding::{Invalid, from_json};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::offer::Post;
use obol_protocol::purchase_url::PurchaseUrl;
use obol_wallet::{Approval, ListRange, Notices, Offering, OrderRecord, Purchase};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::access::{Fetch, Program};
use crate::context::Context;
use crate::form::{Form, MAX_BODY_BYTES};
use crate::problem::Problem;
use crate::{goods, notices};

pub(crate) const PREFIX: &str = "/api/";
const JSON: &str = "application/json";
const ORDERS_PER_PAGE: u32 = 100;

/// The body of `quote` and of `buy`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PurchaseBody {
    url: String,
    account: Option<Account>,
    bid: Option<Money>,
    max_price: Option<Money>,
    /// With a body, the request is a POST.
    body: Option<String>,
    content_type: Option<String>,
    /// The id of a `Payment` challenge that the purchase answers.
    challenge: Option<String>,
    /// Whether to fetch the current version of what she owns.
    #[serde(default)]
    refresh: bool,
}

/// Answers the API's own paths, and any purchase URL that comes with `Authorization`.
pub(crate) async fn respond(context: &Context, request: Request) -> Response {
    dispatch(context, request).await.unwrap_or_else(|problem| problem.to_json())
}

/// It never answers 407, even to an unknown token, so no browser asks for a token that it would
/// then add for any page.
pub(crate) async fn fetch_through_proxy(
    context: &Context,
    credentials: &HeaderValue,
    url: &PurchaseUrl,
    headers: &HeaderMap,
) -> Response {
    let fetched = match Program::identify(&context.secrets, &context.wallet, credentials).await {
        Ok(Some(program)) => {
            let _busy = context.activity.begin();
            fetch(context, &program, url, headers, None).await
        }
        Ok(None) => Err(Problem::unauthorised()),
        Err(error) => Err(error.into()),
    };
    fetched.unwrap_or_else(|problem| problem.to_answer())
}

async fn dispatch(context: &Context, request: Request) -> Result<Response, Problem> {
    let (head, body) = request.into_parts();
    // Only Bearer, because a browser would remember Basic and send it for any page.
    let bearer = head.headers.get(AUTHORIZATION).filter(|value| {
        value.as_bytes().get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"bearer "))
    });
    let program = Program::identify(
        &context.secrets,
        &context.wallet,
        bearer.ok_or_else(Problem::unauthorised)?,
    )
    .await?
    .ok_or_else(Problem::unauthorised)?;
    let _busy = context.activity.begin();
    let body = to_bytes(body, MAX_BODY_BYTES)
        .await
        .map_err(|_| Invalid::new("the body is over 256 KiB, or was cut short"))?;
    let parse_body = || from_json::<PurchaseBody>(&body);
    let answer = match (&head.method, head.uri.path()) {
        (&Method::POST, "/api/v1/quote") => {
            quote(context, parse_body()?.into_request(context, &program, &head.headers).await?)
                .await?
        }
        (&Method::POST, "/api/v1/buy") => {
            buy(context, &program, parse_body()?, &head.headers).await?
        }
        (&Method::GET, "/api/v1/orders") => {
            orders(context, &program, &Form::from_query(&head.uri)).await?
        }
        (&Method::GET, "/api/v1/balance") => balance(context, &program).await?,
        (&Method::GET | &Method::POST, path) if !path.starts_with(PREFIX) => {
            let url = PurchaseUrl::from_target(
                head.uri.path_and_query().map_or("", |target| target.as_str()),
            )?;
            let media_type = head.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
            let post = (head.method == Method::POST)
                .then(|| Post::new(media_type.unwrap_or(JSON), body.to_vec()));
            let fetched = fetch(context, &program, &url, &head.headers, post.transpose()?).await;
            return Ok(fetched.unwrap_or_else(|problem| problem.to_answer()));
        }
        _ => {
            return Err(Problem::not_found(
                "the API has POST quote and buy, and GET orders and balance, under /api/v1/",
            ));
        }
    };
    Ok(Json(answer).into_response())
}

async fn quote(context: &Context, request: obol_wallet::Request) -> Result<Value, Problem> {
    let mut notices = Notices::new();
    let offering = context.wallet.quote(request, &mut notices).await;
    let mut answer = match offering.map_err(|error| Problem::from(error).noting(&notices))? {
        Offering::Owned(item) => json!({
            "url": item.listing.url, "description": item.listing.description, "owned": true,
            "price": Money::ZERO, "currency": item.currency,
        }),
        Offering::Quoted(quoted) => {
            let terms = quoted.terms();
            let shown = quoted.shown().map(|(shown, counted)| {
                let mut described = json!(shown);
                described["counted"] = counted.into();
                described
            });
            json!({
                "url": quoted.url(), "description": terms.description,
                "owned": terms.site.as_ref().is_some_and(|site| site.owned),
                "price": terms.price, "list_price": terms.list_price, "currency": terms.currency,
                "media_type": terms.media_type, "size_bytes": terms.size_bytes, "charge": terms.charge,
                "shown": shown.collect::<Vec<_>>(),
            })
        }
    };
    notices::add_to_json(&mut answer, &notices);
    Ok(answer)
}

async fn buy(
    context: &Context,
    program: &Program,
    mut body: PurchaseBody,
    headers: &HeaderMap,
) -> Result<Value, Problem> {
    let max_price =
        body.max_price.ok_or(Invalid::new("give max_price, the most that you will pay"))?;
    let approval = Approval::up_to(max_price).within(program.spender().cloned());
    let challenge = body.challenge.take();
    let request = body.into_request(context, program, headers).await?;
    let Purchase { item, paid, order, notices, .. } = get(context, request, &approval).await?;
    // The goods are hers by now, so a proof that cannot be made is only left out.
    let proof = match order.zip(challenge) {
        Some((order, id)) => {
            context.wallet.payment_proofs().prove(&item.listing.url.merchant, order, &id).await.ok()
        }
        None => None,
    };
    let mut answer = json!({
        "paid": paid, "currency": item.currency, "order": order.or(item.order), "item": item.id,
        "media_type": item.listing.media_type, "size_bytes": item.listing.size_bytes,
        "goods_url": goods::program_url(context, &item), "proof": proof,
        "file_name": item.listing.file_name(), "links": item.listing.labels.links,
        "acquired": item.acquired.to_string(),
    });
    notices::add_to_json(&mut answer, &notices);
    Ok(answer)
}

async fn get(
    context: &Context,
    request: obol_wallet::Request,
    approval: &Approval,
) -> Result<Purchase, Problem> {
    let mut notices = Notices::new();
    let purchase = context.wallet.get_noting(request, approval, &|_| {}, &mut notices).await;
    purchase.map_err(|error| Problem::from(error).noting(&notices))
}

/// Reads `Idempotency-Key`. Its value is a string, which some clients quote and others do not.
fn set_key(
    request: &mut obol_wallet::Request,
    program: &Program,
    headers: &HeaderMap,
) -> Result<(), Invalid> {
    let mut given = headers.get_all("idempotency-key").iter();
    let Some(value) = given.next() else { return Ok(()) };
    if given.next().is_some() {
        return Err(Invalid::new("Idempotency-Key is given twice"));
    }
    let text = String::from_utf8_lossy(value.as_bytes());
    request.set_key(text.trim_matches('"'), program.spender())
}

async fn orders(context: &Context, program: &Program, query: &Form) -> Result<Value, Problem> {
    let range = ListRange { skip: query.optional("skip")?.unwrap_or(0), limit: ORDERS_PER_PAGE };
    Ok(context
        .wallet
        .orders()
        .list(program.spender(), range)
        .await?
        .iter()
        .map(OrderRecord::to_json)
        .collect())
}

/// A token is told of its own budget, and not of the owner's accounts.
async fn balance(context: &Context, program: &Program) -> Result<Value, Problem> {
    let Some(spender) = program.spender() else {
        return Ok(json!(context.wallet.accounts().balances().await?));
    };
    let budget = context.wallet.budgets().of(spender).await?;
    let left = budget.left_today();
    Ok(
        json!({ "per_item": budget.per_item, "per_day": budget.per_day, "spent": budget.spent, "left": left }),
    )
}

/// Buys within a budget, the token's or else the merchant's, and answers with the goods.
async fn fetch(
    context: &Context,
    program: &Program,
    url: &PurchaseUrl,
    headers: &HeaderMap,
    post: Option<Post>,
) -> Result<Response, Problem> {
    if Fetch(headers).is_speculative() {
        return Err(Invalid::new("the wallet does nothing on a prefetch").into());
    }
    let wallet = &context.wallet;
    let mut request = standing_request(context, url).await?;
    request.post = post;
    set_key(&mut request, program, headers)?;
    // RFC 9110 section 14.2. Asking for the rest of a POST's answer would pay again.
    let headers = if request.post.is_some() { &HeaderMap::new() } else { headers };
    request.refresh = says_no_cache(headers);
    if headers.contains_key(RANGE) {
        request.repeat = wallet.approvals().repeat_for_part(&url.item).await?;
    }
    let approval = Approval::by_budget(program.spender(), url.item.merchant.name());
    let purchase = get(context, request, &approval).await?;
    let content = wallet
        .library()
        .open(&purchase.item)
        .await
        .and_then(|reader| goods::content(wallet, &purchase.item, reader, headers));
    let mut response = content.map_err(|error| Problem::unreadable(error).after(&purchase))?;
    let order = purchase.order.map(|order| [("obol-order", order.to_string())]);
    response.headers_mut().append(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    for link in &purchase.item.listing.labels.links {
        if let Ok(link) = HeaderValue::from_str(link) {
            response.headers_mut().append(LINK, link);
        }
    }
    notices::add_to_headers(response.headers_mut(), &purchase.notices);
    let facts = [
        ("obol-paid", purchase.paid.to_string()),
        ("obol-acquired", purchase.item.acquired.to_string()),
    ];
    Ok((facts, order, response).into_response())
}

/// RFC 9111 sections 5.2.1 and 5.4.
fn says_no_cache(headers: &HeaderMap) -> bool {
    let values = [CACHE_CONTROL, PRAGMA].into_iter().flat_map(|name| headers.get_all(name));
    let mut directives =
        values.filter_map(|value| value.to_str().ok()).flat_map(|it| it.split(','));
    directives.any(|directive| {
        ["no-cache", "max-age=0"].iter().any(|fresh| directive.trim().eq_ignore_ascii_case(fresh))
    })
}

impl PurchaseBody {
    async fn into_request(
        self,
        context: &Context,
        program: &Program,
        headers: &HeaderMap,
    ) -> Result<obol_wallet::Request, Problem> {
        let mut request = standing_request(context, &self.url.parse()?).await?;
        request.account = self.account;
        request.bid = self.bid;
        request.refresh = self.refresh;
        request.post = match (self.body, self.content_type.as_deref()) {
            (Some(body), media_type) => Some(Post::new(media_type.unwrap_or(JSON), body.into())?),
            (None, Some(_)) => return Err(Invalid::new("content_type goes with body").into()),
            (None, None) => None,
        };
        set_key(&mut request, program, headers)?;
        Ok(request)
    }
}

/// A program cannot consent for the owner, so it shows only what she has already associated.
async fn standing_request(
    context: &Context,
    url: &PurchaseUrl,
) -> Result<obol_wallet::Request, Problem> {
    let mut request = obol_wallet::Request::new(url.item.clone());
    request.show = context.wallet.memberships().consent_for(url).await?.agreed;
    request.for_export = true;
    Ok(request)
}
