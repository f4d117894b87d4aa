//! The cards that she has saved.

use std::sync::Arc;

use obol_protocol::card::Card;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::name::ServerName;

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::notice::{Notice, NoticeKind, Notices};
use crate::records::Shown;

/// What she could show. It owns the table `cards`.
///
/// Removing a card also deletes its associations and credentials, in the same transaction.
pub struct Cards {
    database: Arc<Database>,
}

impl Cards {
    pub(crate) fn new(database: &Arc<Database>) -> Arc<Self> {
        Arc::new(Self { database: database.clone() })
    }

    /// Every card, the oldest first.
    pub async fn list(&self) -> Result<Vec<Card>, Error> {
        self.database.read(all)
    }

    /// Saves a card. One with the same id keeps whatever else it gave.
    pub async fn save(&self, card: Card) -> Result<(), Error> {
        if matches!(&card, Card::Personal { label, claims } if label.as_str().trim().is_empty() || claims.is_empty())
        {
            return Err(Invalid::new("a personal card needs a label and at least one claim").into());
        }
        self.database.write(move |sql| store(sql, card)).await
    }

    /// Removes a card with its associations and credentials, and says whether there was one.
    pub async fn remove(&self, id: &str) -> Result<bool, Error> {
        let id = id.trim().to_ascii_lowercase();
        self.database.write(move |sql| delete(sql, &id)).await
    }

    /// Saves a card that she has just tried, if it is among those that the merchant counted.
    pub(crate) async fn keep_if_counted(
        &self,
        card: &Card,
        counted: Vec<&Shown>,
        notices: &mut Notices,
    ) -> Result<(), Error> {
        let is_this = |shown: &&Shown| match (card, &shown.membership) {
            (Card::Managed { membership, types, .. }, Some(other)) => {
                membership.is(other) && types.contains(&shown.kind)
            }
            (Card::Personal { .. }, None) => true,
            _ => false,
        };
        if !counted.iter().any(is_this) {
            notices.add(Notice::new(
                NoticeKind::CardNotKept,
                "the card was not kept, because the merchant did not count it",
            ));
            return Ok(());
        }
        self.save(card.clone()).await
    }
}

/// Adds a card, or merges it into the one with its id.
pub(crate) fn store(sql: Sql<'_>, card: Card) -> Result<(), Error> {
    let earlier = sql.record("SELECT record FROM cards WHERE id = ?1", [card.id()])?;
    overwrite(sql, &earlier.into_iter().fold(card, Card::after))
}

/// Every card, the oldest first.
pub(crate) fn all(sql: Sql<'_>) -> Result<Vec<Card>, Error> {
    sql.records("SELECT record FROM cards ORDER BY rowid", ())
}

/// Her cards from one issuer, the oldest first.
pub(crate) fn from_issuer(sql: Sql<'_>, issuer: &ServerName) -> Result<Vec<Card>, Error> {
    let mut cards = all(sql)?;
    cards.retain(
        |card| matches!(card, Card::Managed { membership, .. } if membership.issuer.name() == issuer),
    );
    Ok(cards)
}

/// Adds a card, or puts it in the place of the one with its id.
pub(crate) fn overwrite(sql: Sql<'_>, card: &Card) -> Result<(), Error> {
    let upsert = "INSERT INTO cards VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2";
    sql.execute(upsert, [card.id(), to_json_text(card)]).map(drop)
}

/// Deletes a card with its associations and credentials, and says whether there was one.
pub(crate) fn delete(sql: Sql<'_>, id: &str) -> Result<bool, Error> {
    let card = sql.record("DELETE FROM cards WHERE id = ?1 RETURNING record", [id])?;
    if let Some(Card::Managed { membership, .. }) = &card {
        let key = [membership.issuer.name().as_str(), membership.group.as_str()];
        sql.execute("DELETE FROM associations WHERE issuer = ?1 AND group_name = ?2", key)?;
        sql.execute("DELETE FROM credentials WHERE issuer = ?1 AND group_name = ?2", key)?;
    }
    Ok(card.is_some())
}
