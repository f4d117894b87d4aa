//! Steps 5 and 8: the order, and its outcome.

use std::sync::Arc;

use obol_protocol::crypto::GoodsKeyDigest;
use obol_protocol::encoding::Blob;
use obol_protocol::payment::{Decline, DeliveryDigests, Order, PayRequest, Payer};
use obol_protocol::pkda::Session;
use tokio::task::spawn_blocking;

use super::delivery::{Ciphertext, Received};
use super::{Approval, Purchase, Repeat};
use crate::database::Sql;
use crate::parcel::Unpacked;
use crate::settlement::{Closed, Prepared, Settled};
use crate::{Error, ItemId, OrderRecord, OrderState, Wallet, budgets};

/// The order and the ciphertext are both on disk. From here only the bank can say what happened.
pub(super) struct Signed {
    order: OrderRecord,
    unpacked: Option<Unpacked>,
    token: Blob,
    at_bank: Arc<Session>,
}

impl Received {
    pub(super) async fn sign(
        self,
        wallet: &Wallet,
        key_digest: GoodsKeyDigest,
        token: Blob,
        approval: &Approval,
    ) -> Result<Signed, Error> {
        let Self { deal, listing, ciphertext, delivered } = self;
        if deal.terms.bank.is_none() {
            return Err(deal.bad_reply("it asked for an order, having quoted none"));
        }
        let (parcel, mut download, syncing) = match ciphertext {
            Ciphertext::Small(parcel) => (Some(parcel), None, None),
            Ciphertext::Large(mut download) => {
                let syncing = download.start_sync().await?;
                (None, Some(download), Some(syncing))
            }
        };
        let client = wallet.client()?;
        let prover = wallet.prover(&deal.account, approval.pin.as_ref()).await?;
        let at_bank = client.session(wallet.bank()).await?;
        let now = wallet.clock.now();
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
            if let Some(spender) = &order.spender {
                budgets::check(sql, spender, order.price, now)?;
            }
            if !order.insert(sql, parcel.as_ref())? {
                return Err(deal.bad_reply("it used the id of an earlier order"));
            }
            if let Some(download) = &mut download {
                download.keep();
            }
            Ok((order, parcel, download))
        };
        let (order, parcel, download) = wallet.database.write(store).await?;
        if let Some(download) = download {
            download.committed();
        }
        // Until the file is written too, the order has gone to nobody. So a full disk costs nothing.
        let written = async {
            if let Some(syncing) = syncing {
                syncing.finish().await?;
            }
            Ok(parcel.map(|parcel| parcel.unpack(wallet.goods_path(order.file))).transpose()?)
        };
        match written.await {
            Ok(unpacked) => Ok(Signed { order, unpacked, token, at_bank }),
            Err(error) => {
                if let Err(error) = wallet.settle_or_cancel(&order).await {
                    tracing::warn!(%error, "an order that was never sent stays open for now");
                }
                Err(error)
            }
        }
    }
}

impl Signed {
    /// Whatever the merchant says short of a valid receipt, the bank is asked to settle or cancel.
    pub(super) async fn pay(mut self, wallet: &Wallet) -> Result<Purchase, Error> {
        let preparing = prepare(wallet, self.unpacked.take());
        let (settled, prepared) = tokio::join!(biased; self.through_merchant(wallet), preparing);
        let (settled, cause) = match settled {
            Ok(settled) => (settled, "it was closed before the merchant submitted it".into()),
            Err(error) => (wallet.learn_outcome(&self.order).await?, error.to_string()),
        };
        let Closed { order, item, balance } = wallet.close(settled, prepared).await?;
        if order.reason == Some(Decline::Unreadable) {
            wallet.client()?.forget(wallet.bank(), &self.at_bank).await;
        }
        match (item, order.state) {
            (Some(item), _) => {
                Ok(Purchase { paid: order.price, order: Some(order.id), balance, ..item.into() })
            }
            (None, OrderState::Declined) => Err(Error::Declined { order: order.into(), balance }),
            (None, _) => Err(Error::Cancelled { cause }),
        }
    }

    async fn through_merchant(&self, wallet: &Wallet) -> Result<Settled, Error> {
        let Self { order, token, at_bank, .. } = self;
        let request = PayRequest { order: order.signed.clone(), token: token.clone() };
        let decision = wallet.client()?.call(&order.listing.url.merchant, &request).await?;
        Ok(wallet.check_settlement(order, decision.open(&order.signed.order_digest(), at_bank))?)
    }
}

/// Runs while the bank decides. Closing the order repeats whatever fails here, and reports it.
async fn prepare(wallet: &Wallet, unpacked: Option<Unpacked>) -> Prepared {
    let passport = wallet.binding_passport(&mut Vec::new()).await.ok();
    let work = move || Prepared {
        is_unpacked: unpacked.is_none_or(|unpacked| unpacked.sync().is_ok()),
        wrapper: passport.and_then(|passport| passport.wrapper().ok()),
    };
    spawn_blocking(work).await.unwrap_or_default()
}
