//! The log of what was shown to whom.

use obol_protocol::encoding::to_json_text;
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use serde::Serialize;
use sqlx::{query, query_as};

use crate::database::from_record;
use crate::{Error, Page, Shown, Wallet};

const DAY_SECONDS: i64 = 86_400;

/// The first time on some day that a merchant was shown the owner's name and these memberships.
#[derive(Clone, Debug, Serialize)]
pub struct Disclosure {
    /// When.
    pub time: Time,
    /// To whom.
    pub merchant: ServerName,
    /// What, besides her name.
    pub shown: Vec<Shown>,
}

impl Wallet {
    /// Runs before anything is sent, so the log never misses a disclosure. A repeat writes nothing.
    pub(crate) async fn log_disclosure(
        &self,
        merchant: &ServerName,
        shown: &[Shown],
    ) -> Result<(), Error> {
        let now = self.clock.now().unix();
        query("INSERT OR IGNORE INTO disclosures VALUES ($1, $2, $3, $4)")
            .bind(now / DAY_SECONDS)
            .bind(merchant.as_str())
            .bind(to_json_text(&shown))
            .bind(now)
            .execute(self.database.pool())
            .await?;
        Ok(())
    }

    /// Part of the log, the newest first.
    pub async fn disclosures(&self, page: Page) -> Result<Vec<Disclosure>, Error> {
        let select = query_as(
            "SELECT time, merchant, shown FROM disclosures ORDER BY rowid DESC LIMIT $1 OFFSET $2",
        );
        let rows: Vec<(i64, String, String)> =
            select.bind(page.limit).bind(page.skip).fetch_all(self.database.pool()).await?;
        let read = |(time, merchant, shown): (i64, String, String)| {
            Ok(Disclosure {
                time: time.into(),
                merchant: merchant.parse()?,
                shown: from_record(shown)?,
            })
        };
        rows.into_iter().map(read).collect()
    }
}
