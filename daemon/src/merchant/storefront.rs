//! What a visitor with no wallet gets: public files, and the price of everything else.

use axum::extract::Request;
use axum::response::{Html, IntoResponse, Response};
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, StatusCode};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use obol_protocol::address::{ItemUrl, Product};
use obol_protocol::offer::{self, Combine, Offer};
use obol_protocol::purchase_url::{Directive, MERCHANT_HEADER, PurchaseUrl};
use obol_protocol::refusal::{Code, Refusal};
use tower_http::services::ServeFile;

use super::config::Stock;
use super::folder::Goods;
use super::{Listed, Merchant};

/// How many member prices the page lists.
const RULES_SHOWN: usize = 12;

impl Merchant {
    pub(crate) async fn storefront(&self, request: Request) -> Response {
        self.serve(request).await.unwrap_or_else(|refusal| self.fault(&refusal))
    }

    async fn serve(&self, request: Request) -> Result<Response, Refusal> {
        let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
        let Listed { product, offer, .. } = self.catalogue.find(&target.parse()?)?;
        let methods = offer.methods.iter().flat_map(|method| match method {
            offer::Method::Get => &[Method::GET, Method::HEAD][..],
            offer::Method::Post => &[Method::POST],
        });
        let methods: Vec<_> = methods.map(Method::as_str).collect();
        if !methods.contains(&request.method().as_str()) {
            return Ok(
                (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, methods.join(", "))]).into_response()
            );
        }
        match &self.stock {
            Stock::Folder(folder) => {
                let goods = self.open_goods(folder, &product).await?;
                if offer.public {
                    return Ok(serve_public(&goods, request).await);
                }
            }
            Stock::Upstream(upstream) if offer.public => {
                return upstream.relay(&self.url, &product, request).await;
            }
            Stock::Upstream(_) => {}
        }
        Ok(self.price_page(offer, product))
    }

    fn price_page(&self, offer: &Offer, product: Product) -> Response {
        let (description, currency) = (offer.describe(&product), self.banking.known_currency());
        let item = ItemUrl { merchant: self.url.clone(), product };
        let link = PurchaseUrl { item, directive: Directive::PresentAssociated };
        let content = html! {
            @if offer.members_only { p { "This is for members only." } }
            @else { p.price { (offer.list_price.with(currency.as_ref())) } }
            @if !offer.members().is_empty() {
                table {
                    tr { th { "Membership" } th { "Price" } }
                    @for rule in offer.members().iter().take(RULES_SHOWN) {
                        @let price = offer.list_price.saturating_sub(rule.reduction(offer.list_price));
                        tr { td { (rule.requirement()) } td { (price.with(currency.as_ref())) } }
                    }
                }
                @if offer.members().len() > RULES_SHOWN { p { "Other memberships count too." } }
                @if offer.combine == Combine::Sum { p { "Discounts add up." } }
            }
            @if let Some(grant) = &offer.grant { p { "It makes you a member: " (grant) "." } }
            p { a.button href={ "http://localhost:" (self.settings.wallet_port) (link) } { "Get it with Obol" } }
            p.aside {
                "The link opens the Obol wallet on your own computer, which shows your price before you pay. \
                 You need no account here. If nothing opens, start the wallet with " code { "obol proxy" } "."
            }
        };
        let page = self.page(description.as_str(), &content);
        (StatusCode::PAYMENT_REQUIRED, [(MERCHANT_HEADER, self.url.to_string())], page)
            .into_response()
    }

    fn fault(&self, refusal: &Refusal) -> Response {
        let status = match refusal.code {
            Code::Malformed => StatusCode::BAD_REQUEST,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::Unavailable if matches!(self.stock, Stock::Upstream(_)) => {
                StatusCode::BAD_GATEWAY
            }
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (
            status,
            self.page(status.canonical_reason().unwrap_or_default(), &html! { p { (refusal) } }),
        )
            .into_response()
    }

    fn page(&self, title: &str, content: &Markup) -> Response {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) }
                    style { (PreEscaped(include_str!("storefront.css"))) }
                }
                body { main { p.aside { (self.url.name()) } h1 { (title) } (content) } }
            }
        };
        let headers = [
            (CACHE_CONTROL, "no-cache"),
            (CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'"),
        ];
        (headers, Html(page.into_string())).into_response()
    }
}

async fn serve_public(goods: &Goods, request: Request) -> Response {
    let media_type = goods.media_type.parse().unwrap_or(mime_guess::mime::APPLICATION_OCTET_STREAM);
    let mut response = match ServeFile::new_with_mime(&goods.path, &media_type)
        .try_call(request)
        .await
    {
        Ok(response) => response.into_response(),
        Err(error) => {
            tracing::error!(path = %goods.path.display(), %error, "a public file could not be read");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    };
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
