//! Disputed ciphertext on its way in: a row in `disputes`, and a file that grows to the size given.

use std::io::{ErrorKind, SeekFrom};
use std::path::PathBuf;
use std::time::Duration;

use obol_protocol::payment::DisputeRequest;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_transport::files::{self, InFile};
use sqlx::{AnyConnection, query, query_as};
use tokio::io::{AsyncSeekExt, AsyncWriteExt};

use super::disputes::Disputes;
use super::sales::Sale;
use crate::Error;

/// An upload is abandoned once it has fallen this far behind the slowest rate.
const GRACE: Duration = Duration::from_secs(10 * 60);
const SLOWEST_BYTES_PER_SECOND: u64 = 32 << 10;

/// The purchase's number, the buyer, the size and the time at which it began.
type Upload = (i64, String, i64, i64);

impl Disputes {
    /// Begins or resumes an upload. It replaces any other of hers, so one buyer takes one place.
    pub(super) async fn begin_upload(
        &self,
        sale: &Sale,
        size_bytes: u64,
        now: Time,
    ) -> Result<Result<(), Refusal>, Error> {
        self.sweep(now).await?;
        let mut transaction = self.store.write().await?;
        let buyer = sale.order.buyer.as_str();
        let mut others = 0;
        for (number, uploader, size, _) in under_way(&mut transaction).await? {
            if (number, size as u64) == (sale.number, size_bytes) {
                return Ok(Ok(transaction.commit().await?));
            } else if uploader == buyer {
                self.discard(&mut transaction, number).await?;
            } else {
                others += 1;
            }
        }
        if others >= self.settings.max_uploads {
            transaction.commit().await?;
            let why = "the bank is hearing too many disputes (max_uploads); try later";
            return Ok(Err(Refusal::new(Code::Busy, why)));
        }
        let insert = query(
            "INSERT INTO disputes (purchase, uploader, state, size, began)
             VALUES ($1, $2, 'uploading', $3, $4) ON CONFLICT DO NOTHING",
        );
        let insert = insert.bind(sale.number).bind(buyer).bind(size_bytes as i64).bind(now.unix());
        if insert.execute(&mut *transaction).await?.rows_affected() == 1 {
            let path = self.upload_path(sale.number);
            files::create_private_directory(&self.folder)?;
            files::touch_private(&path)?.set_len(0).in_file(&path)?;
        }
        Ok(Ok(transaction.commit().await?))
    }

    /// Stores the piece if it is the next, and returns how much has arrived.
    pub(super) async fn receive(
        &self,
        sale: &Sale,
        DisputeRequest { offset, piece, size_bytes, .. }: &DisputeRequest,
    ) -> Result<u64, Refusal> {
        if offset.saturating_add(piece.0.len() as u64) > *size_bytes {
            return Err(Refusal::new(
                Code::TooLarge,
                "the piece ends past the size that was given",
            ));
        }
        let path = self.upload_path(sale.number);
        let store = async {
            let mut file = tokio::fs::File::options().write(true).open(&path).await?;
            let received = file.seek(SeekFrom::End(0)).await?;
            if received != *offset {
                return Ok(received);
            }
            file.write_all(&piece.0).await?;
            file.flush().await?;
            std::io::Result::Ok(received + piece.0.len() as u64)
        };
        match store.await {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(Refusal::new(Code::NotFound, "the upload has lapsed; dispute the order again"))
            }
            stored => Ok(stored.in_file(&path).map_err(Error::from)?),
        }
    }

    /// Deletes the uploads that were abandoned.
    pub(super) async fn sweep(&self, now: Time) -> Result<(), Error> {
        let mut database = self.store.pool().acquire().await?;
        for upload in under_way(&mut database).await? {
            if self.is_abandoned(&upload, now).await {
                self.discard(&mut database, upload.0).await?;
            }
        }
        Ok(())
    }

    /// Deletes an upload. The file goes first, so that a crash leaves none that no row names.
    pub(super) async fn discard(
        &self,
        database: &mut AnyConnection,
        number: i64,
    ) -> Result<(), Error> {
        let path = self.upload_path(number);
        match tokio::fs::remove_file(&path).await {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            removed => removed.in_file(&path)?,
        }
        let delete = query("DELETE FROM disputes WHERE purchase = $1 AND state = 'uploading'");
        delete.bind(number).execute(database).await?;
        Ok(())
    }

    pub(super) fn upload_path(&self, number: i64) -> PathBuf {
        self.folder.join(format!("{number}.upload"))
    }

    async fn is_abandoned(&self, (number, _, _, began): &Upload, now: Time) -> bool {
        let Ok(file) = tokio::fs::metadata(self.upload_path(*number)).await else { return true };
        let earned = Duration::from_secs(file.len() / SLOWEST_BYTES_PER_SECOND);
        Time::from_unix(*began) + GRACE + earned < now
    }
}

async fn under_way(database: &mut AnyConnection) -> Result<Vec<Upload>, Error> {
    let select =
        query_as("SELECT purchase, uploader, size, began FROM disputes WHERE state = 'uploading'");
    Ok(select.fetch_all(database).await?)
}
