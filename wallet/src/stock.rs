//! What the wallet hands to other programs, and takes from them: Kerberos tickets, credentials and
//! proofs of payment.

use obol_protocol::address::ServerUrl;
use obol_protocol::campus::{CampusesRequest, JoinRequest, Joined};
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::{Blob, Invalid};
use obol_protocol::kerberos::{CachedTicket, CredentialCache, ServiceTicketRequest};
use obol_protocol::payment::OrderId;
use obol_protocol::payment::scheme::ProofOfPayment;
use obol_protocol::refusal::Code;

use crate::{Error, Notice, Presentation, Wallet};

impl Wallet {
    /// A new ticket for the server, and then one for the service that it stands for, if any.
    ///
    /// Where the server embeds memberships in tickets, it is shown those that are associated with
    /// it, with no claims.
    pub async fn kerberos_tickets(
        &self,
        server: &ServerUrl,
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<CachedTicket>, Error> {
        let client = self.client()?;
        client.verify_server(server).await?;
        self.log_disclosure(server.name(), &[]).await?;
        let mut session = client.new_ticket(server, &[]).await?;
        let associated = self.associated_with(server.name()).await?;
        if session.could_embed() && !associated.is_empty() {
            let bare: Vec<_> = associated
                .into_iter()
                .map(|shown| Presentation { claims: [].into(), ..shown })
                .collect();
            let prepared = self.prepare(&bare, self.default_account(), notices).await?;
            let (shown, credentials): (Vec<_>, Vec<_>) =
                prepared.into_iter().map(|each| (each.shown, each.sd_jwt)).unzip();
            self.log_disclosure(server.name(), &shown).await?;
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
        let client = self.client()?;
        let realm = cache.owner().realm();
        let now = self.clock.now();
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

    /// A membership as an SD-JWT that discloses exactly the chosen claims.
    pub async fn export_credential(&self, presentation: &Presentation) -> Result<String, Error> {
        let Presentation { membership, kind, claims } = presentation;
        if let Some(rule) = self.forbids(Some(membership), kind, claims)? {
            return Err(Invalid(format!("{membership} may not be shown, because {rule}")).into());
        }
        let held = self.obtain(presentation, self.default_account()).await?;
        match presentation.claims.iter().find(|claim| !held.claims().contains_key(*claim)) {
            Some(missing) => {
                Err(Invalid(format!("{} has no claim \"{missing}\"", presentation.membership))
                    .into())
            }
            None => Ok(held.present(&presentation.claims)),
        }
    }

    /// Seals, for its merchant, the word that a paid order answers a `Payment` challenge.
    pub async fn prove_payment(
        &self,
        merchant: &ServerUrl,
        order: OrderId,
        challenge_id: &str,
    ) -> Result<Blob, Error> {
        let receipt = self.order(merchant.name(), order).await?.and_then(|order| order.receipt);
        let receipt = receipt.ok_or_else(|| Invalid(format!("order {order} has no receipt")))?;
        let proof =
            ProofOfPayment { challenge_digest: Digest::of(challenge_id.as_bytes()), receipt };
        Ok(Blob(
            self.client()?
                .session(merchant)
                .await?
                .seal(&proof, &self.limits, self.clock.now())
                .message,
        ))
    }
}
