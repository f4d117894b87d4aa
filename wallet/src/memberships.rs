//! What the owner has agreed to tell each merchant: her name, and which memberships.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::card::Card;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::ServerName;
use obol_protocol::purchase_url::{Directive, Membership, PurchaseUrl};
use serde::{Deserialize, Serialize};

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::issuers::{IssuerError, Issuers};
use crate::owner::Owner;
use crate::records::{Presentation, Spender};
use crate::{budgets, cards};

/// Of the credentials in one request, these are kept free: for a card that she picks, and for her own word.
const SPARE_CREDENTIALS: usize = 2;

/// A standing choice to show a membership to a merchant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Association {
    /// Who is shown it.
    pub merchant: ServerUrl,
    /// The membership, and the claims that go with it.
    #[serde(flatten)]
    pub presentation: Presentation,
}

/// A standing choice to show a merchant every card that she has from an issuer, now or later. It
/// discloses the groups, and no claim.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IssuerAssociation {
    /// Who is shown them.
    pub merchant: ServerUrl,
    /// Whose cards.
    pub issuer: ServerUrl,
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
    /// The same, for every group of an issuer. She must be told that this covers groups that she
    /// joins later, and that the issuer may be asked which she is in.
    pub issuers_to_associate: Vec<IssuerAssociation>,
}

/// Her consent: to which merchants she may be named, and which memberships each is shown. It owns
/// the tables `introductions`, `associations` and `issuer_associations`.
///
/// An association also saves its card, and forgetting a merchant also removes its budget, each in
/// one transaction.
pub struct Memberships {
    database: Arc<Database>,
    owner: Arc<Owner>,
    issuers: Arc<Issuers>,
}

impl Memberships {
    pub(crate) fn new(
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        issuers: &Arc<Issuers>,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            owner: owner.clone(),
            issuers: issuers.clone(),
        })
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
            Directive::Associate { merchant, memberships, issuers } => {
                let existing = self.associated_with(merchant.name()).await?;
                let proposed = |membership: Membership| Association {
                    merchant: merchant.clone(),
                    presentation: membership.into(),
                };
                consent.to_associate = not_among(memberships, &existing).map(proposed).collect();
                let covered = self.database.read(|sql| covering(sql, merchant.name()))?;
                consent.issuers_to_associate = issuers
                    .iter()
                    .filter(|issuer| !covered.iter().any(|it| it.issuer.name() == issuer.name()))
                    .map(|issuer| IssuerAssociation {
                        merchant: merchant.clone(),
                        issuer: issuer.clone(),
                    })
                    .collect();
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

    /// Records her yes in a browser to a link's [`LinkConsent::issuers_to_associate`]. Returns what
    /// the seller is now shown that it was not before.
    pub async fn agree_to_issuers(
        &self,
        seller: &ServerUrl,
        associations: &[IssuerAssociation],
    ) -> Result<Vec<Presentation>, Error> {
        let before = self.associated_with(seller.name()).await?;
        for association in associations {
            self.associate_issuer(association).await?;
        }
        let mut added = self.associated_with(seller.name()).await?;
        added.retain(|new| !before.iter().any(|old| old.membership.is(&new.membership)));
        Ok(added)
    }

    /// Records an association, or replaces the one for the same merchant, issuer and group.
    /// The membership becomes a card.
    pub async fn associate(&self, association: &Association) -> Result<(), Error> {
        let association = association.clone();
        let record = move |sql: Sql<'_>| {
            insert(sql, &association)?;
            cards::store(sql, association.presentation.to_card())
        };
        self.database.write(record).await
    }

    /// Records that a merchant is shown every card from an issuer. An issuer that has never said
    /// which groups she is in is asked first; it is not told of the merchant.
    pub async fn associate_issuer(
        &self,
        association: &IssuerAssociation,
    ) -> Result<(), IssuerError> {
        let IssuerAssociation { merchant, issuer } = association;
        match self.issuers.find(issuer.name()).await? {
            None => drop(self.issuers.add(issuer).await?),
            // Her own address for it is used, since one from a link could stand for the merchant.
            // If it cannot answer, the cards that she has will do.
            Some(known) if known.asked.is_none() => drop(self.issuers.add(&known.url).await),
            Some(_) => {}
        }
        let row =
            [merchant.name().to_string(), issuer.name().to_string(), to_json_text(association)];
        let insert = "INSERT OR REPLACE INTO issuer_associations VALUES (?1, ?2, ?3)";
        Ok(self.database.execute(insert, row).await.map(drop)?)
    }

    /// Puts one association in the place of others.
    pub async fn replace(&self, old: &[Association], new: &Association) -> Result<(), Error> {
        // Removal comes first, so a failure in between shows less and never more.
        for Association { merchant, presentation } in old {
            let is_overwritten = merchant.name() == new.merchant.name()
                && presentation.membership.is(&new.presentation.membership);
            if !is_overwritten {
                self.dissociate(merchant.name(), &presentation.membership).await?;
            }
        }
        self.associate(new).await
    }

    /// Stops showing a membership to a merchant, and says whether it was shown.
    ///
    /// If the merchant is shown every card from that issuer, it is from now on shown the other cards
    /// that she has today.
    pub async fn dissociate(
        &self,
        merchant: &ServerName,
        membership: &Membership,
    ) -> Result<bool, Error> {
        let merchant = merchant.clone();
        let membership = membership.clone();
        let remove = move |sql: Sql<'_>| {
            let issuer = membership.issuer.name();
            let held = memberships_from(sql, issuer)?;
            if held.iter().any(|held| held.is(&membership))
                && let Some(cover) = uncover(sql, &merchant, issuer)?
            {
                for other in not_among(&held, &one_by_one(sql, &merchant)?) {
                    let merchant = cover.merchant.clone();
                    insert(sql, &Association { merchant, presentation: other.into() })?;
                }
            }
            let delete =
                "DELETE FROM associations WHERE merchant = ?1 AND issuer = ?2 AND group_name = ?3";
            let key = [merchant.as_str(), issuer.as_str(), membership.group.as_str()];
            Ok(sql.execute(delete, key)? > 0)
        };
        self.database.write(remove).await
    }

    /// Stops showing a merchant any card from an issuer, and says whether any was to be shown.
    pub async fn dissociate_issuer(
        &self,
        merchant: &ServerName,
        issuer: &ServerName,
    ) -> Result<bool, Error> {
        let merchant = merchant.clone();
        let issuer = issuer.clone();
        let remove = move |sql: Sql<'_>| {
            let delete = "DELETE FROM associations WHERE merchant = ?1 AND issuer = ?2";
            let deleted = sql.execute(delete, [merchant.as_str(), issuer.as_str()])?;
            Ok(uncover(sql, &merchant, &issuer)?.is_some() || deleted > 0)
        };
        self.database.write(remove).await
    }

    /// Every association of one group, by merchant.
    pub async fn associations(&self) -> Result<Vec<Association>, Error> {
        let select = "SELECT record FROM associations ORDER BY merchant, issuer, group_name";
        self.database.read(|sql| sql.records(select, ()))
    }

    /// Every association of a whole issuer, by merchant.
    pub async fn issuer_associations(&self) -> Result<Vec<IssuerAssociation>, Error> {
        let select = "SELECT record FROM issuer_associations ORDER BY merchant, issuer";
        self.database.read(|sql| sql.records(select, ()))
    }

    /// What a merchant is shown: the groups associated with it, and then as many cards from its
    /// associated issuers as fit in a request. It contacts nobody.
    pub async fn associated_with(&self, merchant: &ServerName) -> Result<Vec<Presentation>, Error> {
        let room = self.owner.limits().max_credentials.saturating_sub(SPARE_CREDENTIALS);
        self.database.read(|sql| {
            let mut shown = one_by_one(sql, merchant)?;
            for IssuerAssociation { issuer, .. } in covering(sql, merchant)? {
                let held = memberships_from(sql, issuer.name())?;
                let fitting = not_among(&held, &shown).take(room.saturating_sub(shown.len()));
                shown.extend(fitting.map(Presentation::from).collect::<Vec<_>>());
            }
            Ok(shown)
        })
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
            sql.execute("DELETE FROM issuer_associations WHERE merchant = ?1", [&name])?;
            budgets::delete(sql, &spender).map(drop)
        };
        self.database.write(forget).await
    }
}

fn insert(sql: Sql<'_>, association: &Association) -> Result<(), Error> {
    let Membership { issuer, group } = &association.presentation.membership;
    let merchant = association.merchant.name();
    let record = to_json_text(association);
    let row = [merchant.as_str(), issuer.name().as_str(), group.as_str(), &record];
    sql.execute("INSERT OR REPLACE INTO associations VALUES (?1, ?2, ?3, ?4)", row).map(drop)
}

/// The groups that are associated with a merchant by name.
fn one_by_one(sql: Sql<'_>, merchant: &ServerName) -> Result<Vec<Presentation>, Error> {
    let select = "SELECT record FROM associations WHERE merchant = ?1 ORDER BY issuer, group_name";
    sql.records(select, [merchant.as_str()])
}

/// The issuers that are associated with a merchant as a whole.
fn covering(sql: Sql<'_>, merchant: &ServerName) -> Result<Vec<IssuerAssociation>, Error> {
    let select = "SELECT record FROM issuer_associations WHERE merchant = ?1 ORDER BY issuer";
    sql.records(select, [merchant.as_str()])
}

/// Deletes the association of a whole issuer, and returns it if there was one.
fn uncover(
    sql: Sql<'_>,
    merchant: &ServerName,
    issuer: &ServerName,
) -> Result<Option<IssuerAssociation>, Error> {
    let delete =
        "DELETE FROM issuer_associations WHERE merchant = ?1 AND issuer = ?2 RETURNING record";
    sql.record(delete, [merchant.as_str(), issuer.as_str()])
}

fn memberships_from(sql: Sql<'_>, issuer: &ServerName) -> Result<Vec<Membership>, Error> {
    let membership = |card| match card {
        Card::Managed { membership, .. } => Some(membership),
        Card::Personal { .. } => None,
    };
    Ok(cards::from_issuer(sql, issuer)?.into_iter().filter_map(membership).collect())
}

fn not_among(named: &[Membership], agreed: &[Presentation]) -> impl Iterator<Item = Membership> {
    named.iter().filter(|named| !agreed.iter().any(|agreed| named.is(&agreed.membership))).cloned()
}
