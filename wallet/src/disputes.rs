//! Disputing a purchase at the bank.

use std::io::SeekFrom;

use obol_protocol::encoding::{Blob, Invalid, to_json_text};
use obol_protocol::payment::{
    BankTermsRequest, DisputeRequest, DisputeStep, OrderId, Quote, Ruling,
};
use obol_protocol::text::Text;
use obol_transport::Failure;
use obol_transport::files::InFile;
use tokio::io::{AsyncReadExt, AsyncSeekExt};

use crate::database::Sql;
use crate::download::Disowned;
use crate::{Error, Notice, NoticeKind, OrderRecord, OrderState, Wallet};

const MAX_PIECE_BYTES: u64 = 128 << 10;
/// Beside a download of this size, asking the bank for its limit costs nothing.
const WORTH_ASKING_BYTES: u64 = 16 << 20;

impl Wallet {
    /// The paid order with this id. An item's id does as well.
    pub async fn paid_order(&self, id: &str) -> Result<OrderRecord, Error> {
        let id = id.parse::<OrderId>().map_or(id.to_ascii_lowercase(), |id| id.to_string());
        let select = "SELECT record FROM orders WHERE state = 'paid' AND ?1 IN (id, record ->> 'file') LIMIT 2";
        let mut found = self.database.read(|sql| sql.records(select, [&id]))?;
        let why = match (found.pop(), found.is_empty()) {
            (Some(order), true) => return Ok(order),
            (Some(_), false) => "two merchants used it; give the item's id from obol library list",
            (None, _) => "obol wallet orders lists them",
        };
        Err(Invalid::value(&id, "the id of one paid order", why).into())
    }

    /// Shows the bank the ciphertext of a paid order, and returns its ruling.
    ///
    /// It resumes an upload that was cut off. Goods that are refunded leave the library, so that
    /// she can buy them again.
    pub async fn dispute(
        &self,
        order: &OrderRecord,
        complaint: Option<Text>,
    ) -> Result<Ruling, Error> {
        if let Some(earlier) = self.ruling(order).await? {
            return Ok(earlier);
        }
        if order.state != OrderState::Paid || order.price.is_zero() {
            return Err(Invalid(format!("nothing was paid for order {}", order.id)).into());
        }
        let ruling = self.upload(order, complaint).await?;
        let row = [order.merchant().to_string(), order.id.to_string(), to_json_text(&ruling)];
        let refunded =
            (ruling == Ruling::Refunded).then(|| OrderRecord { item: None, ..order.clone() });
        let markers = self.home.downloads();
        let keep = move |sql: Sql<'_>| {
            sql.execute("INSERT INTO rulings VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING", row)?;
            let Some(order) = refunded else { return Ok(None) };
            sql.execute("DELETE FROM items WHERE file = ?1", [order.file.to_string()])?;
            order.update(sql).map(|()| Some(Disowned::mark(&markers, order.file)))
        };
        self.discard_file(self.database.write(keep).await?).await;
        Ok(ruling)
    }

    /// How her dispute of an order ended, if she has made one.
    pub async fn ruling(&self, order: &OrderRecord) -> Result<Option<Ruling>, Error> {
        let select = "SELECT record FROM rulings WHERE merchant = ?1 AND id = ?2";
        self.database
            .read(|sql| sql.record(select, (order.merchant().as_str(), order.id.to_string())))
    }

    /// What to tell her if her bank could not hear a dispute over goods of this size.
    pub(crate) async fn dispute_notice(&self, terms: &Quote) -> Result<Option<Notice>, Error> {
        let size_bytes = terms.size_bytes.unwrap_or(0);
        if terms.price.is_zero() || size_bytes < WORTH_ASKING_BYTES {
            return Ok(None);
        }
        // A bank that is away stops the purchase, and one of release 0.1.0 has this default.
        let stated = self.client()?.call(self.bank(), &BankTermsRequest {}).await.ok();
        let most = stated.and_then(|terms| terms.max_dispute_bytes).unwrap_or(4 << 30);
        let text = format!(
            "{} hears no dispute over goods of more than {most} bytes, and these have {size_bytes}",
            self.bank().name()
        );
        Ok((size_bytes > most).then(|| Notice::new(NoticeKind::NotDisputable, text)))
    }

    async fn upload(&self, order: &OrderRecord, complaint: Option<Text>) -> Result<Ruling, Error> {
        self.check_certificate()?;
        let client = self.client()?;
        let bank = self.bank_of(order)?;
        let path = self.goods_path(order.file);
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
