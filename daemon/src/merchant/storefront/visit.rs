//! A plain request for priced goods, and what it shows of its sender.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::header::ALLOW;
use http::request::Parts;
use http::{Method, StatusCode};
use obol_protocol::address::{ItemUrl, Product, ServerUrl};
use obol_protocol::offer::{self, Offer};
use obol_protocol::page_head::PageHead;
use obol_protocol::text::Text;

use crate::gate::is_confidential;
use crate::merchant::catalogue::Listed;
use crate::merchant::folder::GoodsFile;
use crate::merchant::inventory::Inventory;
use crate::merchant::previews::Preview;
use crate::merchant::site::CheckedPass;

/// A request for something that is not public, and that no pass has opened.
pub(super) struct Visit<'a> {
    pub(super) offer: &'a Offer,
    /// The product under the name by which it is sold.
    pub(super) item: ItemUrl,
    /// The same as the visitor spelt it.
    pub(super) asked: Product,
    /// What is fetched for it.
    pub(super) source: Product,
    /// Present if the goods come from a folder.
    pub(super) goods: Option<GoodsFile>,
    /// Whether nobody else can read the request and its answer.
    pub(super) is_confidential: bool,
    /// Present if she has a pass.
    pub(super) pass: Option<Arc<CheckedPass>>,
    page: PageHead,
    pub(super) head: Parts,
}

impl<'a> Visit<'a> {
    pub(super) fn new(
        merchant: &ServerUrl,
        listed: Listed<'a>,
        asked: Product,
        source: Product,
        pass: Option<Arc<CheckedPass>>,
        head: Parts,
    ) -> Self {
        Self {
            offer: listed.offer,
            item: ItemUrl { merchant: merchant.clone(), product: listed.product },
            asked,
            source,
            goods: None,
            is_confidential: is_confidential(merchant, &head.extensions),
            pass,
            page: PageHead::default(),
            head,
        }
    }

    /// Learns the page's title, or returns where the page has moved. She may own it there.
    pub(super) async fn look_ahead(&mut self, inventory: &Inventory) -> Option<Product> {
        if !self.is_reading() || !self.is_navigation() && self.pass.is_none() {
            return None;
        }
        match inventory.preview(self.offer, &self.source, self.goods.as_ref()).await {
            Preview::Moved(target) => Some(target),
            Preview::Page(page) => {
                self.page = page;
                None
            }
        }
    }

    /// Whether a header lists a value, whatever parameters follow it.
    pub(super) fn lists(&self, header: &str, wanted: &str) -> bool {
        let values =
            self.head.headers.get_all(header).iter().filter_map(|value| value.to_str().ok());
        let mut listed =
            values.flat_map(|value| value.split(',')).filter_map(|value| value.split(';').next());
        listed.any(|value| value.trim().eq_ignore_ascii_case(wanted))
    }

    /// Whether a browser will show the answer as a page. It says what for only over HTTPS.
    pub(super) fn is_navigation(&self) -> bool {
        let is_for_script =
            self.lists("sec-fetch-dest", "empty") && !self.lists("sec-fetch-mode", "navigate");
        self.lists("accept", "text/html") && !is_for_script
    }

    pub(super) fn is_from_browser(&self) -> bool {
        self.is_navigation() || self.head.headers.contains_key("sec-fetch-dest")
    }

    pub(super) fn is_reading(&self) -> bool {
        matches!(self.head.method, Method::GET | Method::HEAD)
    }

    /// A token is not bound to its request, so it never has an effect: no POST, receipt or grant.
    pub(super) fn takes_tickets(&self) -> bool {
        self.is_confidential
            && self.is_reading()
            && sells(self.offer, &self.head.method)
            && self.offer.takes_passes()
    }

    pub(super) fn title(&self) -> Text {
        self.page.title.clone().unwrap_or_else(|| self.offer.describe(&self.item.product))
    }

    /// The offer's description serves if the page has none, unless it is already the title.
    pub(super) fn description(&self) -> Option<&Text> {
        let of_offer = self.offer.description.as_ref().filter(|text| **text != self.title());
        self.page.description.as_ref().or(of_offer)
    }
}

/// Whether the offer takes requests of this method.
pub(super) fn sells(offer: &Offer, method: &Method) -> bool {
    methods_of(offer).any(|sold| sold == method)
}

pub(super) fn method_not_allowed(offer: &Offer) -> Response {
    let methods: Vec<_> = methods_of(offer).map(Method::as_str).collect();
    (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, methods.join(", "))]).into_response()
}

fn methods_of(offer: &Offer) -> impl Iterator<Item = &'static Method> {
    offer.methods.iter().flat_map(|method| match method {
        offer::Method::Get => &[Method::GET, Method::HEAD][..],
        offer::Method::Post => &[Method::POST],
    })
}
