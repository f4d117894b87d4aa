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

use crate::authority::{ANCHOR_ROUTE, AuthorityRole, CRL_ROUTE};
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
    authority: Option<Arc<AuthorityRole>>,
    tickets: Option<Arc<Tickets>>,
    guard: Option<Arc<Guard>>,
}

impl Node {
    /// Opens every role that the configuration has, or fails.
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: &Store,
    ) -> Result<Self, Error> {
        let mut node = Self {
            gate,
            merchant: None,
            issuer: None,
            bank: None,
            authority: None,
            tickets: None,
            guard: None,
        };
        let failures = node.open_roles(config, store).await;
        failures.into_iter().next().map_or(Ok(node), Err)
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

    /// Opens each role that the configuration has, and returns why any failed. Such a role is left
    /// as it was. On a reload no broken file makes one fail, but the database can.
    pub(crate) async fn open_roles(&mut self, config: &Config, store: &Store) -> Vec<Error> {
        let gate = &self.gate;
        let mut failures = Vec::new();
        if config.issuer.is_some() {
            install(
                &mut self.issuer,
                Issuer::open(config, gate.clone(), store.clone()).await,
                &mut failures,
            );
        }
        if config.authority.is_some() {
            let roster = self.issuer.as_deref().map(Issuer::roster);
            install(
                &mut self.authority,
                AuthorityRole::open(config, gate.clone(), store.clone(), roster).await,
                &mut failures,
            );
        }
        if config.bank.is_some() {
            install(
                &mut self.bank,
                Bank::open(config, gate.clone(), store.clone()).await,
                &mut failures,
            );
        }
        self.guard = config.guard.as_ref().map(|_| Guard::new(config, gate.clone()).into());
        if let Some(section) = &config.tickets {
            install(&mut self.tickets, Tickets::open(config, section), &mut failures);
        }
        if let Some(section) = &config.merchant {
            let granter = self.issuer.as_deref().map(Issuer::granter);
            let opened =
                Merchant::open(config, section, gate.clone(), store.clone(), granter).await;
            install(&mut self.merchant, opened, &mut failures);
        }
        failures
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
                Box::pin(authority.registry.crl.publish()).await
            }
            (&Method::GET, ANCHOR_ROUTE, Some(authority)) => authority.publish_anchor(),
            (&Method::GET, ROOT_ROUTE, Some(authority)) => authority.publish_root(),
            (&Method::GET, ENROL_ROUTE, Some(_)) => AuthorityRole::explain_invitation(),
            (&Method::POST, ENROL_ROUTE, Some(authority)) => {
                Box::pin(authority.answer_stranger(request)).await
            }
            _ if let Some(bank) = self.bank.as_ref().filter(|bank| bank.serves(&request)) => {
                Box::pin(bank.respond(request, self.gate.clock().now())).await
            }
            _ => match (self.guard.as_ref().zip(routes), &self.merchant) {
                (Some((guard, routes)), _) => Box::pin(guard.pass(request, routes)).await,
                (None, Some(merchant)) => Box::pin(merchant.storefront.respond(request)).await,
                _ => (StatusCode::NOT_FOUND, "Not found\n").into_response(),
            },
        }
    }

    /// Of the merchant's credential cache, or else the guard's.
    pub(crate) fn cache_counts(&self) -> Option<CacheCounts> {
        let of_guard = || self.guard.as_deref().map(Guard::cache_counts);
        self.merchant
            .as_deref()
            .map(|merchant| merchant.verifier().cache_counts())
            .or_else(of_guard)
    }

    /// The upkeep that needs only the database. It returns the first failure, but does every
    /// role's: a bank's broken folder must not let the CRL of the authority beside it go stale.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        let mut outcome = Ok(());
        if let Some(merchant) = &self.merchant {
            outcome = merchant.maintain().await;
        }
        outcome = outcome.and(self.gate.maintain().await);
        if let Some(bank) = &self.bank {
            outcome = outcome.and(bank.maintain().await);
        }
        if let Some(authority) = &self.authority {
            outcome = outcome.and(authority.maintain().await);
        }
        outcome
    }

    /// The upkeep that calls other servers, and so can be slow.
    pub(crate) async fn follow_up(&self) {
        if let Some(merchant) = &self.merchant {
            merchant.follow_up().await;
        }
    }

    /// The bank's upkeep that calls Stripe.
    pub(crate) async fn follow_cards(&self) {
        if let Some(bank) = &self.bank
            && let Err(error) = Box::pin(bank.follow_cards(self.gate.clock().now())).await
        {
            tracing::error!(%error, "card payments could not be checked");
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

fn install<T>(role: &mut Option<Arc<T>>, opened: Result<T, Error>, failures: &mut Vec<Error>) {
    match opened {
        Ok(opened) => *role = Some(Arc::new(opened)),
        Err(error) => failures.push(error),
    }
}
