//! The roles of one daemon, and which of them a request goes to.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::{Method, StatusCode};
use obol_protocol::pkda::{CALL_ROUTE, HELLO_ROUTE, TICKET_ROUTE};
use obol_transport::Clock;

use crate::authority::{ANCHOR_ROUTE, CRL_ROUTE, Registry};
use crate::bank::Bank;
use crate::gate::{Admitted, Gate};
use crate::issuer::Issuer;
use crate::merchant::Merchant;
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Node {
    pub(crate) gate: Arc<Gate>,
    merchant: Option<Merchant>,
    issuer: Option<Issuer>,
    bank: Option<Bank>,
    authority: Option<Registry>,
}

impl Node {
    pub(crate) async fn open(config: &Config, store: &Store, clock: Clock) -> Result<Self, Error> {
        // The authority comes first, since it may have to renew a CRL that the gate reads.
        let mut authority = None;
        if config.authority.is_some() {
            authority
                .insert(Registry::with_store(config, store.clone()).await?)
                .refresh_crl(clock.now())
                .await?;
        }
        let gate = Arc::new(Gate::open(config, store.clone(), clock).await?);
        let mut node =
            Self { gate: gate.clone(), merchant: None, issuer: None, bank: None, authority };
        if config.issuer.is_some() {
            node.issuer = Some(Issuer::open(config, gate.clone(), store.clone()).await?);
        }
        if let Some(section) = &config.merchant {
            node.merchant = Some(
                Merchant::open(
                    config,
                    section,
                    gate.clone(),
                    store.clone(),
                    node.issuer.as_ref().map(Issuer::granter),
                )
                .await?,
            );
        }
        if config.bank.is_some() {
            node.bank = Some(Bank::open(config, gate, store.clone()).await?);
        }
        Ok(node)
    }

    pub(crate) async fn respond(&self, request: Request) -> Response {
        match (request.method(), request.uri().path(), &self.authority) {
            (&Method::POST, CALL_ROUTE, _) => {
                self.gate.call(request, async |call| self.dispatch(call).await).await
            }
            (&Method::POST, TICKET_ROUTE, _) => self.gate.grant(request).await,
            (&Method::GET, HELLO_ROUTE, _) => self.gate.hello().await,
            (&Method::GET | &Method::HEAD, "/healthz", _) => "ok\n".into_response(),
            (&Method::GET, CRL_ROUTE, Some(authority)) => authority.publish_crl().await,
            (&Method::GET, ANCHOR_ROUTE, Some(authority)) => authority.publish_anchor(),
            _ => match &self.merchant {
                Some(merchant) => merchant.storefront(request).await,
                _ => (StatusCode::NOT_FOUND, "Not found\n").into_response(),
            },
        }
    }

    /// The work that no request asks for.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        if let Some(merchant) = &self.merchant {
            merchant.maintain().await;
        }
        if let Some(authority) = &self.authority {
            authority.refresh_crl(self.gate.clock().now()).await?;
        }
        self.gate.maintain().await
    }

    async fn dispatch(&self, call: Admitted) -> Body {
        let role = call.incoming.operation().split('.').next();
        match (role, self) {
            (Some("merchant"), Self { merchant: Some(merchant), .. }) => {
                merchant.answer(&call).await
            }
            (Some("issuer"), Self { issuer: Some(issuer), .. }) => issuer.answer(&call).await,
            (Some("bank"), Self { bank: Some(bank), .. }) => bank.answer(&call).await,
            _ => call.unsupported(),
        }
    }
}
