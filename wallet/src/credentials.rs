//! Getting the credentials to show: from the wallet while they last, else from their issuers.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::credential::{
    Claims, CredentialRequest, HeldCredential, IssuedCredential, assert_claims,
};
use obol_protocol::crypto::Secret;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::name::{Account, CredentialType};
use obol_protocol::purchase_url::Membership;
use obol_protocol::refusal::Code;
use obol_transport::{CallError, Failure};

use crate::accounts::Accounts;
use crate::database::{Database, from_record};
use crate::disclosures::Disclosures;
use crate::error::{Error, NotIssued};
use crate::local_policies::LocalPolicies;
use crate::notice::{Notice, NoticeKind, Notices};
use crate::owner::Owner;
use crate::records::{Presentation, Shown};
use crate::request::Request;

/// A credential this close to its end is renewed, so that it does not end on the way.
const RENEW_AHEAD: Duration = Duration::from_secs(60);

/// A credential that is ready to go into a price request.
pub(crate) struct ReadyCredential {
    /// What it tells the merchant.
    pub(crate) shown: Shown,
    pub(crate) sd_jwt: String,
    /// What proves to the bank which account it is limited to. The merchant never gets it.
    pub(crate) nonce: Option<Secret>,
}

/// Her credentials: those that the wallet holds, and those that their issuers will give. It owns the
/// table `credentials`.
pub struct Credentials {
    database: Arc<Database>,
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    local_policies: Arc<LocalPolicies>,
    disclosures: Arc<Disclosures>,
}

impl Credentials {
    pub(crate) fn new(
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        local_policies: &Arc<LocalPolicies>,
        disclosures: &Arc<Disclosures>,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            owner: owner.clone(),
            accounts: accounts.clone(),
            local_policies: local_policies.clone(),
            disclosures: disclosures.clone(),
        })
    }

    /// A membership as an SD-JWT that discloses exactly the chosen claims.
    pub async fn export(&self, presentation: &Presentation) -> Result<String, Error> {
        let Presentation { membership, kind, claims } = presentation;
        if let Some(rule) = self.local_policies.forbids(Some(membership), kind, claims)? {
            return Err(Invalid(format!("{membership} may not be shown, because {rule}")).into());
        }
        let held = self.obtain(presentation, self.accounts.default_account()).await?;
        match presentation.claims.iter().find(|claim| !held.claims().contains_key(*claim)) {
            Some(missing) => {
                Err(Invalid(format!("{} has no claim \"{missing}\"", presentation.membership))
                    .into())
            }
            None => Ok(held.present(&presentation.claims)),
        }
    }

    /// The credentials that a request shows, once the log of disclosures says so.
    pub(crate) async fn disclose(
        &self,
        request: &Request,
        account: &Account,
        notices: &mut Notices,
    ) -> Result<Vec<ReadyCredential>, Error> {
        if request.show.len() > self.owner.limits().max_credentials {
            return Err(Invalid(format!(
                "at most {} memberships can be shown at once (max_credentials)",
                self.owner.limits().max_credentials
            ))
            .into());
        }
        let mut credentials = self.prepare(&request.show, account, notices).await?;
        credentials.extend(self.prepare_own_word(&request.asserted, notices)?);
        // The ticket comes first, so that nothing is logged for a merchant that was never reached.
        self.owner.client()?.session(&request.item.merchant).await?;
        let shown: Vec<_> = credentials.iter().map(|prepared| prepared.shown.clone()).collect();
        self.disclosures.log(request.item.merchant.name(), &shown).await?;
        Ok(credentials)
    }

    /// A membership that cannot be had is left out, with a notice that says why.
    pub(crate) async fn prepare(
        &self,
        wanted: &[Presentation],
        account: &Account,
        notices: &mut Notices,
    ) -> Result<Vec<ReadyCredential>, Error> {
        let mut prepared = Vec::new();
        for presentation in wanted {
            let Presentation { membership, kind, claims } = presentation;
            if let Some(rule) = self.local_policies.forbids(Some(membership), kind, claims)? {
                notices.add(Notice::new(
                    NoticeKind::NotShown,
                    format!("{membership} was not shown, because {rule}"),
                ));
                continue;
            }
            let held = match self.obtain(presentation, account).await {
                Ok(held) => held,
                Err(Error::Call(error)) => {
                    let text = self.not_issued(membership, error).describe(", so it was not shown");
                    notices.add(Notice::new(NoticeKind::NotShown, text));
                    continue;
                }
                Err(error) => return Err(error),
            };
            for missing in claims.iter().filter(|claim| !held.claims().contains_key(*claim)) {
                notices.add(Notice::new(
                    NoticeKind::ClaimMissing,
                    format!("{membership} has no claim \"{missing}\" to show"),
                ));
            }
            let mut disclosed = held.claims().clone();
            disclosed.retain(|name, _| claims.contains(name));
            let shown = Shown {
                membership: Some(membership.clone()),
                kind: kind.clone(),
                claims: disclosed,
            };
            prepared.push(ReadyCredential {
                shown,
                sd_jwt: held.present(claims),
                nonce: held.issued().nonce.clone(),
            });
        }
        Ok(prepared)
    }

    /// Signs what she says of herself, unless that is nothing or may not be shown.
    fn prepare_own_word(
        &self,
        claims: &Claims,
        notices: &mut Notices,
    ) -> Result<Option<ReadyCredential>, Error> {
        let kind = CredentialType::PERSONAL;
        if claims.is_empty() {
            return Ok(None);
        }
        if let Some(rule) =
            self.local_policies.forbids(None, &kind, &claims.keys().cloned().collect())?
        {
            notices.add(Notice::new(
                NoticeKind::NotShown,
                format!("your own word was not shown, because {rule}"),
            ));
            return Ok(None);
        }
        let sd_jwt =
            assert_claims(claims.clone(), self.owner.client()?.identity(), self.owner.now());
        Ok(Some(ReadyCredential {
            shown: Shown { membership: None, kind, claims: claims.clone() },
            sd_jwt,
            nonce: None,
        }))
    }

    /// Drops a credential, so that the next purchase fetches a new one.
    pub(crate) async fn discard(
        &self,
        membership: &Membership,
        account: &Account,
    ) -> Result<(), Error> {
        let delete =
            "DELETE FROM credentials WHERE issuer = ?1 AND group_name = ?2 AND account = ?3";
        let key = [
            membership.issuer.name().to_string(),
            membership.group.to_string(),
            account.to_string(),
        ];
        self.database.execute(delete, key).await.map(drop)
    }

    /// The credential that the wallet holds, if that will do, or else a new one.
    pub(crate) async fn obtain(
        &self,
        wanted: &Presentation,
        account: &Account,
    ) -> Result<HeldCredential, Error> {
        let now = self.owner.now();
        let suffices = |held: &HeldCredential| {
            now + RENEW_AHEAD < held.expires()
                && wanted.claims.iter().all(|claim| held.claims().contains_key(claim))
        };
        let held = match self.held(&wanted.membership, &wanted.kind, account)? {
            Some(held) if suffices(&held) => return Ok(held),
            held => held.filter(|held| now < held.expires()),
        };
        // While the issuer is away, one that ends soon or lacks a claim is better than none.
        match (self.fetch(wanted, account).await, held) {
            (Err(Error::Call(error)), Some(held)) if error.is_unreachable() => Ok(held),
            (fetched, _) => fetched,
        }
    }

    /// The stored credential, even if it has ended. One that cannot be read counts as none.
    pub(crate) fn held(
        &self,
        membership: &Membership,
        kind: &CredentialType,
        account: &Account,
    ) -> Result<Option<HeldCredential>, Error> {
        let Membership { issuer, group } = membership;
        let select = "SELECT record FROM credentials WHERE (issuer, group_name, account, type) = (?1, ?2, ?3, ?4)";
        let key = [issuer.name().as_str(), group.as_str(), account.as_str(), kind.as_str()];
        let record = self.database.read(|sql| sql.value(select, key))?;
        let issued: Option<IssuedCredential> = record.and_then(|record| from_record(record).ok());
        Ok(issued.and_then(|issued| {
            HeldCredential::new(issued, issuer.name(), self.owner.name(), group, account).ok()
        }))
    }

    /// Asks the issuer for a new credential, and stores it.
    pub(crate) async fn fetch(
        &self,
        Presentation { membership, kind, .. }: &Presentation,
        account: &Account,
    ) -> Result<HeldCredential, Error> {
        let client = self.owner.client()?;
        let Membership { issuer, group } = membership;
        let request =
            |account| CredentialRequest { group: group.clone(), kind: kind.clone(), account };
        // An issuer is told the account only if the membership depends on it.
        let issued = match client.call(issuer, &request(None)).await {
            Err(error) if error.code() == Some(Code::AccountRequired) => {
                client.call(issuer, &request(Some(account.clone()))).await
            }
            issued => issued,
        }?;
        let held = HeldCredential::new(issued, issuer.name(), self.owner.name(), group, account);
        let held = held.and_then(|held| match held.kind() {
            other if other != kind => {
                Err(Invalid(format!("the credential has the type {other}, not {kind}")))
            }
            _ => Ok(held),
        });
        let held = held.map_err(|invalid| Failure::from(invalid).at(issuer))?;
        let row = [
            issuer.name().to_string(),
            group.to_string(),
            account.to_string(),
            held.kind().to_string(),
            to_json_text(held.issued()),
        ];
        self.database
            .execute("INSERT OR REPLACE INTO credentials VALUES (?1, ?2, ?3, ?4, ?5)", row)
            .await?;
        Ok(held)
    }

    pub(crate) fn not_issued(&self, membership: &Membership, cause: CallError) -> NotIssued {
        NotIssued { membership: membership.clone(), owner: self.owner.name().clone(), cause }
    }
}
