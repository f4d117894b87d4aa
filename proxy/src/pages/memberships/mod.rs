//! What she can show, to whom she shows it, and what each has been told.
//!
//! `overview` puts the page together from the other files' parts, and `actions` takes its forms.

mod actions;
mod history;
mod issuers;
mod merchants;
mod overview;
mod own_word;
mod paths;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};

use crate::context::Context;

pub(super) fn router() -> Router<Arc<Context>> {
    Router::new()
        .route(paths::OVERVIEW, get(overview::page).post(actions::associate))
        .route(paths::SHOW, post(actions::show))
        .route(paths::STOP_SHOWING, post(actions::stop_showing))
        .route(paths::FORGET_MERCHANT, post(actions::forget_merchant))
        .route(paths::ISSUERS, get(overview::page).post(actions::add_issuer))
        .route(paths::REMOVE_ISSUER, post(actions::remove_issuer))
        .route(paths::CARDS, get(overview::page).post(actions::add_own_word))
        .route(paths::REMOVE_CARD, post(actions::remove_card))
        .route(paths::HISTORY, get(history::page))
}
