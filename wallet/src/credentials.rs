//! Getting the credentials to show: from the wallet while they last, else from their issuers.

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

use crate::database::from_record;
use crate::{Error, Notice, NoticeKind, Presentation, Shown, Wallet};

/// A credential this close to its end is renewed, so that it does not end on the way.
const RENEW_AHEAD: Duration = Duration::from_secs(60);

/// A credential that is ready to go into a price request.
pub(crate) struct Prepared {
    pub(crate) shown: Shown,
    pub(crate) sd_jwt: String,
    pub(crate) nonce: Option<Secret>,
}

impl Wallet {
    /// A membership that cannot be had is left out, with a notice that says why.
    pub(crate) async fn prepare(
        &self,
        wanted: &[Presentation],
        account: &Account,
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<Prepared>, Error> {
        let mut prepared = Vec::new();
        for presentation in wanted {
            let Presentation { membership, kind, claims } = presentation;
            if let Some(rule) = self.forbids(Some(membership), kind, claims)? {
                notices.push(Notice::new(
                    NoticeKind::NotShown,
                    format!("{membership} was not shown, because {rule}"),
                ));
                continue;
            }
            let held = match self.obtain(presentation, account).await {
                Ok(held) => held,
                Err(Error::Call(error)) => {
                    notices.push(Notice::new(
                        NoticeKind::NotShown,
                        self.explain_missing(membership, ", so it was not shown", &error),
                    ));
                    continue;
                }
                Err(error) => return Err(error),
            };
            for missing in claims.iter().filter(|claim| !held.claims().contains_key(*claim)) {
                notices.push(Notice::new(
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
            prepared.push(Prepared {
                shown,
                sd_jwt: held.present(claims),
                nonce: held.issued().nonce.clone(),
            });
        }
        Ok(prepared)
    }

    /// Signs what she says of herself, unless that is nothing or may not be shown.
    pub(crate) fn prepare_own_word(
        &self,
        claims: &Claims,
        notices: &mut Vec<Notice>,
    ) -> Result<Option<Prepared>, Error> {
        let kind = CredentialType::PERSONAL;
        if claims.is_empty() {
            return Ok(None);
        }
        if let Some(rule) = self.forbids(None, &kind, &claims.keys().cloned().collect())? {
            notices.push(Notice::new(
                NoticeKind::NotShown,
                format!("your own word was not shown, because {rule}"),
            ));
            return Ok(None);
        }
        let sd_jwt = assert_claims(claims.clone(), self.client()?.identity(), self.clock.now());
        Ok(Some(Prepared {
            shown: Shown { membership: None, kind, claims: claims.clone() },
            sd_jwt,
            nonce: None,
        }))
    }

    /// Drops a credential, so that the next purchase fetches a new one.
    pub(crate) async fn discard_credential(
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

    pub(crate) async fn obtain(
        &self,
        wanted: &Presentation,
        account: &Account,
    ) -> Result<HeldCredential, Error> {
        let now = self.clock.now();
        let suffices = |held: &HeldCredential| {
            now + RENEW_AHEAD < held.expires()
                && wanted.claims.iter().all(|claim| held.claims().contains_key(claim))
        };
        let held = match self.held_credential(&wanted.membership, &wanted.kind, account)? {
            Some(held) if suffices(&held) => return Ok(held),
            held => held.filter(|held| now < held.expires()),
        };
        match (self.fetch_credential(wanted, account).await, held) {
            (Err(Error::Call(error)), Some(held)) if error.is_unreachable() => Ok(held),
            (fetched, _) => fetched,
        }
    }

    pub(crate) fn held_credential(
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
            HeldCredential::new(issued, issuer.name(), self.owner(), group, account).ok()
        }))
    }

    pub(crate) async fn fetch_credential(
        &self,
        Presentation { membership, kind, .. }: &Presentation,
        account: &Account,
    ) -> Result<HeldCredential, Error> {
        let client = self.client()?;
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
        let held = HeldCredential::new(issued, issuer.name(), self.owner(), group, account);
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

    pub(crate) fn explain_missing(
        &self,
        membership: &Membership,
        effect: &str,
        error: &CallError,
    ) -> String {
        let cause = match &error.failure {
            Failure::Refused(refusal) => refusal.to_string(),
            other => format!("it {other}"),
        };
        let issuer = membership.issuer.name();
        let group = &membership.group;
        let owner = self.owner();
        format!("{issuer} did not issue a \"{group}\" credential for {owner}{effect}: {cause}")
    }
}
