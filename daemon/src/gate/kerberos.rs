//! The gate for standard Kerberos clients.

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::WWW_AUTHENTICATE;
use http::{Extensions, HeaderName};
use obol_protocol::address::ServerUrl;
use obol_protocol::pkda::{KerberosReply, Negotiated};
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::Peer;

use super::Gate;
use crate::metrics::Counter;

impl Gate {
    /// Answers an `AS-REQ`, or `None` for one that was too large to read.
    pub(crate) async fn grant_by_pkinit(&self, message: Option<Vec<u8>>, peer: IpAddr) -> Vec<u8> {
        let now = self.clock.now();
        let granting = async {
            let message = message.ok_or_else(|| {
                Refusal::new(Code::TooLarge, "the message is over max_message_bytes")
            })?;
            let acceptor = self.admit_ticket_request(peer, now).await?;
            let grant =
                || acceptor.grant_by_pkinit(&message, &self.identity, &self.lasting.replays, now);
            Ok(self.ticket_queue.run(grant).await)
        };
        let reply = granting
            .await
            .unwrap_or_else(|refusal| KerberosReply::refusing(refusal, self.identity.name(), now));
        if let Some(refusal) = &reply.refusal {
            // kinit shows little more than a number, so the operator needs the words.
            tracing::info!(%refusal, "refused kinit");
            self.lasting.counters.add(Counter::Refusal(refusal.code));
        }
        reply.message
    }

    /// Checks the token of `Authorization: Negotiate`.
    pub(crate) async fn negotiate(&self, token: &str) -> Result<Negotiated, Refusal> {
        let token = STANDARD.decode(token).unwrap_or_default();
        let now = self.clock.now();
        let negotiated = self.acceptor(now).await?.negotiate(&token, &self.lasting.replays, now);
        self.lasting.counters.add(
            negotiated
                .as_ref()
                .map_or_else(|refusal| Counter::Refusal(refusal.code), |_| Counter::Call),
        );
        negotiated
    }
}

/// Whether a request came where no one else could have read its token: over TLS, or on loopback.
pub(crate) fn is_confidential(url: &ServerUrl, request: &Extensions) -> bool {
    let is_local = |peer: &Peer| peer.address.ip().to_canonical().is_loopback();
    url.is_https() || url.name().is_loopback() && request.get().is_some_and(is_local)
}

/// The header that proves the server to the sender of a token, if she asked for that.
pub(crate) fn negotiate_proof(reply: &[u8]) -> Option<[(HeaderName, String); 1]> {
    (!reply.is_empty())
        .then(|| [(WWW_AUTHENTICATE, format!("Negotiate {}", STANDARD.encode(reply)))])
}
