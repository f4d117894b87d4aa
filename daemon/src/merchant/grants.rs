//! Making the grants of a sale, and no longer honouring a credential for one that was refunded.

use obol_protocol::credential::VerifiedCredential;
use obol_protocol::name::{Name, Person};
use obol_protocol::offer::Grant;
use obol_protocol::pass::{Pass, PassHolder};
use obol_protocol::payment::Receipt;
use obol_protocol::time::Time;

use super::Merchant;
use super::refunds::is_refunded;
use crate::Error;
use crate::grant::Granter;

impl Merchant {
    /// Makes the grants of an order that was paid, unless it has been refunded since.
    pub(super) async fn grant_for(&self, receipt: &Receipt, grants: &[Grant]) -> Result<(), Error> {
        let Receipt { buyer, id, .. } = receipt;
        if receipt.price.is_zero() {
            // A free period runs from the order, so that presenting the order again adds nothing.
            return grant_free(self.granter.as_ref(), buyer, grants, receipt.time).await;
        }
        for grant in grants {
            let (granter, member) = parties(self.granter.as_ref(), buyer, grant)?;
            let mut transaction = self.store.write().await?;
            if is_refunded(&mut *transaction, buyer, *id).await? {
                break;
            }
            granter
                .grant_paid(&mut transaction, member, grant, *id, self.gate.clock().now())
                .await?;
            transaction.commit().await?;
        }
        Ok(())
    }

    /// Whether a credential is for a membership that a refund has ended.
    pub(super) async fn is_taken_back(
        &self,
        holder: &Name,
        credential: &VerifiedCredential,
        now: Time,
    ) -> Result<bool, Error> {
        Ok(self.end_after_refund(holder, credential).await?.is_some_and(|ends| ends <= now))
    }

    /// Checks a pass, whose memberships end no later than refunds have left them.
    pub(super) async fn check_pass(
        &self,
        pass: Pass,
        now: Time,
    ) -> Result<Option<PassHolder>, Error> {
        let Some(mut holder) = pass.check(self.gate.trust(), &self.credentials, now) else {
            return Ok(None);
        };
        // From the back, since one that has ended is removed.
        for at in (0..holder.memberships().len()).rev() {
            if let Some(ends) =
                self.end_after_refund(holder.name(), &holder.memberships()[at]).await?
            {
                holder.end_membership(at, ends, now);
            }
        }
        Ok(Some(holder))
    }

    /// When the membership behind a credential ends, if a refund may have brought that forward.
    /// Only a credential from this merchant's own issuer costs a read of the database.
    async fn end_after_refund(
        &self,
        holder: &Name,
        credential: &VerifiedCredential,
    ) -> Result<Option<Time>, Error> {
        // A credential that is limited to an account never comes from a grant.
        let may_be_granted = credential.issuer() == Some(self.plan.url.name())
            && credential.account_binding().is_none();
        match (&self.granter, holder, credential.group()) {
            (Some(granter), Name::Person(member), Some(group)) if may_be_granted => {
                Box::pin(granter.end_after_refund(member, group)).await
            }
            _ => Ok(None),
        }
    }
}

pub(super) async fn grant_free(
    granter: Option<&Granter>,
    buyer: &Name,
    grants: &[Grant],
    from: Time,
) -> Result<(), Error> {
    for grant in grants {
        let (granter, member) = parties(granter, buyer, grant)?;
        granter.grant_free(member, grant, from).await?;
    }
    Ok(())
}

fn parties<'a>(
    granter: Option<&'a Granter>,
    buyer: &'a Name,
    grant: &Grant,
) -> Result<(&'a Granter, &'a Person), Error> {
    match (granter, buyer) {
        (Some(granter), Name::Person(member)) => Ok((granter, member)),
        _ => Err(Error::invalid(format_args!("there is no [issuer] to grant {buyer} {grant}"))),
    }
}
