//! Ruling on disputes: a refund if the goods do not decrypt, and otherwise an evidence file.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use obol_protocol::Jws;
use obol_protocol::encoding::V1;
use obol_protocol::goods::ciphertext_bytes;
use obol_protocol::name::Name;
use obol_protocol::payment::{DisputeRequest, DisputeStep, Endorsed, Evidence, Ruling};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_transport::files::{self, Access, FileError, InFile};
use sqlx::{Row, query};
use tokio::sync::Mutex;

use super::decided_order::DecidedOrder;
use super::ledger::TransferKind;
use super::paid_order::PaidOrder;
use super::uploads::Uploads;
use super::{evidence, refunds};
use crate::Error;
use crate::config::DisputesConfig;
use crate::gate::Gate;
use crate::store::Store;

const MAX_PIECE_BYTES: usize = 128 << 10;

/// Hears a buyer who says that the goods she paid for are bad.
pub(super) struct Disputes {
    store: Store,
    settings: DisputesConfig,
    /// Where evidence files are written.
    folder: PathBuf,
    gate: Arc<Gate>,
    uploads: Uploads,
    /// Held while an upload is examined, so that disputes take one core at most.
    examining: Arc<Mutex<()>>,
}

/// What examining a whole upload shows.
enum Examination {
    /// It is not the ciphertext that the order names.
    OtherGoods,
    Undecryptable,
    EvidenceWritten,
    /// It decrypts, and `max_evidence_bytes` leaves no room to keep it.
    NoRoom,
}

impl Disputes {
    pub(super) fn new(
        store: Store,
        settings: DisputesConfig,
        folder: PathBuf,
        gate: Arc<Gate>,
    ) -> Self {
        let uploads = Uploads::new(store.clone(), folder.clone(), settings.max_uploads);
        Self { store, settings, folder, gate, uploads, examining: Arc::default() }
    }

    /// The largest goods that can be disputed.
    pub(super) fn max_goods_bytes(&self) -> u64 {
        self.settings.max_upload_bytes
    }

    pub(super) async fn delete_abandoned_uploads(&self) -> Result<(), Error> {
        self.uploads.delete_abandoned(self.gate.clock().now()).await
    }

    /// Takes the next piece of an upload, and rules once it is whole.
    pub(super) async fn step(
        &self,
        buyer: &Name,
        request: DisputeRequest,
        now: Time,
    ) -> Result<DisputeStep, Refusal> {
        let sale = self.find(buyer, &request).await??;
        if let Some(ruling) = sale.ruling() {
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
            self.uploads.begin(&sale, request.size_bytes, now).await??;
        }
        match self.uploads.receive(&sale, &request).await? {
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
    ) -> Result<Result<PaidOrder, Refusal>, Error> {
        let mut database = self.store.pool().acquire().await?;
        PaidOrder::find(&mut database, request.merchant.as_str(), request.order, Some(buyer)).await
    }

    async fn rule(
        &self,
        buyer: &Name,
        request: &DisputeRequest,
        now: Time,
    ) -> Result<Result<Ruling, Refusal>, Error> {
        let turn = self.examining.clone().lock_owned().await;
        let sale = self.find(buyer, request).await?.map_err(Error::Refused)?;
        if let Some(ruling) = sale.ruling() {
            return Ok(Ok(ruling));
        }
        let upload = self.uploads.path(sale.number);
        let target = self.folder.join(sale.evidence_file_name());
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
            let examination = match found.in_file(&upload)? {
                (found, _) if found != digest => Examination::OtherGoods,
                _ if [size_bytes, read_bytes] != [evidence.size_bytes; 2] => {
                    Examination::OtherGoods
                }
                (_, false) => Examination::Undecryptable,
                (_, true) => write_evidence(&head, file, size_bytes, &target, room_bytes)?,
            };
            Ok::<_, FileError>((examination, turn))
        };
        let (examination, _turn) = tokio::task::spawn_blocking(examine).await??;
        self.record(buyer, request, examination, now).await
    }

    async fn gather(
        &self,
        sale: &PaidOrder,
        request: &DisputeRequest,
        now: Time,
    ) -> Result<Evidence, Error> {
        let select = query("SELECT * FROM orders WHERE transfer = $1").bind(sale.number);
        let row = select.fetch_one(self.store.pool()).await?;
        let key =
            DecidedOrder::from_row(&row)?.key.ok_or_else(|| Error::invalid("a key is missing"))?;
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

    /// Acts on an examination, and deletes the upload whatever that is.
    async fn record(
        &self,
        buyer: &Name,
        request: &DisputeRequest,
        examination: Examination,
        now: Time,
    ) -> Result<Result<Ruling, Refusal>, Error> {
        let mut transaction = self.store.write().await?;
        let merchant = request.merchant.as_str();
        // Read again under the lock: the merchant may have made a refund meanwhile.
        let mut sale = PaidOrder::find(&mut transaction, merchant, request.order, Some(buyer))
            .await?
            .map_err(Error::Refused)?;
        self.uploads.discard(&mut transaction, sale.number).await?;
        let state = match examination {
            Examination::Undecryptable => Ok("refunded"),
            Examination::EvidenceWritten => Ok("evidence"),
            Examination::OtherGoods => Err(Refusal::new(
                Code::OrderMismatch,
                "these are not the goods that were delivered: they lack the digest in the order",
            )),
            Examination::NoRoom => Err(Refusal::new(
                Code::Busy,
                "the goods decrypt, and the bank has no room for evidence (max_evidence_bytes)",
            )),
        };
        if let (Ok(state), None) = (&state, sale.ruling()) {
            let reference = &sale.order.id.to_string();
            let owed = sale.remaining();
            if *state == "refunded"
                && !refunds::give_back(
                    &mut transaction,
                    &sale,
                    TransferKind::Chargeback,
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
        match (sale.ruling(), state) {
            (Some(ruling), _) => Ok(Ok(ruling)),
            (None, Err(refusal)) => Ok(Err(refusal)),
            (None, Ok(state)) => Err(Error::invalid(format_args!("{state} is not a ruling"))),
        }
    }
}

fn write_evidence(
    head: &Jws,
    mut ciphertext: File,
    size_bytes: u64,
    target: &Path,
    room_bytes: u64,
) -> Result<Examination, FileError> {
    let folder = files::parent(target);
    let kept = fs::read_dir(folder).in_file(folder)?.flatten();
    let kept = kept.filter(|file| file.path().extension().is_none_or(|kind| kind != "upload"));
    let kept_bytes: u64 = kept.filter_map(|file| Some(file.metadata().ok()?.len())).sum();
    if kept_bytes + size_bytes > room_bytes {
        return Ok(Examination::NoRoom);
    }
    let mut staged = files::stage(target, Access::Private)?;
    writeln!(staged, "{}", head.as_str()).and_then(|()| ciphertext.rewind()).in_file(target)?;
    io::copy(&mut io::Read::take(ciphertext, size_bytes), staged.as_file_mut()).in_file(target)?;
    files::commit(staged, target).map(|()| Examination::EvidenceWritten)
}
