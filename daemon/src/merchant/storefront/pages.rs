//! The pages that a browser with no wallet is shown.

use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use obol_protocol::offer::Combine;
use obol_protocol::refusal::{Code, Refusal};

use super::{RULES_SHOWN, Visit};
use crate::merchant::Merchant;
use crate::merchant::stock::Stock;

impl Merchant {
    pub(super) fn price_page(&self, visit: &Visit<'_>) -> Response {
        let (offer, currency) = (visit.offer, self.banking.known_currency());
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
            p { a.button href=(self.purchase_link(visit)) { "Get it with Obol" } }
            p.aside {
                "The link opens the Obol wallet on your own computer, which shows your price before you pay. \
                 You need no account here. If nothing opens, start the wallet with " code { "obol proxy" } "."
            }
        };
        self.page(offer.describe(&visit.item.product).as_str(), &content)
    }

    pub(super) fn fault(&self, refusal: &Refusal) -> Response {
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
                    style { (PreEscaped(include_str!("style.css"))) }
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
