//! The authority: it enrols people, certifies names, revokes them, and publishes its CRL.

mod ca;
mod certificates;
mod crl;
mod enrolment;
mod founding;
mod invitations;
mod passport_keeper;
mod passport_records;
mod recovery;
mod refusals;
mod registrars;
mod registry;
mod slow_work;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{Html, IntoResponse, Response};
use obol_protocol::enrolment::{ProvisionRequest, Provisioned, RenewRequest};
use obol_protocol::name::{Name, Person};
use obol_protocol::passport::{PassportRequest, PassportsRequest};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::Refusal;

pub use ca::days;
pub use crl::CrlFile;
pub(crate) use crl::{ANCHOR_ROUTE, CRL_ROUTE};
pub use founding::Founding;
pub use invitations::Invitations;
pub(crate) use passport_keeper::read_storage_key;
pub use passport_records::{KeptPassport, PassportEvent, PassportRecords};
pub use registry::{Application, CONFIG_FILE, Registry, Revoked};

use self::crl::pem_response;
use self::enrolment::Enrolment;
use self::passport_keeper::PassportKeeper;
use self::refusals::forbidden;
use self::registrars::Registrars;
use crate::gate::{Admitted, Gate};
use crate::grant::Roster;
use crate::store::Store;
use crate::{Config, Error};

/// A running authority. It hands each call to the part that answers it.
pub(crate) struct AuthorityRole {
    pub(crate) registry: Registry,
    registrars: Registrars,
    enrolment: Enrolment,
    /// Present with `[authority.passports]`.
    keeper: Option<PassportKeeper>,
    gate: Arc<Gate>,
}

impl AuthorityRole {
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: Store,
        roster: Option<Roster>,
    ) -> Result<Self, Error> {
        let settings = config.section("authority", &config.authority)?;
        let registry = Registry::with_store(config, store.clone()).await?;
        let keeper = settings
            .passports
            .as_ref()
            .map(|passports| {
                PassportKeeper::open(config, passports, gate.identity().clone(), store.clone())
            })
            .transpose()?;
        let registrars = Registrars(settings.registrars.clone());
        let enrolment =
            Enrolment::new(settings, registry.ca.clone(), registrars.clone(), roster, store);
        Ok(Self { registry, registrars, enrolment, keeper, gate })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            ProvisionRequest::OPERATION => {
                call.answer(async |request| self.provision(&request, call).await).await
            }
            RenewRequest::OPERATION => {
                call.answer(async |RenewRequest { key_id }| {
                    self.enrolment.renew(person(call)?, key_id, call.now).await
                })
                .await
            }
            PassportRequest::OPERATION if let Some(keeper) = &self.keeper => {
                call.answer(async |request| {
                    keeper
                        .change(request, person(call)?, call.now)
                        .await
                        .map_err(Error::into_refusal)
                })
                .await
            }
            PassportsRequest::OPERATION if let Some(keeper) = &self.keeper => {
                call.answer(async |PassportsRequest {}| Ok(keeper.list(person(call)?).await?)).await
            }
            _ => call.unsupported(),
        }
    }

    pub(crate) async fn answer_stranger(&self, request: Request) -> Response {
        self.gate
            .call_unsigned(request, async |request| {
                self.enrolment.enrol(request, self.gate.clock().now()).await
            })
            .await
    }

    pub(crate) fn publish_root(&self) -> Response {
        pem_response(self.registry.ca.root().to_pem().into())
    }

    pub(crate) fn publish_anchor(&self) -> Response {
        pem_response(self.registry.ca.signer.certificate().to_pem().into())
    }

    /// What someone sees who opens an invitation in a browser.
    pub(crate) fn explain_invitation() -> Response {
        Html(include_str!("invitation.html")).into_response()
    }

    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        let now = self.gate.clock().now();
        self.registry.crl.refresh(now).await?;
        self.registry.invitations.delete_expired(now).await
    }

    async fn provision(
        &self,
        request: &ProvisionRequest,
        call: &Admitted,
    ) -> Result<Provisioned, Refusal> {
        let caller = call.caller().name();
        let realm = request.name.realm();
        let registrar = self.registrars.find(caller.as_str(), &request.name);
        let registrar = registrar
            .ok_or_else(|| forbidden(format_args!("{caller} is not a registrar for {realm}")))?;
        self.registry
            .invitations
            .provision(request, Some(registrar), call.now)
            .await
            .map_err(Error::into_refusal)
    }
}

fn person(call: &Admitted) -> Result<&Person, Refusal> {
    match call.caller().name() {
        Name::Person(person) => Ok(person),
        Name::Server(_) => Err(forbidden("this is for people only")),
    }
}
