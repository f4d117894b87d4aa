//! The gate's three routes, as HTTP.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, StatusCode};
use http_body_util::BodyExt;
use obol_protocol::credential::CredentialVerifier;
use obol_protocol::pkda::{Acceptor, Call};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_transport::Peer;

use super::{Admitted, Gate};
use crate::metrics::Counter;

impl Gate {
    /// Answers `GET` on [`obol_protocol::pkda::HELLO_ROUTE`].
    pub(crate) async fn hello(&self) -> Response {
        match self.acceptor(self.clock.now()).await {
            Ok(acceptor) => {
                let headers =
                    [(CONTENT_TYPE, "application/jose"), (CACHE_CONTROL, "public, max-age=300")];
                (headers, acceptor.hello().as_str().to_owned()).into_response()
            }
            Err(error) => self.in_clear(error.into()),
        }
    }

    /// Answers `POST` on [`obol_protocol::pkda::TICKET_ROUTE`].
    /// `verifier` is used only if the settings have credentials embedded in tickets.
    pub(crate) async fn grant(
        &self,
        request: Request,
        verifier: Option<&CredentialVerifier>,
    ) -> Response {
        self.try_grant(request, verifier.filter(|_| self.embeds_credentials))
            .await
            .map_or_else(|refusal| self.in_clear(refusal), |grant| sealed(grant.into()))
    }

    /// Answers `POST` on [`obol_protocol::pkda::CALL_ROUTE`]. `handler` sees only admitted calls.
    /// Steps 1, 3 and 5 of a purchase enter a merchant here, and step 6 enters the bank.
    pub(crate) async fn call(
        &self,
        request: Request,
        handler: impl AsyncFnOnce(Admitted) -> Body,
    ) -> Response {
        match self.admit(request).await {
            Ok(admitted) => sealed(handler(admitted).await),
            Err(refusal) => self.in_clear(refusal),
        }
    }

    async fn try_grant(
        &self,
        request: Request,
        verifier: Option<&CredentialVerifier>,
    ) -> Result<Vec<u8>, Refusal> {
        let (message, acceptor, now) = self.read_strangers_message(request).await?;
        self.ticket_queue.run(|| acceptor.grant_embedding(&message, verifier, now)).await
    }

    /// Answers a call by someone with no certificate, under the limits on ticket requests.
    pub(crate) async fn call_unsigned<C: Call>(
        &self,
        request: Request,
        handler: impl AsyncFnOnce(C) -> Result<C::Reply, Refusal>,
    ) -> Response {
        let opening = async {
            let (message, acceptor, now) = self.read_strangers_message(request).await?;
            self.ticket_queue
                .run(|| acceptor.open_unsigned(&message, &self.lasting.replays, now))
                .await
        };
        let (call, mut reply) = match opening.await {
            Ok(opened) => opened,
            Err(refusal) => return self.in_clear(refusal),
        };
        match handler(call).await {
            Ok(answer) => reply.message(&answer),
            Err(refusal) => reply.refusal(&refusal),
        }
        sealed(reply.take().into())
    }

    async fn read_strangers_message(
        &self,
        request: Request,
    ) -> Result<(Vec<u8>, Arc<Acceptor>, Time), Refusal> {
        let peer =
            request.extensions().get::<Peer>().map_or([0; 4].into(), |peer| peer.address.ip());
        let message = self.read_message(request.into_body()).await?;
        let now = self.clock.now();
        Ok((message, self.admit_ticket_request(peer, now).await?, now))
    }

    /// Counts a ticket request of either kind against its address.
    pub(super) async fn admit_ticket_request(
        &self,
        peer: IpAddr,
        now: Time,
    ) -> Result<Arc<Acceptor>, Refusal> {
        let per_second = self.limits.max_ticket_requests_per_second;
        if !self.lasting.ticket_rate.allows(peer, now, per_second) {
            let why = format!(
                "over {per_second} ticket requests a second (max_ticket_requests_per_second)"
            );
            return Err(Refusal::new(Code::Busy, why));
        }
        self.lasting.counters.add(Counter::TicketRequest);
        Ok(self.acceptor(now).await?)
    }

    async fn admit(&self, request: Request) -> Result<Admitted, Refusal> {
        let (head, body) = request.into_parts();
        let admitted = self.admit_message(&self.read_message(body).await?).await?;
        if let Some(peer) = head.extensions.get::<Peer>() {
            peer.vouch();
        }
        Ok(admitted)
    }

    /// Opens a sealed call, however it came.
    pub(crate) async fn admit_message(&self, message: &[u8]) -> Result<Admitted, Refusal> {
        let now = self.clock.now();
        let acceptor = self.acceptor(now).await?;
        let incoming = acceptor.open_call(message, &self.lasting.replays, now)?;
        self.lasting.counters.add(Counter::Call);
        Ok(Admitted { incoming, acceptor, now, lasting: self.lasting.clone() })
    }

    async fn read_message(&self, mut body: Body) -> Result<Vec<u8>, Refusal> {
        let limit = self.limits.max_message_bytes;
        let too_large = || {
            Refusal::new(
                Code::TooLarge,
                format_args!("the message is over {limit} bytes (max_message_bytes)"),
            )
        };
        if body.size_hint().lower() > limit as u64 {
            return Err(too_large());
        }
        // Pieces are copied, since a one-byte chunk that was kept would pin a whole buffer.
        let read = async {
            let mut message = Vec::new();
            while let Some(frame) = body.frame().await {
                let frame = frame
                    .map_err(|_| Refusal::new(Code::Malformed, "the message was cut short"))?;
                let piece = frame.into_data().unwrap_or_default();
                if message.len() + piece.len() > limit {
                    return Err(too_large());
                }
                message.extend_from_slice(&piece);
            }
            Ok(message)
        };
        tokio::time::timeout(self.limits.header_timeout(), read).await.map_err(|_| {
            Refusal::new(Code::Malformed, "the message came too slowly (header_timeout_seconds)")
        })?
    }

    /// A refusal from before there was a key to seal it with.
    fn in_clear(&self, refusal: Refusal) -> Response {
        tracing::debug!(%refusal, "refused at the gate");
        self.lasting.counters.add(Counter::Refusal(refusal.code));
        let status = match refusal.code {
            Code::Malformed => StatusCode::BAD_REQUEST,
            Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Code::Busy => StatusCode::TOO_MANY_REQUESTS,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::FORBIDDEN,
        };
        (status, [(CACHE_CONTROL, "no-store")], Json(refusal)).into_response()
    }
}

fn sealed(body: Body) -> Response {
    let mut response = Response::new(body);
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, const { HeaderValue::from_static("application/octet-stream") });
    headers.insert(CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    response
}
