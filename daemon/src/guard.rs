//! A program's own routes behind the gate: `Negotiate` says who is asking, and `Obol-Credential` what
//! she is a member of.

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Request};
use axum::response::{IntoResponse, Response};
use http::header::{AUTHORIZATION, CACHE_CONTROL, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use obol_protocol::address::ServerUrl;
use obol_protocol::credential::{CacheCounts, Claims, CredentialVerifier, VerifiedCredential};
use obol_protocol::name::{Group, Name, ServerName};
use obol_protocol::pkda::Negotiated;
use obol_protocol::refusal::{Code, Refusal};
use tower_service::Service;

use crate::Config;
use crate::gate::{Gate, WorkQueue, is_confidential, negotiate_proof};

const CREDENTIAL_HEADER: &str = "obol-credential";

/// Someone who has shown a valid ticket. A handler that takes one is reached by nobody else: a
/// request with no such ticket gets 401, and one with a credential that does not count gets 403.
#[derive(Clone, Debug)]
pub struct Visitor {
    name: Name,
    memberships: Vec<Membership>,
}

/// A membership that a trusted issuer vouches for, and that is the visitor's own.
#[derive(Clone, Debug)]
pub struct Membership {
    issuer: ServerName,
    group: Group,
    claims: Claims,
}

pub(crate) struct Guard {
    url: ServerUrl,
    gate: Arc<Gate>,
    credentials: CredentialVerifier,
    credential_queue: WorkQueue,
}

/// Why a request has no [`Visitor`].
#[derive(Clone)]
struct NoVisitor(StatusCode, String);

impl Visitor {
    /// The name in her certificate: `name@realm` for a person, or a DNS name for a server.
    pub fn name(&self) -> &str {
        self.name.as_str()
    }

    /// Her membership of this group at this issuer, if she has shown it. Case is ignored.
    pub fn membership(&self, group: &str, issuer: &str) -> Option<&Membership> {
        let group: Group = group.parse().ok()?;
        let issuer: ServerName = issuer.parse().ok()?;
        self.memberships.iter().find(|held| held.group == group && held.issuer == issuer)
    }
}

impl Membership {
    /// The value of a claim, if she has disclosed it.
    pub fn claim(&self, name: &str) -> Option<&str> {
        Some(self.claims.get(&name.parse().ok()?)?.as_str())
    }

    fn of(credential: &VerifiedCredential) -> Result<Self, &'static str> {
        if credential.account_binding().is_some() {
            return Err("it is limited to an account, which only a bank can check");
        }
        let (issuer, group) = credential
            .issuer()
            .zip(credential.group())
            .filter(|_| credential.is_named())
            .ok_or("no trusted issuer signed it")?;
        Ok(Self {
            issuer: issuer.clone(),
            group: group.clone(),
            claims: credential.claims().clone(),
        })
    }
}

impl<S: Sync> FromRequestParts<S> for Visitor {
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Response> {
        let unguarded = || {
            Err(NoVisitor(
                StatusCode::INTERNAL_SERVER_ERROR,
                "this route is not behind a guard".into(),
            ))
        };
        let judged: Result<Self, _> = request.extensions.get().cloned().unwrap_or_else(unguarded);
        judged.map_err(|NoVisitor(status, why)| {
            let challenge =
                (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Negotiate")]);
            (status, challenge, why + "\n").into_response()
        })
    }
}

impl Guard {
    pub(crate) fn new(config: &Config, gate: Arc<Gate>) -> Self {
        let credentials = CredentialVerifier::new(gate.trust().clone(), gate.limits());
        Self {
            url: config.url.clone(),
            credential_queue: WorkQueue::new(gate.limits()),
            credentials,
            gate,
        }
    }

    pub(crate) fn cache_counts(&self) -> CacheCounts {
        self.credentials.cache_counts()
    }

    /// Hands a request on, with the verdict on its sender for the handlers that ask.
    pub(crate) async fn pass(&self, request: Request, mut routes: Router) -> Response {
        let (mut head, body) = request.into_parts();
        let (verdict, reply) = match self.negotiate(&head).await {
            Ok(negotiated) => (self.visitor(&negotiated, &head).await, Some(negotiated.reply)),
            Err(rejection) => (Err(rejection), None),
        };
        head.extensions.insert(verdict);
        let Ok(mut response) = routes.call(Request::from_parts(head, body)).await;
        let Some(reply) = reply else { return response };
        response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("private"));
        (negotiate_proof(&reply), response).into_response()
    }

    async fn negotiate(&self, head: &Parts) -> Result<Negotiated, NoVisitor> {
        if !is_confidential(&self.url, &head.extensions) {
            return Err(NoVisitor(StatusCode::FORBIDDEN, "a ticket counts only over TLS".into()));
        }
        let offered =
            head.headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let Some((_, token)) =
            offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("negotiate"))
        else {
            return Err(NoVisitor(
                StatusCode::UNAUTHORIZED,
                format!("this needs a ticket: obol ticket {}", self.url),
            ));
        };
        self.gate.negotiate(token.trim()).await.map_err(|Refusal { code, message, .. }| {
            let is_ours = matches!(code, Code::Busy | Code::Unavailable);
            NoVisitor(
                if is_ours { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::UNAUTHORIZED },
                message.to_string(),
            )
        })
    }

    async fn visitor(
        &self,
        Negotiated { caller, .. }: &Negotiated,
        head: &Parts,
    ) -> Result<Visitor, NoVisitor> {
        let refuse = |why: String| {
            NoVisitor(StatusCode::FORBIDDEN, format!("a credential does not count: {why}"))
        };
        // A proxy may have joined several headers with commas, which no SD-JWT holds.
        let headers = head.headers.get_all(CREDENTIAL_HEADER);
        let shown: Vec<_> = headers
            .iter()
            .flat_map(|value| value.to_str().unwrap_or_default().split(','))
            .collect();
        self.gate
            .limits()
            .check_credentials(shown.len())
            .map_err(|refusal| refuse(refusal.to_string()))?;
        let mut memberships = Vec::new();
        let now = self.gate.clock().now();
        for shown in shown {
            let verified =
                self.credential_queue.verify(&self.credentials, shown.trim(), caller, now).await;
            let verified = verified.map_err(|error| refuse(error.to_string()))?;
            memberships.push(Membership::of(&verified).map_err(|why| refuse(why.into()))?);
        }
        Ok(Visitor { name: caller.name().clone(), memberships })
    }
}
