//! The owner's cards.

mod choosing;
mod local;
mod matching;

use obol_protocol::card::Card;
use obol_protocol::encoding::{Invalid, to_json_text};

pub use choosing::Choice;
pub(crate) use matching::PoliciesRead;

use crate::database::Sql;
use crate::{Error, Notice, NoticeKind, Shown, Wallet};

impl Wallet {
    /// Every card, the oldest first.
    pub async fn cards(&self) -> Result<Vec<Card>, Error> {
        self.database.read(|sql| sql.records("SELECT record FROM cards ORDER BY rowid", ()))
    }

    /// Saves a card. One with the same id keeps whatever else it gave.
    pub async fn save_card(&self, card: Card) -> Result<(), Error> {
        if matches!(&card, Card::Personal { label, claims } if label.as_str().trim().is_empty() || claims.is_empty())
        {
            return Err(Invalid::new("a personal card needs a label and at least one claim").into());
        }
        self.database.write(move |sql| save(sql, card)).await
    }

    /// Removes a card with its associations and credentials, and says whether there was one.
    pub async fn remove_card(&self, id: &str) -> Result<bool, Error> {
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

    pub(crate) async fn keep_if_counted(
        &self,
        card: &Card,
        counted: Vec<&Shown>,
        notices: &mut Vec<Notice>,
    ) -> Result<(), Error> {
        let is_this = |shown: &&Shown| match (card, &shown.membership) {
            (Card::Managed { membership, types, .. }, Some(other)) => {
                membership.is(other) && types.contains(&shown.kind)
            }
            (Card::Personal { .. }, None) => true,
            _ => false,
        };
        if !counted.iter().any(is_this) {
            notices.push(Notice::new(
                NoticeKind::CardNotKept,
                "the card was not kept, because the merchant did not count it",
            ));
            return Ok(());
        }
        self.save_card(card.clone()).await
    }
}

pub(crate) fn save(sql: Sql<'_>, card: Card) -> Result<(), Error> {
    let id = card.id();
    let earlier = sql.record("SELECT record FROM cards WHERE id = ?1", [&id])?;
    let record = to_json_text(&earlier.into_iter().fold(card, Card::after));
    sql.execute(
        "INSERT INTO cards VALUES (?1, ?2) ON CONFLICT DO UPDATE SET record = ?2",
        [id, record],
    )
    .map(drop)
}
