//! Steps 5 and 8: the order, and its outcome.

use std::sync::Arc;

use obol_protocol::crypto::Digest;
use obol_protocol::encoding::Blob;
use obol_protocol::payment::{Decline, Order, PayRequest, Payer};
use obol_protocol::pkda::Session;

use super::delivery::Received;
use super::{Approval, Purchase};
use crate::database::Sql;
use crate::settlement::{Closed, Settled};
use crate::{Error, OrderRecord, OrderState, Wallet, budgets};

/// The order and the ciphertext are both on disk. From here only the bank can say what happened.
pub(super) struct Signed {
    order: OrderRecord,
    token: Blob,
    at_bank: Arc<Session>,
}

impl Received {
    pub(super) async fn sign(
        self,
        wallet: &Wallet,
        key: Digest,
        token: Blob,
        approval: &Approval,
    ) -> Result<Signed, Error> {
        let Self { deal, listing, mut download, syncing, delivered } = self;
        if deal.terms.bank.is_none() {
            return Err(deal.bad_reply("it asked for an order, having quoted none"));
        }
        let (client, prover) =
            (wallet.client()?, wallet.prover(&deal.account, approval.pin.as_ref()).await?);
        let (at_bank, now) = (client.session(wallet.bank()).await?, wallet.clock.now());
        let nonces =
            deal.credentials.iter().filter_map(|prepared| prepared.nonce.clone()).collect();
        let payer =
            Payer { account: deal.account.clone(), nonces, memo: deal.request.memo.clone() };
        let digests = [deal.request_digest, delivered.ciphertext, key];
        let mut order =
            Order::new(listing.url.merchant.name(), &deal.terms, digests, &payer, &at_bank, now)?;
        if let Some((device, recipient)) = &prover {
            order.prove_device(&payer, (device, recipient), &at_bank)?;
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
            file: download.name,
        };

        let store = move |sql: Sql<'_>| {
            if let Some(spender) = &order.spender {
                budgets::check(sql, spender, order.price, now)?;
            }
            if !order.insert(sql)? {
                return Err(deal.bad_reply("it used the id of an earlier order"));
            }
            download.keep();
            Ok((order, download))
        };
        let (order, download) = wallet.database.write(store).await?;
        download.committed();
        // The two reach the disk side by side. Until both have, the order has gone to nobody.
        if let Err(error) = syncing.finish().await {
            if let Err(error) = wallet.settle_or_cancel(&order).await {
                tracing::warn!(%error, "an order that was never sent stays open for now");
            }
            return Err(error);
        }
        Ok(Signed { order, token, at_bank })
    }
}

impl Signed {
    /// Whatever the merchant says short of a valid receipt, the bank is asked to settle or cancel.
    pub(super) async fn pay(self, wallet: &Wallet) -> Result<Purchase, Error> {
        let (Closed { order, item, balance }, cause) = match self.through_merchant(wallet).await {
            Ok(settled) => (
                wallet.close(settled).await?,
                "it was closed before the merchant submitted it".into(),
            ),
            Err(error) => (wallet.settle_or_cancel(&self.order).await?, error.to_string()),
        };
        if order.reason == Some(Decline::Unreadable) {
            wallet.client()?.forget(wallet.bank(), &self.at_bank).await;
        }
        match (item, order.state) {
            (Some(item), _) => {
                Ok(Purchase { item, paid: order.price, order: Some(order.id), balance })
            }
            (None, OrderState::Declined) => Err(Error::Declined { order: order.into(), balance }),
            (None, _) => Err(Error::Cancelled { cause }),
        }
    }

    async fn through_merchant(&self, wallet: &Wallet) -> Result<Settled, Error> {
        let Self { order, token, at_bank } = self;
        let request = PayRequest { order: order.signed.clone(), token: token.clone() };
        let decision = wallet.client()?.call(&order.listing.url.merchant, &request).await?;
        Ok(wallet.check_settlement(order, decision.open(&order.signed.digest(), at_bank))?)
    }
}
