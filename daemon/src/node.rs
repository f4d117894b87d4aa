//! The roles of one daemon, and which of them a request goes to.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::{Method, StatusCode};
use obol_protocol::credential::CacheCounts;
use obol_protocol::enrolment::{ENROL_ROUTE, ROOT_ROUTE};
use obol_protocol::pkda::{CALL_ROUTE, HELLO_ROUTE, TICKET_ROUTE};

use crate::authority::{ANCHOR_ROUTE, CRL_ROUTE, Desk};
use crate::bank::Bank;
use crate::gate::{Admitted, Gate};
use crate::guard::Guard;
use crate::issuer::Issuer;
use crate::merchant::Merchant;
use crate::store::Store;
use crate::tickets::Tickets;
use crate::{Config, Error};

/// The daemon under one set of settings. A request keeps the node that it began with.
pub(crate) struct Node {
    pub(crate) gate: Arc<Gate>,
    pub(crate) merchant: Option<Arc<Merchant>>,
    issuer: Option<Arc<Issuer>>,
    bank: Option<Arc<Bank>>,
    authority: Option<Arc<Desk>>,
    tickets: Option<Arc<Tickets>>,
    guard: Option<Arc<Guard>>,
}

impl Node {
    /// A gate with no role behind it.
    pub(crate) fn new(gate: Arc<Gate>) -> Self {
        Self {
            gate,
            merchant: None,
            issuer: None,
            bank: None,
            authority: None,
            tickets: None,
            guard: None,
        }
    }

    /// The same roles behind a new gate.
    pub(crate) fn behind(&self, gate: Arc<Gate>) -> Self {
        let Self { merchant, issuer, bank, authority, tickets, guard, .. } = self;
        Self {
            gate,
            merchant: merchant.clone(),
            issuer: issuer.clone(),
            bank: bank.clone(),
            authority: authority.clone(),
            tickets: tickets.clone(),
            guard: guard.clone(),
        }
    }

    /// Opens each role that the configuration has. A role that fails is left as it was, the others
    /// are still opened, and the first error is returned.
    pub(crate) async fn open_roles(&mut self, config: &Config, store: &Store) -> Result<(), Error> {
        let (gate, mut outcome) = (&self.gate, Ok(()));
        if config.issuer.is_some() {
            install(
                &mut self.issuer,
                Issuer::open(config, gate.clone(), store.clone()).await,
                &mut outcome,
            );
        }
        if config.authority.is_some() {
            let roster = self.issuer.as_deref().map(Issuer::roster);
            install(
                &mut self.authority,
                Desk::open(config, gate.clone(), store.clone(), roster).await,
                &mut outcome,
            );
        }
        if config.bank.is_some() {
            install(
                &mut self.bank,
                Bank::open(config, gate.clone(), store.clone()).await,
                &mut outcome,
            );
        }
        self.guard = config.guard.as_ref().map(|_| Guard::new(config, gate.clone()).into());
        if let Some(section) = &config.tickets {
            install(&mut self.tickets, Tickets::open(config, section), &mut outcome);
        }
        if let Some(section) = &config.merchant {
            let granter = self.issuer.as_deref().map(Issuer::granter);
            let opened =
                Merchant::open(config, section, gate.clone(), store.clone(), granter).await;
            // Whatever is wrong with its files, a new CRL must reach its passes and credentials.
            if let (Err(_), Some(earlier)) = (&opened, &self.merchant)
                && let Ok(rebuilt) = earlier.behind(gate.clone()).await
            {
                self.merchant = Some(rebuilt.into());
            }
            install(&mut self.merchant, opened, &mut outcome);
        }
        outcome
    }

    /// A future is as large as its largest branch, and is moved for every request. So each branch
    /// is boxed.
    pub(crate) async fn respond(&self, request: Request, routes: Option<Router>) -> Response {
        match (request.method(), request.uri().path(), &self.authority) {
            (&Method::POST, CALL_ROUTE, _) => {
                self.gate.call(request, async |call| self.dispatch(call).await).await
            }
            (&Method::POST, TICKET_ROUTE, _) => {
                let verifier = self.merchant.as_deref().map(Merchant::verifier);
                Box::pin(self.gate.grant(request, verifier)).await
            }
            (&Method::GET, HELLO_ROUTE, _) => Box::pin(self.gate.hello()).await,
            (&Method::GET | &Method::HEAD, "/healthz", _) => "ok\n".into_response(),
            (&Method::GET, CRL_ROUTE, Some(authority)) => {
                Box::pin(authority.registry.publish_crl()).await
            }
            (&Method::GET, ANCHOR_ROUTE, Some(authority)) => authority.registry.publish_anchor(),
            (&Method::GET, ROOT_ROUTE, Some(authority)) => authority.registry.publish_root(),
            (&Method::GET, ENROL_ROUTE, Some(_)) => Desk::explain_invitation(),
            (&Method::POST, ENROL_ROUTE, Some(authority)) => {
                Box::pin(authority.answer_stranger(request)).await
            }
            _ => match (self.guard.as_ref().zip(routes), &self.merchant) {
                (Some((guard, routes)), _) => Box::pin(guard.pass(request, routes)).await,
                (None, Some(merchant)) => Box::pin(merchant.storefront(request)).await,
                _ => (StatusCode::NOT_FOUND, "Not found\n").into_response(),
            },
        }
    }

    /// Of the merchant's credential cache, or else the guard's.
    pub(crate) fn cache_counts(&self) -> Option<CacheCounts> {
        let of_guard = || self.guard.as_deref().map(Guard::cache_counts);
        self.merchant.as_deref().map(Merchant::cache_counts).or_else(of_guard)
    }

    /// The upkeep that needs only the database.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        if let Some(merchant) = &self.merchant {
            merchant.keep_fresh().await?;
        }
        self.gate.maintain().await?;
        if let Some(bank) = &self.bank {
            bank.maintain().await?;
        }
        if let Some(authority) = &self.authority {
            authority.maintain().await?;
        }
        Ok(())
    }

    /// The upkeep that calls other servers, and so can be slow.
    pub(crate) async fn follow_up(&self) {
        if let Some(merchant) = &self.merchant {
            merchant.maintain().await;
        }
    }

    async fn dispatch(&self, call: Admitted) -> Body {
        let role = call.incoming.operation().split('.').next();
        match (role, self) {
            (Some("merchant"), Self { merchant: Some(merchant), .. }) => {
                Box::pin(merchant.answer(&call)).await
            }
            (Some("issuer"), Self { issuer: Some(issuer), .. }) => {
                Box::pin(issuer.answer(&call)).await
            }
            (Some("bank"), Self { bank: Some(bank), .. }) => Box::pin(bank.answer(&call)).await,
            (Some("authority"), Self { authority: Some(authority), .. }) => {
                Box::pin(authority.answer(&call)).await
            }
            (Some("tickets"), Self { tickets: Some(tickets), .. }) => {
                Box::pin(tickets.answer(&call)).await
            }
            _ => call.unsupported(),
        }
    }
}

fn install<T>(
    role: &mut Option<Arc<T>>,
    opened: Result<T, Error>,
    outcome: &mut Result<(), Error>,
) {
    match opened {
        Ok(opened) => *role = Some(Arc::new(opened)),
        Err(error) if outcome.is_ok() => *outcome = Err(error),
        Err(_) => {}
    }
}
