//! What the owner has agreed to tell each merchant: her name, and which memberships.

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::ServerName;
use obol_protocol::purchase_url::Membership;
use serde::{Deserialize, Serialize};

use crate::database::Sql;
use crate::{Error, Presentation, Wallet};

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
    /// The membership becomes a card.
    pub async fn associate(&self, association: &Association) -> Result<(), Error> {
        let Association { merchant, presentation } = association;
        let Membership { issuer, group } = &presentation.membership;
        let row = [
            merchant.name().to_string(),
            issuer.name().to_string(),
            group.to_string(),
            to_json_text(association),
        ];
        let card = presentation.to_card();
        let record = move |sql: Sql<'_>| {
            sql.execute("INSERT OR REPLACE INTO associations VALUES (?1, ?2, ?3, ?4)", row)?;
            crate::cards::save(sql, card)
        };
        self.database.write(record).await
    }

    /// Removes an association, and says whether there was one.
    pub async fn dissociate(
        &self,
        merchant: &ServerName,
        membership: &Membership,
    ) -> Result<bool, Error> {
        let delete =
            "DELETE FROM associations WHERE merchant = ?1 AND issuer = ?2 AND group_name = ?3";
        let key = [
            merchant.to_string(),
            membership.issuer.name().to_string(),
            membership.group.to_string(),
        ];
        Ok(self.database.execute(delete, key).await? > 0)
    }

    /// Every association, by merchant.
    pub async fn associations(&self) -> Result<Vec<Association>, Error> {
        let select = "SELECT record FROM associations ORDER BY merchant, issuer, group_name";
        self.database.read(|sql| sql.records(select, ()))
    }

    /// What is associated with one merchant.
    pub async fn associated_with(&self, merchant: &ServerName) -> Result<Vec<Presentation>, Error> {
        let select =
            "SELECT record FROM associations WHERE merchant = ?1 ORDER BY issuer, group_name";
        self.database.read(|sql| sql.records(select, [merchant.as_str()]))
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
        let row = [merchant.name().to_string(), merchant.to_string()];
        self.database
            .execute("INSERT OR REPLACE INTO introductions VALUES (?1, ?2)", row)
            .await
            .map(drop)
    }

    /// Whether the owner has agreed to be identified to this merchant.
    pub async fn is_introduced(&self, merchant: &ServerName) -> Result<bool, Error> {
        let select = "SELECT 1 FROM introductions WHERE merchant = ?1";
        self.database.read(|sql| sql.finds(select, [merchant.as_str()]))
    }

    /// The merchants to which she has agreed to be identified.
    pub async fn introductions(&self) -> Result<Vec<ServerUrl>, Error> {
        let select = "SELECT url FROM introductions ORDER BY merchant";
        let urls: Vec<(String,)> = self.database.read(|sql| sql.rows(select, ()))?;
        Ok(urls.iter().map(|(url,)| url.parse()).collect::<Result<_, _>>()?)
    }

    /// Withdraws everything agreed for a merchant: introduction, associations and budget.
    pub async fn forget_merchant(&self, merchant: &ServerName) -> Result<(), Error> {
        let name = merchant.to_string();
        let spender = crate::Spender::Merchant(merchant.clone()).key();
        let forget = move |sql: Sql<'_>| {
            sql.execute("DELETE FROM introductions WHERE merchant = ?1", [&name])?;
            sql.execute("DELETE FROM associations WHERE merchant = ?1", [&name])?;
            sql.execute("DELETE FROM budgets WHERE spender = ?1", [spender]).map(drop)
        };
        self.database.write(forget).await
    }
}
