//! The frame of the merchant's own pages, and the page for a fault.

use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use obol_protocol::address::Product;
use obol_protocol::refusal::{Code, Refusal};

use crate::merchant::Merchant;
use crate::merchant::stock::Stock;

const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src 'self'; form-action 'self'";

impl Merchant {
    pub(super) fn fault(&self, refusal: &Refusal) -> Response {
        let status = match refusal.code {
            Code::Malformed => StatusCode::BAD_REQUEST,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Code::Unavailable if matches!(self.stock, Stock::Upstream(_)) => {
                StatusCode::BAD_GATEWAY
            }
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let content = html! { p { (refusal) } p { a href="/" { "Go to the front page" } } };
        (status, self.page(status.canonical_reason().unwrap_or_default(), &content)).into_response()
    }

    pub(super) fn page(&self, title: &str, content: &Markup) -> Response {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    main {
                        header {
                            a href="/" {
                                @if let Some(logo) = self.logo() { img src=(logo) alt=""; }
                                (self.publisher())
                            }
                        }
                        h1 { bdi { (title) } }
                        (content)
                    }
                }
            }
        };
        let headers = [(CACHE_CONTROL, "no-cache"), (CONTENT_SECURITY_POLICY, POLICY)];
        (headers, Html(page.into_string())).into_response()
    }

    pub(super) fn publisher(&self) -> &str {
        let name = self.plan.settings.site.as_ref().and_then(|site| site.name.as_ref());
        name.map_or(self.plan.url.name().as_str(), |name| name.as_str())
    }

    pub(super) fn logo(&self) -> Option<&str> {
        self.plan.settings.site.as_ref()?.logo.as_ref().map(Product::as_sent)
    }
}
