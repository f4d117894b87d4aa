//! Stripe's webhooks. One only says which top-up to look at: what is booked is then fetched, so it
//! does not matter how often or in which order they come.

use std::time::Duration;

use axum::body::to_bytes;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use obol_protocol::time::Time;
use tokio::time::timeout;

use super::objects::Event;
use super::stripe::Stripe;
use super::tables::TopUpRecord;
use super::{booking, signature};
use crate::Error;
use crate::store::Store;

const MAX_BODY_BYTES: usize = 256 << 10;
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) async fn receive(
    store: &Store,
    stripe: &Stripe,
    request: Request,
    now: Time,
) -> Response {
    let (head, body) = request.into_parts();
    let Ok(Ok(body)) = timeout(PATIENCE, to_bytes(body, MAX_BODY_BYTES)).await else {
        return (StatusCode::PAYLOAD_TOO_LARGE, "the body is over 256 KiB, or did not all come\n")
            .into_response();
    };
    let header = head.headers.get("stripe-signature").and_then(|value| value.to_str().ok());
    if let Err(why) =
        signature::verify(header.unwrap_or_default(), &body, &stripe.webhook_secret, now)
    {
        // Stripe's dashboard shows this answer to the operator.
        return (StatusCode::BAD_REQUEST, format!("{why}\n")).into_response();
    }
    let Ok(event) = serde_json::from_slice::<Event>(&body) else {
        return (StatusCode::BAD_REQUEST, "the body is not a snapshot event\n").into_response();
    };
    match follow(store, stripe, &event, now).await {
        Ok(()) => "ok\n".into_response(),
        Err(error) => {
            tracing::error!(%error, "a webhook could not be followed up");
            (StatusCode::SERVICE_UNAVAILABLE, "send it again later\n").into_response()
        }
    }
}

/// The Stripe account may serve other things too, whose events are ignored. So is a refund of a
/// payment that is not known yet: it is booked together with that payment.
async fn follow(store: &Store, stripe: &Stripe, event: &Event, now: Time) -> Result<(), Error> {
    let Some(subject) = event.subject().filter(|_| event.livemode == stripe.is_live()) else {
        return Ok(());
    };
    let found = TopUpRecord::find(&mut *store.pool().acquire().await?, subject).await?;
    match found {
        Some(top_up) => booking::update(store, stripe, &top_up, now).await,
        None => Ok(()),
    }
}
