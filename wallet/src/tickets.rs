//! Kerberos tickets: getting them for other programs, and joining a campus with one.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::campus::{CampusesRequest, JoinRequest, Joined};
use obol_protocol::encoding::Invalid;
use obol_protocol::kerberos::{CachedTicket, CredentialCache, ServiceTicketRequest};
use obol_protocol::refusal::Code;

use crate::accounts::Accounts;
use crate::credentials::Credentials;
use crate::disclosures::Disclosures;
use crate::error::Error;
use crate::memberships::Memberships;
use crate::notice::Notices;
use crate::owner::Owner;
use crate::records::Presentation;

/// What the wallet does with standard Kerberos tickets.
pub struct Tickets {
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    memberships: Arc<Memberships>,
    credentials: Arc<Credentials>,
    disclosures: Arc<Disclosures>,
}

impl Tickets {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        memberships: &Arc<Memberships>,
        credentials: &Arc<Credentials>,
        disclosures: &Arc<Disclosures>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            accounts: accounts.clone(),
            memberships: memberships.clone(),
            credentials: credentials.clone(),
            disclosures: disclosures.clone(),
        })
    }

    /// A new ticket for the server, and then one for the service that it stands for, if any.
    ///
    /// Where the server embeds memberships in tickets, it is shown those that are associated with
    /// it, with no claims.
    pub async fn for_server(
        &self,
        server: &ServerUrl,
        notices: &mut Notices,
    ) -> Result<Vec<CachedTicket>, Error> {
        let client = self.owner.client()?;
        client.verify_server(server).await?;
        self.disclosures.log(server.name(), &[]).await?;
        let mut session = client.new_ticket(server, &[]).await?;
        let associated = self.memberships.associated_with(server.name()).await?;
        if session.could_embed() && !associated.is_empty() {
            let bare: Vec<_> = associated
                .into_iter()
                .map(|shown| Presentation { claims: [].into(), ..shown })
                .collect();
            let prepared =
                self.credentials.prepare(&bare, self.accounts.default_account(), notices).await?;
            let (shown, credentials): (Vec<_>, Vec<_>) =
                prepared.into_iter().map(|each| (each.shown, each.sd_jwt)).unzip();
            self.disclosures.log(server.name(), &shown).await?;
            session = client.new_ticket(server, &credentials).await?;
        }
        let for_service = match client.call(server, &ServiceTicketRequest {}).await {
            Err(error) if error.code() == Some(Code::Unsupported) => None,
            issued => Some(issued?),
        };
        Ok([session.to_cached()].into_iter().chain(for_service).collect())
    }

    /// Joins an issuer's roster with a ticket for it from her own realm's KDC.
    pub async fn join_campus(
        &self,
        issuer: &ServerUrl,
        cache: &CredentialCache,
    ) -> Result<Joined, Error> {
        let client = self.owner.client()?;
        let realm = cache.owner().realm();
        let now = self.owner.now();
        let campuses = client.call(issuer, &CampusesRequest {}).await?;
        let campus = campuses.into_iter().find(|campus| campus.service.realm() == realm);
        let service = campus
            .ok_or_else(|| Invalid(format!("{} takes no login from {realm}", issuer.name())))?
            .service;
        let ticket = cache.find(&service, now).ok_or_else(|| {
            let quoted = service.to_string().replace('\'', r"'\''");
            Invalid(format!("the credential cache has no live ticket for {service}\n  get one with: kvno -- '{quoted}'"))
        })?;
        let request = JoinRequest::new(ticket, service, &*client.session(issuer).await?, now);
        Ok(client.call(issuer, &request).await?)
    }
}
