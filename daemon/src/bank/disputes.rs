//! Ruling on disputes: a refund if the goods do not decrypt, and otherwise an evidence file.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use obol_protocol::Jws;
use obol_protocol::encoding::V1;
use obol_protocol::goods::ciphertext_bytes;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::payment::{DisputeRequest, DisputeStep, Endorsed, Evidence, Ruling, SaleLine};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use obol_transport::files::{self, Access, FileError, InFile};
use sqlx::{Row, query};
use tokio::sync::Mutex;

use super::ledger::Kind;
use super::record::Record;
use super::sales::{Sale, select_sales};
use super::{Books, DisputesConfig, evidence, refunds};
use crate::Error;
use crate::gate::Gate;
use crate::store::Store;

const MAX_PIECE_BYTES: usize = 128 << 10;

pub(super) struct Disputes {
    pub(super) store: Store,
    pub(super) settings: DisputesConfig,
    pub(super) folder: PathBuf,
    pub(super) gate: Arc<Gate>,
    /// Held while an upload is examined, so that disputes take one core at most.
    pub(super) bench: Arc<Mutex<()>>,
}

/// A dispute that the bank has ruled on.
#[derive(Debug)]
#[non_exhaustive]
pub struct Dispute {
    /// Who sold the goods.
    pub merchant: ServerName,
    /// The sale as it stands now.
    pub sale: SaleLine,
    /// The ruling.
    pub ruling: Ruling,
}

enum Finding {
    OtherGoods,
    Undecryptable,
    EvidenceWritten,
    NoRoom,
}

impl Books {
    /// Every dispute that has been ruled on, the oldest first.
    pub async fn disputes(&self) -> Result<Vec<Dispute>, Error> {
        let select = query(select_sales!("WHERE disputes.state <> 'uploading' ORDER BY began"));
        let mut disputes = Vec::new();
        for row in select.fetch_all(self.store.pool()).await? {
            let sale = Sale::from_row(&row)?;
            disputes.extend(ruling(&sale).map(|ruling| Dispute {
                merchant: sale.order.merchant.clone(),
                sale: sale.into_line(),
                ruling,
            }));
        }
        Ok(disputes)
    }
}

impl Disputes {
    pub(super) async fn step(
        &self,
        buyer: &Name,
        request: DisputeRequest,
        now: Time,
    ) -> Result<DisputeStep, Refusal> {
        let sale = self.find(buyer, &request).await??;
        if let Some(ruling) = ruling(&sale) {
            return Ok(DisputeStep::Ruled(ruling));
        }
        if sale.held_until.is_none_or(|until| until <= now) {
            let why = "the time for disputing this order is over; ask the merchant for a refund";
            return Err(Refusal::new(Code::Forbidden, why));
        }
        let limit = self.settings.max_upload_bytes;
        if request.size_bytes > ciphertext_bytes(limit) {
            let why = format!("the goods are over {limit} bytes (max_upload_bytes)");
            return Err(Refusal::new(Code::TooLarge, why));
        }
        if request.piece.0.is_empty() {
            self.begin_upload(&sale, request.size_bytes, now).await??;
        }
        match self.receive(&sale, &request).await? {
            offset if offset < request.size_bytes => {
                let max_bytes =
                    MAX_PIECE_BYTES.min(self.gate.limits().max_message_bytes / 2) as u64;
                Ok(DisputeStep::Send { offset, max_bytes })
            }
            _ => self.rule(buyer, &request, now).await?.map(DisputeStep::Ruled),
        }
    }

    async fn find(
        &self,
        buyer: &Name,
        request: &DisputeRequest,
    ) -> Result<Result<Sale, Refusal>, Error> {
        let mut database = self.store.pool().acquire().await?;
        Sale::find(&mut database, request.merchant.as_str(), request.order, Some(buyer)).await
    }

    async fn rule(
        &self,
        buyer: &Name,
        request: &DisputeRequest,
        now: Time,
    ) -> Result<Result<Ruling, Refusal>, Error> {
        let bench = self.bench.clone().lock_owned().await;
        let sale = self.find(buyer, request).await?.map_err(Error::invalid)?;
        if let Some(ruling) = ruling(&sale) {
            return Ok(Ok(ruling));
        }
        let upload = self.upload_path(sale.number);
        let target = self.folder.join(file_name(&sale));
        let evidence = self.gather(&sale, request, now).await?;
        let head = evidence.sign(self.gate.identity());
        let digest = sale.order.ciphertext_digest;
        let room_bytes = self.settings.max_evidence_bytes;
        let examine = move || {
            let mut file = File::open(&upload).in_file(&upload)?;
            // The file's own length is used, so that a false size cannot make sound goods fail.
            let size_bytes = file.metadata().in_file(&upload)?.len();
            let found =
                evidence::examine(&mut file, size_bytes, &evidence.sale.key, &mut io::sink());
            let read_bytes = file.stream_position().in_file(&upload)?;
            let finding = match found.in_file(&upload)? {
                (found, _) if found != digest => Finding::OtherGoods,
                _ if [size_bytes, read_bytes] != [evidence.size_bytes; 2] => Finding::OtherGoods,
                (_, false) => Finding::Undecryptable,
                (_, true) => write_evidence(&head, file, size_bytes, &target, room_bytes)?,
            };
            Ok::<_, FileError>((finding, bench))
        };
        let (finding, _bench) =
            tokio::task::spawn_blocking(examine).await.map_err(Error::invalid)??;
        self.record(buyer, request, finding, now).await
    }

    async fn gather(
        &self,
        sale: &Sale,
        request: &DisputeRequest,
        now: Time,
    ) -> Result<Evidence, Error> {
        let select = query("SELECT * FROM orders WHERE transfer = $1").bind(sale.number);
        let row = select.fetch_one(self.store.pool()).await?;
        let key = Record::from_row(&row)?.key.ok_or_else(|| Error::invalid("a key is missing"))?;
        let order = Jws::new(row.try_get("signed_order")?);
        let endorsement = Jws::new(row.try_get("endorsement")?);
        Ok(Evidence {
            v: V1,
            sale: Endorsed { order, endorsement, key },
            paid: sale.time,
            disputed: now,
            refunded: sale.refunded,
            complaint: request.complaint.clone(),
            size_bytes: request.size_bytes,
        })
    }

    /// Acts on a finding, and deletes the upload whatever that is.
    async fn record(
        &self,
        buyer: &Name,
        request: &DisputeRequest,
        finding: Finding,
        now: Time,
    ) -> Result<Result<Ruling, Refusal>, Error> {
        let mut transaction = self.store.write().await?;
        let merchant = request.merchant.as_str();
        // Read again under the lock: the merchant may have made a refund meanwhile.
        let sale = Sale::find(&mut transaction, merchant, request.order, Some(buyer)).await?;
        let mut sale = sale.map_err(Error::invalid)?;
        self.discard(&mut transaction, sale.number).await?;
        let state = match finding {
            Finding::Undecryptable => Ok("refunded"),
            Finding::EvidenceWritten => Ok("evidence"),
            Finding::OtherGoods => Err(Refusal::new(
                Code::OrderMismatch,
                "these are not the goods that were delivered: they lack the digest in the order",
            )),
            Finding::NoRoom => Err(Refusal::new(
                Code::Busy,
                "the goods decrypt, and the bank has no room for evidence (max_evidence_bytes)",
            )),
        };
        if let (Ok(state), None) = (&state, ruling(&sale)) {
            let reference = &sale.order.id.to_string();
            let owed = sale.remaining();
            if *state == "refunded"
                && !refunds::give_back(
                    &mut transaction,
                    &sale,
                    Kind::Chargeback,
                    reference,
                    owed,
                    now,
                )
                .await?
            {
                return Err(Error::invalid(format_args!("{} cannot cover a refund", sale.payee)));
            }
            query("INSERT INTO disputes (purchase, uploader, state, size, began) VALUES ($1, $2, $3, $4, $5)")
                .bind(sale.number)
                .bind(buyer.as_str())
                .bind(*state)
                .bind(request.size_bytes as i64)
                .bind(now.unix())
                .execute(&mut *transaction)
                .await?;
            tracing::info!(order = %request.order, merchant, ruling = state, "dispute");
            sale.dispute = Some((*state).into());
        }
        transaction.commit().await?;
        match (ruling(&sale), state) {
            (Some(ruling), _) => Ok(Ok(ruling)),
            (None, Err(refusal)) => Ok(Err(refusal)),
            (None, Ok(state)) => Err(Error::invalid(format_args!("{state} is not a ruling"))),
        }
    }
}

fn ruling(sale: &Sale) -> Option<Ruling> {
    match sale.dispute.as_deref()? {
        "refunded" => Some(Ruling::Refunded),
        "evidence" => Some(Ruling::Evidence { file: Text::new(&file_name(sale)) }),
        _ => None,
    }
}

fn file_name(sale: &Sale) -> String {
    format!("{}-{}.evidence", sale.order.id, sale.number)
}

fn write_evidence(
    head: &Jws,
    mut ciphertext: File,
    size_bytes: u64,
    target: &Path,
    room_bytes: u64,
) -> Result<Finding, FileError> {
    let folder = files::parent(target);
    let kept = fs::read_dir(folder).in_file(folder)?.flatten();
    let kept = kept.filter(|file| file.path().extension().is_none_or(|kind| kind != "upload"));
    let kept_bytes: u64 = kept.filter_map(|file| Some(file.metadata().ok()?.len())).sum();
    if kept_bytes + size_bytes > room_bytes {
        return Ok(Finding::NoRoom);
    }
    let mut staged = files::stage(target, Access::Private)?;
    writeln!(staged, "{}", head.as_str()).and_then(|()| ciphertext.rewind()).in_file(target)?;
    io::copy(&mut io::Read::take(ciphertext, size_bytes), staged.as_file_mut()).in_file(target)?;
    files::commit(staged, target).map(|()| Finding::EvidenceWritten)
}
