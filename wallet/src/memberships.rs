//! What the owner has agreed to tell each merchant: her name, and which memberships.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::ServerName;
use obol_protocol::purchase_url::{Directive, Membership, PurchaseUrl};
use serde::{Deserialize, Serialize};

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::records::{Presentation, Spender};
use crate::{budgets, cards};

/// A standing choice to show a membership to a merchant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Association {
    /// Who is shown it.
    pub merchant: ServerUrl,
    /// The membership, and the claims that go with it.
    #[serde(flatten)]
    pub presentation: Presentation,
}

/// What a purchase link asks about memberships, split into what she has agreed to and what needs
/// her consent. Anybody can write a link, so nothing but `agreed` may be shown without asking her.
#[derive(Clone, Debug, Default)]
pub struct LinkConsent {
    /// What is associated with the link's merchant, and wanted by the link.
    pub agreed: Vec<Presentation>,
    /// What the link asks her to show besides, this once.
    pub to_show_once: Vec<Membership>,
    /// What the link asks her to show from now on. Its merchant need not be the link's own.
    pub to_associate: Vec<Association>,
}

/// Her consent: to which merchants she may be named, and which memberships each is shown. It owns
/// the tables `introductions` and `associations`.
///
/// An association also saves its card, and forgetting a merchant also removes its budget, each in
/// one transaction.
pub struct Memberships {
    database: Arc<Database>,
}

impl Memberships {
    pub(crate) fn new(database: &Arc<Database>) -> Arc<Self> {
        Arc::new(Self { database: database.clone() })
    }

    /// Decides what a purchase link may show at once, and what she must first be asked.
    pub async fn consent_for(&self, link: &PurchaseUrl) -> Result<LinkConsent, Error> {
        let seller = link.item.merchant.name();
        let mut consent = LinkConsent::default();
        match &link.directive {
            Directive::None => {}
            Directive::PresentAssociated => consent.agreed = self.associated_with(seller).await?,
            Directive::Present(named) => {
                consent.agreed = self.associated_with(seller).await?;
                consent.agreed.retain(|agreed| named.iter().any(|it| it.is(&agreed.membership)));
                consent.to_show_once = not_among(named, &consent.agreed).collect();
            }
            Directive::Associate { merchant, memberships } => {
                let existing = self.associated_with(merchant.name()).await?;
                let proposed = |membership: Membership| Association {
                    merchant: merchant.clone(),
                    presentation: membership.into(),
                };
                consent.to_associate = not_among(memberships, &existing).map(proposed).collect();
                consent.agreed = self.associated_with(seller).await?;
            }
        }
        Ok(consent)
    }

    /// Records her yes in a browser: to being named to the seller, and to a link's associations.
    /// Returns those of them that the seller itself is now shown.
    pub async fn agree(
        &self,
        seller: &ServerUrl,
        associations: Vec<Association>,
    ) -> Result<Vec<Presentation>, Error> {
        let mut for_seller = Vec::new();
        for association in associations {
            self.associate(&association).await?;
            if association.merchant.name() == seller.name() {
                for_seller.push(association.presentation);
            }
        }
        self.introduce(seller).await?;
        Ok(for_seller)
    }

    /// The memberships that she might pick for a merchant, its own first. Claims were agreed for
    /// one merchant, so a membership from elsewhere is offered without them.
    pub async fn choices_for(&self, merchant: &ServerName) -> Result<Vec<Presentation>, Error> {
        let mut choices = self.associated_with(merchant).await?;
        let all = self.associations().await?;
        choices.extend(all.into_iter().map(|other| other.presentation.membership.into()));
        Ok(choices)
    }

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
            cards::store(sql, card)
        };
        self.database.write(record).await
    }

    /// Puts one association in the place of others.
    pub async fn replace(&self, old: &[Association], new: &Association) -> Result<(), Error> {
        // Removal comes first, so a failure in between shows less and never more.
        for Association { merchant, presentation } in old {
            self.dissociate(merchant.name(), &presentation.membership).await?;
        }
        self.associate(new).await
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
        let spender = Spender::Merchant(merchant.clone());
        let forget = move |sql: Sql<'_>| {
            sql.execute("DELETE FROM introductions WHERE merchant = ?1", [&name])?;
            sql.execute("DELETE FROM associations WHERE merchant = ?1", [&name])?;
            budgets::delete(sql, &spender).map(drop)
        };
        self.database.write(forget).await
    }
}

fn not_among(named: &[Membership], agreed: &[Presentation]) -> impl Iterator<Item = Membership> {
    named.iter().filter(|named| !agreed.iter().any(|agreed| named.is(&agreed.membership))).cloned()
}
