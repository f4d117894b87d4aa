//! Disputing a purchase at the bank.

use std::io::SeekFrom;
use std::sync::Arc;

use obol_protocol::encoding::{Blob, Invalid, to_json_text};
use obol_protocol::payment::{BankTermsRequest, DisputeRequest, DisputeStep, Quote, Ruling};
use obol_protocol::text::Text;
use obol_transport::Failure;
use obol_transport::files::InFile;
use tokio::io::{AsyncReadExt, AsyncSeekExt};

use crate::banks::Banks;
use crate::database::{Database, Sql};
use crate::error::Error;
use crate::library::{self, CiphertextFiles};
use crate::notice::{Notice, NoticeKind};
use crate::orders;
use crate::owner::Owner;
use crate::records::OrderRecord;

const MAX_PIECE_BYTES: u64 = 128 << 10;
/// Beside a download of this size, asking the bank for its limit costs nothing.
const WORTH_ASKING_BYTES: u64 = 16 << 20;

/// Her complaints about goods that she paid for. It owns the table `rulings`.
///
/// A refund also takes the goods from the library and from their order, in the same transaction.
pub struct Disputes {
    database: Arc<Database>,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    files: Arc<CiphertextFiles>,
}

impl Disputes {
    pub(crate) fn new(
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        files: &Arc<CiphertextFiles>,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            owner: owner.clone(),
            banks: banks.clone(),
            files: files.clone(),
        })
    }

    /// Shows the bank the ciphertext of a paid order, and returns its ruling.
    ///
    /// It resumes an upload that was cut off. Goods that are refunded leave the library, so that
    /// she can buy them again.
    pub async fn submit(
        &self,
        order: &OrderRecord,
        complaint: Option<Text>,
    ) -> Result<Ruling, Error> {
        if let Some(earlier) = self.ruling(order).await? {
            return Ok(earlier);
        }
        if !order.paid_money() {
            return Err(Invalid(format!("nothing was paid for order {}", order.id)).into());
        }
        let ruling = self.upload(order, complaint).await?;
        let row = [order.merchant().to_string(), order.id.to_string(), to_json_text(&ruling)];
        let refunded =
            (ruling == Ruling::Refunded).then(|| OrderRecord { item: None, ..order.clone() });
        let files = self.files.clone();
        let keep = move |sql: Sql<'_>| {
            sql.execute("INSERT INTO rulings VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING", row)?;
            let Some(order) = refunded else { return Ok(None) };
            library::remove(sql, order.file)?;
            orders::store_outcome(sql, &order)?;
            Ok(Some(files.disown(order.file)))
        };
        self.files.discard(self.database.write(keep).await?).await;
        Ok(ruling)
    }

    /// How her dispute of an order ended, if she has made one.
    pub async fn ruling(&self, order: &OrderRecord) -> Result<Option<Ruling>, Error> {
        let select = "SELECT record FROM rulings WHERE merchant = ?1 AND id = ?2";
        self.database
            .read(|sql| sql.record(select, (order.merchant().as_str(), order.id.to_string())))
    }

    /// What to tell her if her bank could not hear a dispute over goods of this size.
    pub(crate) async fn size_notice(&self, terms: &Quote) -> Result<Option<Notice>, Error> {
        let size_bytes = terms.size_bytes.unwrap_or(0);
        if terms.price.is_zero() || size_bytes < WORTH_ASKING_BYTES {
            return Ok(None);
        }
        // A bank that is away stops the purchase, and one of release 0.1.0 has this default.
        let stated =
            self.owner.client()?.call(self.banks.current(), &BankTermsRequest {}).await.ok();
        let most = stated.and_then(|terms| terms.max_dispute_bytes).unwrap_or(4 << 30);
        let text = format!(
            "{} hears no dispute over goods of more than {most} bytes, and these have {size_bytes}",
            self.banks.current().name()
        );
        Ok((size_bytes > most).then(|| Notice::new(NoticeKind::NotDisputable, text)))
    }

    async fn upload(&self, order: &OrderRecord, complaint: Option<Text>) -> Result<Ruling, Error> {
        self.owner.check_certificate()?;
        let client = self.owner.client()?;
        let bank = self.banks.named_by(order)?;
        let path = self.files.path(order.file);
        let mut file = tokio::fs::File::open(&path).await.in_file(&path)?;
        let mut request = DisputeRequest {
            merchant: order.merchant().clone(),
            order: order.id,
            complaint,
            size_bytes: file.metadata().await.in_file(&path)?.len(),
            offset: 0,
            piece: Blob(Vec::new()),
        };
        loop {
            let (offset, max_bytes) = match client.call(&bank, &request).await? {
                DisputeStep::Ruled(ruling) => return Ok(ruling),
                DisputeStep::Send { offset, max_bytes } => (offset, max_bytes),
            };
            // Each step must move on, or a faulty bank could keep this going for ever.
            let wanted = request.offset + request.piece.0.len() as u64..request.size_bytes;
            if !wanted.contains(&offset) || max_bytes == 0 {
                let cause =
                    Invalid::new("it lost its place in the upload; dispute the order again");
                return Err(Failure::from(cause).at(&bank).into());
            }
            let length = max_bytes.min(MAX_PIECE_BYTES).min(request.size_bytes - offset);
            request.offset = file.seek(SeekFrom::Start(offset)).await.in_file(&path)?;
            request.piece.0.resize(length as usize, 0);
            file.read_exact(&mut request.piece.0).await.in_file(&path)?;
        }
    }
}
