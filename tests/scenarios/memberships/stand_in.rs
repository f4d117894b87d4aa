//! An issuer that records its calls, and lists whatever a test gives it, or nothing as release 0.1.0.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use obol_protocol::credential::{Claims, CredentialRequest, Statement};
use obol_protocol::limits::Limits;
use obol_protocol::pkda::{self, Acceptor, Generation, Keyring, ReplayCache, TicketPolicy};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::trust::Identity;
use obol_transport::{Clock, Listener};
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use crate::town::{Town, parse};

/// Alice is its only member, a student.
pub struct StandIn {
    /// Its answer to `issuer.groups`. With none, it does not know that call.
    pub list: Mutex<Option<Value>>,
    /// Each call's operation and request.
    pub calls: Mutex<Vec<(String, Value)>>,
    identity: Arc<Identity>,
    acceptor: Acceptor,
    replays: ReplayCache,
}

impl StandIn {
    /// Takes the place of `uni` until the test's runtime ends.
    pub async fn replace_uni(town: &Town, list: Option<Value>) -> Arc<Self> {
        town.kill("uni");
        let now = Clock::system().now();
        let policy = TicketPolicy::default();
        let generations =
            policy.generations(now).map(|version| Generation::generate(version, policy.enctype));
        let keyring = Keyring::new(generations.collect(), now).unwrap();
        let identity = town.identity("uni");
        let acceptor =
            Acceptor::new(&identity, keyring, town.trust(), policy, Limits::default()).unwrap();
        let issuer = Arc::new(Self {
            list: list.into(),
            calls: Mutex::default(),
            identity,
            acceptor,
            replays: ReplayCache::default(),
        });
        let served = issuer.clone();
        let router = Router::new().fallback(async move |request| served.respond(request).await);
        let listener = Listener::bind(([127, 0, 0, 1], town.port("uni")).into()).await.unwrap();
        tokio::spawn(listener.serve(
            router,
            None,
            Duration::from_secs(60),
            CancellationToken::new(),
        ));
        issuer
    }

    async fn respond(&self, request: Request) -> Body {
        let (head, body) = request.into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        match head.uri.path() {
            pkda::HELLO_ROUTE => self.acceptor.hello().as_str().to_owned().into(),
            pkda::TICKET_ROUTE => self.acceptor.grant(&body, Clock::system().now()).unwrap().into(),
            _ => self.call(&body),
        }
    }

    fn call(&self, body: &[u8]) -> Body {
        let now = Clock::system().now();
        let call = self.acceptor.open_call(body, &self.replays, now).unwrap();
        self.calls.lock().unwrap().push((call.operation().into(), call.parse().unwrap()));
        let mut reply = call.reply();
        match (call.operation(), &*self.list.lock().unwrap()) {
            ("issuer.groups", Some(list)) => reply.message(list),
            ("issuer.campuses", _) => reply.message(&json!([])),
            ("issuer.credential", _) => {
                let CredentialRequest { group, kind, .. } = call.parse().unwrap();
                if group.as_str() == "student" {
                    let statement = Statement {
                        member: parse("alice@example.org"),
                        group,
                        kind,
                        claims: Claims::new(),
                        account: None,
                        expires: now + Duration::from_secs(3600),
                    };
                    reply.message(&statement.sign(&self.identity, now).unwrap());
                } else {
                    reply.refusal(&Refusal::new(
                        Code::NotMember,
                        "the roster has no such membership",
                    ));
                }
            }
            _ => reply.refusal(&Refusal::new(Code::Unsupported, "it does not offer that")),
        }
        reply.take().into()
    }
}
