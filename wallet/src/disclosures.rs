//! The log of what was shown to whom.

use std::sync::Arc;

use obol_protocol::encoding::to_json_text;
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use obol_transport::Clock;
use serde::Serialize;

use crate::database::{Database, ListRange, from_record};
use crate::error::Error;
use crate::records::Shown;

const DAY_SECONDS: i64 = 86_400;

/// The first time on some day that a merchant was shown the owner's name and these memberships.
#[derive(Clone, Debug, Serialize)]
pub struct Disclosure {
    /// When it was first shown that day.
    pub time: Time,
    /// Who was shown it.
    pub merchant: ServerName,
    /// What, besides her name.
    pub shown: Vec<Shown>,
}

/// The log of what each merchant was told. It owns the table `disclosures`.
pub struct Disclosures {
    database: Arc<Database>,
    clock: Clock,
}

impl Disclosures {
    pub(crate) fn new(database: &Arc<Database>, clock: &Clock) -> Arc<Self> {
        Arc::new(Self { database: database.clone(), clock: clock.clone() })
    }

    /// Runs before anything is sent, so the log never misses a disclosure. A repeat writes nothing.
    pub(crate) async fn log(&self, merchant: &ServerName, shown: &[Shown]) -> Result<(), Error> {
        let now = self.clock.now().unix();
        let day = now / DAY_SECONDS;
        let merchant = merchant.to_string();
        let shown = to_json_text(&shown);
        let select = "SELECT 1 FROM disclosures WHERE day = ?1 AND merchant = ?2 AND shown = ?3";
        if !self.database.read(|sql| sql.finds(select, (day, &merchant, &shown)))? {
            let insert = "INSERT OR IGNORE INTO disclosures VALUES (?1, ?2, ?3, ?4)";
            self.database.execute(insert, (day, merchant, shown, now)).await?;
        }
        Ok(())
    }

    /// Part of the log, the newest first.
    pub async fn list(&self, range: ListRange) -> Result<Vec<Disclosure>, Error> {
        let select =
            "SELECT time, merchant, shown FROM disclosures ORDER BY rowid DESC LIMIT ?1 OFFSET ?2";
        let rows = self.database.read(|sql| sql.rows(select, [range.limit, range.skip]))?;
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
