//! The frame of the merchant's own pages, and the page for a fault.

use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use obol_protocol::refusal::{Code, Refusal};

use crate::merchant::setup::Setup;

const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src 'self'; form-action 'self'";

/// Makes pages in the publisher's name.
pub(super) struct Pages {
    pub(super) publisher: String,
    /// The public path of its logo.
    pub(super) logo: Option<String>,
    /// Whether a failure may be the upstream's, and so a 502.
    has_upstream: bool,
}

impl Pages {
    pub(super) fn new(setup: &Setup) -> Self {
        let site = setup.settings.site.as_ref();
        let name = site.and_then(|site| site.name.as_ref());
        Self {
            publisher: name.map_or(setup.url.name().as_str(), |name| name.as_str()).into(),
            logo: site.and_then(|site| site.logo.as_ref()).map(|logo| logo.as_sent().into()),
            has_upstream: setup.settings.upstream.is_some(),
        }
    }

    pub(super) fn fault(&self, refusal: &Refusal) -> Response {
        let status = match refusal.code {
            Code::Malformed => StatusCode::BAD_REQUEST,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Code::Unavailable if self.has_upstream => StatusCode::BAD_GATEWAY,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let content = html! { p.reason { (refusal) } p { a href="/" { "Go to the front page" } } };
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
                                @if let Some(logo) = &self.logo { img src=(logo) alt=""; }
                                (self.publisher)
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
}
