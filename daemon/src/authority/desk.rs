//! The calls that a running authority answers.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{Html, IntoResponse, Response};
use obol_protocol::enrolment::{ProvisionRequest, Provisioned, RenewRequest};
use obol_protocol::name::{Name, Person};
use obol_protocol::passport::{PassportRequest, PassportsRequest};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};

use super::Registry;
use super::passports::Keeper;
use crate::gate::{Admitted, Gate};
use crate::grant::Roster;
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Desk {
    pub(crate) registry: Registry,
    pub(super) gate: Arc<Gate>,
    /// That of the issuer beside it, which states the attributes.
    pub(super) roster: Option<Roster>,
    pub(super) keeper: Option<Keeper>,
}

impl Desk {
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: Store,
        roster: Option<Roster>,
    ) -> Result<Self, Error> {
        let registry = Registry::with_store(config, store).await?;
        let keeper = registry
            .settings
            .passports
            .as_ref()
            .map(|settings| Keeper::open(config, settings))
            .transpose()?;
        Ok(Self { registry, gate, roster, keeper })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            ProvisionRequest::OPERATION => {
                call.answer(async |request| self.provision(&request, call).await).await
            }
            RenewRequest::OPERATION => {
                call.answer(async |RenewRequest { key_id }| {
                    self.registry.renew(person(call)?, key_id, call.now).await
                })
                .await
            }
            PassportRequest::OPERATION if let Some(keeper) = &self.keeper => {
                call.answer(async |request| {
                    self.change_passport(keeper, request, person(call)?, call.now)
                        .await
                        .map_err(Error::into_refusal)
                })
                .await
            }
            PassportsRequest::OPERATION if let Some(keeper) = &self.keeper => {
                call.answer(async |PassportsRequest {}| {
                    Ok(self.list_passports(keeper, person(call)?).await?)
                })
                .await
            }
            _ => call.unsupported(),
        }
    }

    pub(crate) async fn answer_stranger(&self, request: Request) -> Response {
        self.gate
            .call_unsigned(request, async |request| {
                self.enrol(request, self.gate.clock().now()).await
            })
            .await
    }

    /// What someone sees who opens an invitation in a browser.
    pub(crate) fn explain_invitation() -> Response {
        Html(include_str!("invitation.html")).into_response()
    }

    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        let now = self.gate.clock().now();
        self.registry.refresh_crl(now).await?;
        self.registry.forget_invitations(now).await
    }

    async fn provision(
        &self,
        request: &ProvisionRequest,
        call: &Admitted,
    ) -> Result<Provisioned, Refusal> {
        let caller = call.caller().name();
        let realm = request.name.realm();
        let registrar = self.registry.registrar_for(caller.as_str(), &request.name);
        let registrar = registrar
            .ok_or_else(|| forbidden(format_args!("{caller} is not a registrar for {realm}")))?;
        self.registry
            .provision(request, Some(registrar), call.now)
            .await
            .map_err(Error::into_refusal)
    }
}

pub(super) fn person(call: &Admitted) -> Result<&Person, Refusal> {
    match call.caller().name() {
        Name::Person(person) => Ok(person),
        Name::Server(_) => Err(forbidden("this is for people only")),
    }
}

pub(super) fn forbidden(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(Code::Forbidden, why)
}
