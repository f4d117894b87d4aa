//! A run's file: what the books keep to write it again, and putting it in place.

use std::io::{self, Write};
use std::path::Path;

use obol_protocol::banking::Payee;
use obol_protocol::money::Currency;
use obol_protocol::time::Time;
use obol_transport::files::{self, Access, FileError, InFile};
use sqlx::{AnyConnection, Row, query};
use tempfile::NamedTempFile;

use super::pain::{Message, PainVersion};
use super::payout::{self, Payout};
use crate::Error;
use crate::config::BankConfig;

/// A pain.001 file that is to be written.
#[derive(Clone, Copy, Debug)]
pub struct PaymentFile<'a> {
    /// Where. A file that holds anything else is never replaced.
    pub path: &'a Path,
    /// Which edition of the format.
    pub version: PainVersion,
}

/// A file that is whole on the disk, and vanishes unless it is published.
pub(super) struct Staged<'a> {
    file: NamedTempFile,
    path: &'a Path,
}

impl<'a> PaymentFile<'a> {
    /// Returns `None` if this very file is there already.
    pub(super) async fn stage(
        self,
        database: &mut AnyConnection,
        run: &str,
        payouts: &[Payout],
        currency: &Currency,
    ) -> Result<Option<Staged<'a>>, Error> {
        let Self { path, version } = self;
        let select = query("SELECT * FROM payout_files WHERE run = $1").bind(run);
        let row = select.fetch_optional(database).await?.ok_or_else(|| {
            Error::invalid(format_args!(
                "the run {run:?} was made without a file, and one now could pay it twice"
            ))
        })?;
        let message = Message {
            version,
            id: row.try_get("message_id")?,
            time: Time::from_unix(row.try_get("time")?),
            debtor: &payout::read_payee(&row)?,
            currency,
            payouts,
        };
        let xml = message.to_xml()?;
        if let Ok(existing) = path.symlink_metadata() {
            let is_same = existing.len() == xml.len() as u64
                && std::fs::read(path).in_file(path)? == xml.as_bytes();
            if is_same {
                return Ok(None);
            }
            return Ok(Err("it exists, and is not this run's file").in_file(path)?);
        }
        let mut file = files::stage(path, Access::Private)?;
        file.write_all(xml.as_bytes()).in_file(path)?;
        file.as_file().sync_all().in_file(path)?;
        Ok(Some(Staged { file, path }))
    }
}

impl Staged<'_> {
    pub(super) fn publish(self) -> Result<(), FileError> {
        let explain = |cause: io::Error| {
            format!("{cause}; the run was made, and the same reference again writes its file")
        };
        let published = self.file.persist_noclobber(self.path);
        published.map_err(|failure| explain(failure.error)).in_file(self.path)?;
        files::sync_directory(files::parent(self.path))
    }
}

/// The bank's own real account, if a file can be drawn on it.
pub(super) fn debtor(settings: &BankConfig) -> Result<Payee, Error> {
    let currency = &settings.currency;
    if currency.minor_digits().is_none() {
        return Err(Error::invalid(format_args!("no real bank makes transfers in {currency}")));
    }
    let missing = || Error::invalid("a pain.001 file needs name and iban in [bank.real_account]");
    let account = settings.real_account.as_ref().ok_or_else(missing)?;
    let name = account.name.as_str().parse();
    Ok(Payee {
        name: name.map_err(|why| Error::invalid(format_args!("[bank.real_account]: {why}")))?,
        iban: account.iban.clone().ok_or_else(missing)?,
        bic: account.bic.clone(),
    })
}

/// Keeps all that the run's file has beside its payouts.
pub(super) async fn record(
    database: &mut AnyConnection,
    run: &str,
    debtor: &Payee,
    time: Time,
) -> Result<(), Error> {
    query("INSERT INTO payout_files VALUES ($1, $2, $3, $4, $5, $6)")
        .bind(run)
        .bind(payout::new_id())
        .bind(time.unix())
        .bind(debtor.name.as_str())
        .bind(debtor.iban.as_str())
        .bind(debtor.bic.as_ref().map(|bic| bic.as_str()))
        .execute(database)
        .await?;
    Ok(())
}
