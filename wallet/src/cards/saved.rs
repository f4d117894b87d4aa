//! The cards that she has saved.

use std::sync::Arc;

use obol_protocol::card::Card;
use obol_protocol::encoding::{Invalid, to_json_text};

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
        self.database.read(|sql| sql.records("SELECT record FROM cards ORDER BY rowid", ()))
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
        let remove = move |sql: Sql<'_>| {
            let card = sql.record("DELETE FROM cards WHERE id = ?1 RETURNING record", [id])?;
            if let Some(Card::Managed { membership, .. }) = &card {
                let key = [membership.issuer.name().as_str(), membership.group.as_str()];
                sql.execute("DELETE FROM associations WHERE issuer = ?1 AND group_name = ?2", key)?;
                sql.execute("DELETE FROM credentials WHERE issuer = ?1 AND group_name = ?2", key)?;
            }
            Ok(card.is_some())
        };
        self.database.write(remove).await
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
    let id = card.id();
    let earlier = sql.record("SELECT record FROM cards WHERE id = ?1", [&id])?;
    let record = to_json_text(&earlier.into_iter().fold(card, Card::after));
    sql.execute(
        "INSERT INTO cards VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2",
        [id, record],
    )
    .map(drop)
}
