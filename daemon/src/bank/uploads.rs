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

use super::paid_order::PaidOrder;
use crate::Error;
use crate::store::Store;

/// An upload is abandoned once it has fallen this far behind the slowest rate.
const GRACE: Duration = Duration::from_secs(10 * 60);
const SLOWEST_BYTES_PER_SECOND: u64 = 32 << 10;

/// A row of `disputes` that is still uploading.
struct Upload {
    /// The number of the purchase's transfer.
    number: i64,
    uploader: String,
    size_bytes: u64,
    began: Time,
}

/// The uploads that are under way.
pub(super) struct Uploads {
    store: Store,
    folder: PathBuf,
    max_uploads: u16,
}

impl Uploads {
    pub(super) fn new(store: Store, folder: PathBuf, max_uploads: u16) -> Self {
        Self { store, folder, max_uploads }
    }

    /// Begins or resumes an upload. It replaces any other of hers, so one buyer takes one place.
    pub(super) async fn begin(
        &self,
        sale: &PaidOrder,
        size_bytes: u64,
        now: Time,
    ) -> Result<Result<(), Refusal>, Error> {
        self.delete_abandoned(now).await?;
        let mut transaction = self.store.write().await?;
        let buyer = sale.order.buyer.as_str();
        let mut others = 0;
        for upload in under_way(&mut transaction).await? {
            if upload.number == sale.number && upload.size_bytes == size_bytes {
                return Ok(Ok(transaction.commit().await?));
            } else if upload.uploader == buyer {
                self.discard(&mut transaction, upload.number).await?;
            } else {
                others += 1;
            }
        }
        if others >= self.max_uploads {
            transaction.commit().await?;
            let why = "the bank is hearing too many disputes (max_uploads); try later";
            return Ok(Err(Refusal::new(Code::Busy, why)));
        }
        let insert = query(
            "INSERT INTO disputes (purchase, uploader, state, size, began)
             VALUES ($1, $2, 'uploading', $3, $4) ON CONFLICT DO NOTHING",
        )
        .bind(sale.number)
        .bind(buyer)
        .bind(size_bytes as i64)
        .bind(now.unix());
        if insert.execute(&mut *transaction).await?.rows_affected() == 1 {
            let path = self.path(sale.number);
            files::create_private_directory(&self.folder)?;
            files::touch_private(&path)?.set_len(0).in_file(&path)?;
        }
        Ok(Ok(transaction.commit().await?))
    }

    /// Stores the piece if it is the next, and returns how much has arrived.
    pub(super) async fn receive(
        &self,
        sale: &PaidOrder,
        DisputeRequest { offset, piece, size_bytes, .. }: &DisputeRequest,
    ) -> Result<u64, Refusal> {
        if offset.saturating_add(piece.0.len() as u64) > *size_bytes {
            return Err(Refusal::new(
                Code::TooLarge,
                "the piece ends past the size that was given",
            ));
        }
        let path = self.path(sale.number);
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
    pub(super) async fn delete_abandoned(&self, now: Time) -> Result<(), Error> {
        let mut database = self.store.pool().acquire().await?;
        for upload in under_way(&mut database).await? {
            if self.is_abandoned(&upload, now).await {
                self.discard(&mut database, upload.number).await?;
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
        let path = self.path(number);
        match tokio::fs::remove_file(&path).await {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            removed => removed.in_file(&path)?,
        }
        query("DELETE FROM disputes WHERE purchase = $1 AND state = 'uploading'")
            .bind(number)
            .execute(database)
            .await?;
        Ok(())
    }

    pub(super) fn path(&self, number: i64) -> PathBuf {
        self.folder.join(format!("{number}.upload"))
    }

    async fn is_abandoned(&self, upload: &Upload, now: Time) -> bool {
        let Ok(file) = tokio::fs::metadata(self.path(upload.number)).await else { return true };
        let earned = Duration::from_secs(file.len() / SLOWEST_BYTES_PER_SECOND);
        upload.began + GRACE + earned < now
    }
}

async fn under_way(database: &mut AnyConnection) -> Result<Vec<Upload>, Error> {
    let rows: Vec<(i64, String, i64, i64)> =
        query_as("SELECT purchase, uploader, size, began FROM disputes WHERE state = 'uploading'")
            .fetch_all(database)
            .await?;
    let uploads = rows.into_iter().map(|(number, uploader, size, began)| Upload {
        number,
        uploader,
        size_bytes: size as u64,
        began: Time::from_unix(began),
    });
    Ok(uploads.collect())
}
