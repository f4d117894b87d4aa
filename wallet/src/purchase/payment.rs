//! Steps 5 and 8: the order, and its outcome.

use std::sync::Arc;

use obol_protocol::crypto::GoodsKeyDigest;
use obol_protocol::encoding::Blob;
use obol_protocol::payment::{Decline, DeliveryDigests, Order, PayRequest, Payer};
use obol_protocol::pkda::Session;
use tokio::task::spawn_blocking;

use super::approval::Approval;
use super::delivery::{Ciphertext, ReceivedGoods};
use super::outcome::Purchase;
use crate::banks::Banks;
use crate::database::{Database, Sql};
use crate::devices::Devices;
use crate::error::Error;
use crate::library::{CiphertextFiles, UnsyncedFile};
use crate::notice::Notices;
use crate::owner::Owner;
use crate::passport::Passports;
use crate::records::{ItemId, OrderRecord, OrderState};
use crate::request::Repeat;
use crate::settlements::{ClosedOrder, Prework, SettledOrder, Settlements};
use crate::{budgets, orders};

/// The order and the ciphertext are both on disk. From here only the bank can say what happened.
pub(super) struct SignedOrder {
    order: OrderRecord,
    /// The file of an inline ciphertext, which is synced while the bank decides.
    unsynced: Option<UnsyncedFile>,
    /// The delivery with its key, sealed by the merchant for itself.
    token: Blob,
    /// The ticket under which the order tells the bank her account, and the bank answers her.
    at_bank: Arc<Session>,
}

/// Signs orders and sends them. This is the only place where her money is committed.
pub(crate) struct Payments {
    database: Arc<Database>,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    devices: Arc<Devices>,
    files: Arc<CiphertextFiles>,
    passports: Arc<Passports>,
    settlements: Arc<Settlements>,
}

impl Payments {
    pub(crate) fn new(
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        devices: &Arc<Devices>,
        files: &Arc<CiphertextFiles>,
        passports: &Arc<Passports>,
        settlements: &Arc<Settlements>,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            owner: owner.clone(),
            banks: banks.clone(),
            devices: devices.clone(),
            files: files.clone(),
            passports: passports.clone(),
            settlements: settlements.clone(),
        })
    }

    /// Step 5: order. It is signed and made durable here, and is not yet sent. So after any crash the
    /// wallet knows of every order that the bank could pay, and has its ciphertext.
    pub(super) async fn sign(
        &self,
        received: ReceivedGoods,
        key_digest: GoodsKeyDigest,
        token: Blob,
        approval: &Approval,
    ) -> Result<SignedOrder, Error> {
        let ReceivedGoods { deal, listing, ciphertext, delivered } = received;
        if deal.terms.bank.is_none() {
            return Err(deal.bad_reply("it asked for an order, having quoted none"));
        }
        let (inline, mut download, syncing) = match ciphertext {
            Ciphertext::Small(inline) => (Some(inline), None, None),
            Ciphertext::Large(mut download) => {
                let syncing = download.start_sync().await?;
                (None, Some(download), Some(syncing))
            }
        };
        let client = self.owner.client()?;
        let prover = self.devices.prover(&deal.account, approval.pin.as_ref()).await?;
        let at_bank = client.session(self.banks.current()).await?;
        let now = self.owner.now();
        let nonces =
            deal.credentials.iter().filter_map(|prepared| prepared.nonce.clone()).collect();
        let payer =
            Payer { account: deal.account.clone(), nonces, memo: deal.request.memo.clone() };
        let digests = DeliveryDigests {
            request: deal.request_digest,
            ciphertext: delivered.ciphertext_digest,
            key: key_digest,
        };
        let mut order =
            Order::new(listing.url.merchant.name(), &deal.terms, digests, &payer, &at_bank, now)?;
        if let Some((device, recipient)) = &prover {
            order.prove_device(&payer, device, recipient, &at_bank)?;
        }
        let order = OrderRecord {
            signed: order.sign(client.identity()),
            id: order.id,
            listing,
            price: order.price,
            currency: order.currency,
            account: payer.account,
            spender: approval.spender.clone(),
            time: now,
            state: OrderState::Open,
            reason: None,
            item: None,
            receipt: None,
            file: download.as_ref().map_or_else(ItemId::generate, |download| download.name),
            key: deal.request.key,
            is_content_with_a_copy: deal.request.repeat != Repeat::Always,
        };

        let store = move |sql: Sql<'_>| {
            // In one transaction with the order, so that racing purchases cannot overspend.
            if let Some(spender) = &order.spender {
                budgets::check(sql, spender, order.price, now)?;
            }
            if !orders::insert(sql, &order, inline.as_ref())? {
                return Err(deal.bad_reply("it used the id of an earlier order"));
            }
            if let Some(download) = &mut download {
                download.keep();
            }
            Ok((order, inline, download))
        };
        let (order, inline, download) = self.database.write(store).await?;
        if let Some(download) = download {
            download.committed();
        }
        // Until the file is written too, the order has gone to nobody. So a full disk costs nothing.
        let written = async {
            if let Some(syncing) = syncing {
                syncing.finish().await?;
            }
            Ok(inline.map(|inline| inline.write_to(self.files.path(order.file))).transpose()?)
        };
        match written.await {
            Ok(unsynced) => Ok(SignedOrder { order, unsynced, token, at_bank }),
            Err(error) => {
                if let Err(error) = self.settlements.settle_or_cancel(&order).await {
                    tracing::warn!(%error, "an order that was never sent stays open for now");
                }
                Err(error)
            }
        }
    }

    /// Sends the order, and stores what became of it. Whatever the merchant says short of a valid
    /// receipt, the bank is asked to settle or cancel.
    pub(super) async fn pay(&self, mut signed: SignedOrder) -> Result<Purchase, Error> {
        let preparing = self.prepare_to_close(signed.unsynced.take());
        let (answer, prework) = tokio::join!(biased; self.send(&signed), preparing);
        let (settled, failure) = match answer {
            Ok(settled) => (settled, None),
            Err(error) => {
                (self.settlements.learn_outcome(&signed.order).await?, Some(error.into()))
            }
        };
        let ClosedOrder { order, item, balance } = self.settlements.close(settled, prework).await?;
        // The bank could not open her ticket, so the next order needs a new one.
        if order.reason == Some(Decline::Unreadable) {
            self.owner.client()?.forget(self.banks.current(), &signed.at_bank).await;
        }
        match (item, order.state) {
            (Some(item), _) => {
                Ok(Purchase { paid: order.price, order: Some(order.id), balance, ..item.into() })
            }
            (None, OrderState::Declined) => Err(Error::Declined { order: order.into(), balance }),
            (None, _) => Err(Error::Cancelled { cause: failure }),
        }
    }

    /// The end of step 5. During the call the merchant endorses the order (step 6) and the bank
    /// decides it (step 7). The answer is step 8.
    async fn send(&self, signed: &SignedOrder) -> Result<SettledOrder, Error> {
        let SignedOrder { order, token, at_bank, .. } = signed;
        let request = PayRequest { order: order.signed.clone(), token: token.clone() };
        let decision = self.owner.client()?.call(&order.listing.url.merchant, &request).await?;
        Ok(self.settlements.verify(order, decision.open(&order.signed.order_digest(), at_bank))?)
    }

    /// Runs while the bank decides. Closing the order repeats whatever fails here, and reports it.
    async fn prepare_to_close(&self, unsynced: Option<UnsyncedFile>) -> Prework {
        let passport = self.passports.for_new_goods(&mut Notices::new()).await.ok();
        let work = move || Prework {
            is_file_synced: unsynced.is_none_or(|file| file.sync().is_ok()),
            wrapper: passport.and_then(|passport| passport.wrapper().ok()),
        };
        spawn_blocking(work).await.unwrap_or_default()
    }
}
