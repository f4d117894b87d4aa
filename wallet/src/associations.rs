//! What the owner has agreed to tell each merchant: her name, and which memberships.

use std::collections::BTreeSet;

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::{ClaimName, ServerName};
use obol_protocol::purchase_url::Membership;
use serde::{Deserialize, Serialize};
use sqlx::{query, query_scalar};

use crate::database::from_records;
use crate::{Error, Wallet};

/// A membership, and the claims of it to disclose.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Presentation {
    /// Which membership.
    #[serde(flatten)]
    pub membership: Membership,
    /// Which claims. The rest stay hidden.
    pub claims: BTreeSet<ClaimName>,
}

impl From<Membership> for Presentation {
    fn from(membership: Membership) -> Self {
        Self { membership, claims: BTreeSet::new() }
    }
}

/// A standing choice to show a membership to a merchant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Association {
    /// To whom.
    pub merchant: ServerUrl,
    /// What.
    #[serde(flatten)]
    pub presentation: Presentation,
}

impl Wallet {
    /// Records an association, or replaces the one for the same merchant, issuer and group.
    pub async fn associate(&self, association: &Association) -> Result<(), Error> {
        let Membership { issuer, group } = &association.presentation.membership;
        query("INSERT OR REPLACE INTO associations VALUES ($1, $2, $3, $4)")
            .bind(association.merchant.name().as_str())
            .bind(issuer.name().as_str())
            .bind(group.as_str())
            .bind(to_json_text(association))
            .execute(self.database.pool())
            .await?;
        Ok(())
    }

    /// Removes an association, and says whether there was one.
    pub async fn dissociate(
        &self,
        merchant: &ServerName,
        membership: &Membership,
    ) -> Result<bool, Error> {
        let delete = query(
            "DELETE FROM associations WHERE merchant = $1 AND issuer = $2 AND group_name = $3",
        )
        .bind(merchant.as_str())
        .bind(membership.issuer.name().as_str())
        .bind(membership.group.as_str());
        Ok(delete.execute(self.database.pool()).await?.rows_affected() > 0)
    }

    /// Every association, by merchant.
    pub async fn associations(&self) -> Result<Vec<Association>, Error> {
        let select =
            query_scalar("SELECT record FROM associations ORDER BY merchant, issuer, group_name");
        from_records(select.fetch_all(self.database.pool()).await?)
    }

    /// What is associated with one merchant.
    pub async fn associated_with(&self, merchant: &ServerName) -> Result<Vec<Presentation>, Error> {
        let select = query_scalar(
            "SELECT record FROM associations WHERE merchant = $1 ORDER BY issuer, group_name",
        );
        from_records(select.bind(merchant.as_str()).fetch_all(self.database.pool()).await?)
    }

    /// Splits the memberships that a link names into those that are associated with the merchant,
    /// and those that need the owner's consent.
    pub async fn sort_named(
        &self,
        merchant: &ServerName,
        named: &[Membership],
    ) -> Result<(Vec<Presentation>, Vec<Membership>), Error> {
        let mut agreed = self.associated_with(merchant).await?;
        agreed.retain(|agreed| named.iter().any(|named| named.is(&agreed.membership)));
        let is_new =
            |named: &&Membership| !agreed.iter().any(|agreed| named.is(&agreed.membership));
        let new = named.iter().filter(is_new).cloned().collect();
        Ok((agreed, new))
    }

    /// Records that a browser may identify the owner to this merchant without asking again.
    pub async fn introduce(&self, merchant: &ServerUrl) -> Result<(), Error> {
        let insert = query("INSERT OR REPLACE INTO introductions VALUES ($1, $2)");
        insert
            .bind(merchant.name().as_str())
            .bind(merchant.to_string())
            .execute(self.database.pool())
            .await?;
        Ok(())
    }

    /// Whether the owner has agreed to be identified to this merchant.
    pub async fn is_introduced(&self, merchant: &ServerName) -> Result<bool, Error> {
        let select =
            query("SELECT 1 FROM introductions WHERE merchant = $1").bind(merchant.as_str());
        Ok(select.fetch_optional(self.database.pool()).await?.is_some())
    }

    /// The merchants to which she has agreed to be identified.
    pub async fn introductions(&self) -> Result<Vec<ServerUrl>, Error> {
        let urls: Vec<String> = query_scalar("SELECT url FROM introductions ORDER BY merchant")
            .fetch_all(self.database.pool())
            .await?;
        Ok(urls.iter().map(|url| url.parse()).collect::<Result<_, _>>()?)
    }

    /// Withdraws everything agreed for a merchant: introduction, associations and budget.
    pub async fn forget_merchant(&self, merchant: &ServerName) -> Result<(), Error> {
        let mut transaction = self.database.write().await?;
        for (delete, key) in [
            ("DELETE FROM introductions WHERE merchant = $1", merchant.to_string()),
            ("DELETE FROM associations WHERE merchant = $1", merchant.to_string()),
            (
                "DELETE FROM budgets WHERE spender = $1",
                crate::Spender::Merchant(merchant.clone()).key(),
            ),
        ] {
            query(delete).bind(key).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }
}
