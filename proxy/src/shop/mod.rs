//! Buying in a browser: from a purchase link, through consent and the quote, to the goods.
//!
//! `offer` takes a link as far as the quote (steps 1 and 2 of a purchase). The quote's main button
//! may show her cards first, which is `best_price`. `paying` has the wallet take the other steps, and
//! `outcome` shows how they went.

mod best_price;
mod choices;
mod consent;
mod offer;
mod outcome;
mod pass;
mod pay_form;
mod paying;
mod quote_page;
mod remembering;
mod selector;
mod wording;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use obol_protocol::pass::WALLET_ROUTE;

use crate::context::Context;

pub(crate) fn router() -> Router<Arc<Context>> {
    Router::new()
        .route("/wallet/consent", post(consent::give))
        .route("/wallet/quote", post(offer::choose))
        .route("/wallet/quote/{id}", get(offer::chosen))
        .route("/wallet/card", post(selector::choose))
        .route("/wallet/quote/issuer", post(selector::ask_issuer))
        .route("/wallet/pay", post(offer::pay))
        .route("/wallet/purchase/{id}", get(outcome::page))
        .route(&format!("{WALLET_ROUTE}{{id}}"), get(pass::hand_over))
        .fallback(get(offer::follow_link))
}
