//! Making the grants of a sale, and no longer honouring a credential for one that was refunded.

use obol_protocol::credential::VerifiedCredential;
use obol_protocol::name::{Name, Person, ServerName};
use obol_protocol::offer::Grant;
use obol_protocol::payment::Receipt;
use obol_protocol::time::Time;
use obol_transport::Clock;

use super::refunded_orders::is_refunded;
use crate::Error;
use crate::grant::Granter;
use crate::store::Store;

/// The memberships that come with sales.
pub(super) struct Grants {
    /// Present if the same daemon is an issuer.
    granter: Option<Granter>,
    /// The name under which that issuer signs.
    own_name: ServerName,
    store: Store,
    clock: Clock,
}

impl Grants {
    pub(super) fn new(
        granter: Option<Granter>,
        own_name: ServerName,
        store: Store,
        clock: Clock,
    ) -> Self {
        Self { granter, own_name, store, clock }
    }

    /// Makes the grants of an order that was paid, unless it has been refunded since.
    pub(super) async fn grant_for(&self, receipt: &Receipt, grants: &[Grant]) -> Result<(), Error> {
        let Receipt { buyer, id, .. } = receipt;
        if receipt.price.is_zero() {
            // A free period runs from the order, so that presenting the order again adds nothing.
            return self.grant_free(buyer, grants, receipt.time).await;
        }
        for grant in grants {
            let (granter, member) = self.parties(buyer, grant)?;
            let mut transaction = self.store.write().await?;
            if is_refunded(&mut *transaction, buyer, *id).await? {
                break;
            }
            granter.grant_paid(&mut transaction, member, grant, *id, self.clock.now()).await?;
            transaction.commit().await?;
        }
        Ok(())
    }

    /// Makes the grants of goods that cost nothing.
    pub(super) async fn grant_free(
        &self,
        buyer: &Name,
        grants: &[Grant],
        from: Time,
    ) -> Result<(), Error> {
        for grant in grants {
            let (granter, member) = self.parties(buyer, grant)?;
            granter.grant_free(member, grant, from).await?;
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

    /// When the membership behind a credential ends, if a refund may have brought that forward.
    /// Only a credential from this merchant's own issuer costs a read of the database.
    pub(super) async fn end_after_refund(
        &self,
        holder: &Name,
        credential: &VerifiedCredential,
    ) -> Result<Option<Time>, Error> {
        // A credential that is limited to an account never comes from a grant.
        let may_be_granted =
            credential.issuer() == Some(&self.own_name) && credential.account_binding().is_none();
        match (&self.granter, holder, credential.group()) {
            (Some(granter), Name::Person(member), Some(group)) if may_be_granted => {
                Box::pin(granter.end_after_refund(member, group)).await
            }
            _ => Ok(None),
        }
    }

    fn parties<'a>(
        &'a self,
        buyer: &'a Name,
        grant: &Grant,
    ) -> Result<(&'a Granter, &'a Person), Error> {
        match (&self.granter, buyer) {
            (Some(granter), Name::Person(member)) => Ok((granter, member)),
            _ => Err(Error::invalid(format_args!("there is no [issuer] to grant {buyer} {grant}"))),
        }
    }
}
