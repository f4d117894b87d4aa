//! What she can show, to whom she shows it, and what each has been told.

mod cards;
mod disclosures;
mod merchants;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};

use crate::context::Context;

pub(super) fn router() -> Router<Arc<Context>> {
    Router::new()
        .route("/wallet/memberships", get(merchants::page).post(merchants::save))
        .route("/wallet/memberships/remove", post(merchants::remove))
        .route("/wallet/memberships/forget", post(merchants::forget))
        .route("/wallet/cards", get(cards::page).post(cards::add))
        .route("/wallet/cards/remove", post(cards::remove))
        .route("/wallet/disclosures", get(disclosures::page))
}
