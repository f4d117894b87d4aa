//! Closing orders: from the merchant's answer if it holds up, else by asking the bank.

use std::sync::Arc;

use obol_protocol::Jws;
use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::goods::GoodsKey;
use obol_protocol::money::Money;
use obol_protocol::name::ServerName;
use obol_protocol::offer::ItemName;
use obol_protocol::passport::KeyWrapper;
use obol_protocol::payment::{Order, OrderId, Outcome, Receipt, SettleRequest, Settlement};
use obol_transport::Failure;

use crate::banks::Banks;
use crate::database::{Database, Sql};
use crate::error::Error;
use crate::library::{self, CiphertextFiles};
use crate::lock::Locks;
use crate::orders::{self, Orders};
use crate::owner::Owner;
use crate::passport::Passports;
use crate::records::{Item, OrderRecord, OrderState};

/// An order with the outcome that its bank signed. Only [`Settlements::verify`] makes one.
pub(crate) struct SettledOrder {
    order: OrderRecord,
    key: Option<GoodsKey>,
    balance: Option<Money>,
    /// Whether the request that made the order has gone, so that nobody takes its goods now.
    is_unattended: bool,
}

/// What was done toward closing an order as paid, before its outcome was known.
#[derive(Default)]
pub(crate) struct Prework {
    /// Whether its file is known to be on disk.
    pub(crate) is_file_synced: bool,
    /// The costly half of wrapping its key.
    pub(crate) wrapper: Option<KeyWrapper>,
}

/// An order whose outcome is on disk.
pub(crate) struct ClosedOrder {
    pub(crate) order: OrderRecord,
    pub(crate) item: Option<Item>,
    pub(crate) balance: Option<Money>,
}

/// Takes orders from open to closed. Only a receipt that the bank has signed closes one.
///
/// Closing a paid order adds its goods to the library, in the same transaction.
pub struct Settlements {
    database: Arc<Database>,
    locks: Arc<Locks>,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    files: Arc<CiphertextFiles>,
    passports: Arc<Passports>,
    orders: Arc<Orders>,
}

impl Settlements {
    pub(crate) fn new(
        database: &Arc<Database>,
        locks: &Arc<Locks>,
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        files: &Arc<CiphertextFiles>,
        passports: &Arc<Passports>,
        orders: &Arc<Orders>,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            locks: locks.clone(),
            owner: owner.clone(),
            banks: banks.clone(),
            files: files.clone(),
            passports: passports.clone(),
            orders: orders.clone(),
        })
    }

    /// Settles or cancels every open order, and clears away abandoned downloads.
    ///
    /// An order that a running purchase is still paying is left to it. One that cannot be closed
    /// gives [`Error::OutcomeUnknown`], and does not hold up the others.
    pub async fn recover(&self) -> Result<Vec<Result<OrderRecord, Error>>, Error> {
        let mut results = Vec::new();
        for seen in self.orders.list_open().await? {
            // It is read again under the lock, since its purchase may just have closed it.
            if let Some(_alone) = self.locks.try_purchase(&seen.listing.url)?
                && let Some(order) = self.orders.open_for(&seen.listing.url).await?
            {
                results.push(self.settle_or_cancel(&order).await.map(|closed| closed.order));
            }
        }
        self.files.sweep().await?;
        self.locks.sweep()?;
        Ok(results)
    }

    /// Closes the order that was left open, if any. The caller holds the purchase's lock.
    pub(crate) async fn close_order_for(&self, item: &ItemUrl) -> Result<(), Error> {
        if let Some(order) = self.orders.open_for(item).await? {
            self.settle_or_cancel(&order).await?;
        }
        Ok(())
    }

    /// Closes the open orders for an item under any of its names. The caller holds the item's lock.
    pub(crate) async fn close_orders_for(
        &self,
        merchant: &ServerName,
        item: &ItemName,
    ) -> Result<(), Error> {
        for seen in self.orders.list_open().await? {
            if seen.merchant() == merchant && seen.listing.item.as_ref() == Some(item) {
                let _alone = self.locks.purchase(&seen.listing.url).await?;
                self.close_order_for(&seen.listing.url).await?;
            }
        }
        Ok(())
    }

    /// Closes an order for which nobody is waiting. The caller holds the purchase's lock.
    pub(crate) async fn settle_or_cancel(&self, order: &OrderRecord) -> Result<ClosedOrder, Error> {
        let settled = self.learn_outcome(order).await?;
        self.close(SettledOrder { is_unattended: true, ..settled }, Prework::default()).await
    }

    /// Has the bank settle or cancel the order. It stays open here until it is closed.
    pub(crate) async fn learn_outcome(&self, order: &OrderRecord) -> Result<SettledOrder, Error> {
        self.ask_bank(order).await.map_err(|cause| unknown(order.id, cause))
    }

    /// The key of a paid order, which the bank keeps for good.
    pub(crate) async fn fetch_key(&self, order: &OrderRecord) -> Result<Option<GoodsKey>, Error> {
        Ok(self.ask_bank(order).await?.key)
    }

    /// A receipt that holds today. The bank signs a new one once its old certificate has ended.
    pub(crate) async fn current_receipt(&self, order: &OrderRecord) -> Result<Option<Jws>, Error> {
        let signed = Order::read_unverified(&order.signed)?;
        let holds = |receipt: &&Jws| {
            Receipt::verify(receipt, &signed, &self.owner.trust(), self.owner.now()).is_ok()
        };
        match order.receipt.as_ref().filter(holds) {
            Some(receipt) => Ok(Some(receipt.clone())),
            // A merchant that quotes through her bank takes no receipt from another.
            None if signed.bank != *self.banks.current().name() => Ok(None),
            None => Ok(self.ask_bank(order).await?.order.receipt),
        }
    }

    async fn ask_bank(&self, order: &OrderRecord) -> Result<SettledOrder, Error> {
        self.owner.check_certificate()?;
        let bank = self.banks.named_by(order)?;
        let request = SettleRequest { order: order.signed.clone() };
        let settlement = self.owner.client()?.call(&bank, &request).await?;
        Ok(self.verify(order, settlement).map_err(|cause| Failure::from(cause).at(&bank))?)
    }

    /// Step 8: checks that the bank signed this outcome for this order, and that a paid one comes with
    /// the key that she signed for. It does not matter who brought it.
    pub(crate) fn verify(
        &self,
        open: &OrderRecord,
        settlement: Settlement,
    ) -> Result<SettledOrder, Invalid> {
        let signed = Order::read_unverified(&open.signed)?;
        let receipt =
            Receipt::verify(&settlement.receipt, &signed, &self.owner.trust(), self.owner.now())
                .map_err(Invalid::new)?;
        let state = match receipt.outcome {
            // The merchant used the id for another order, so this one can never be paid.
            _ if receipt.order_digest != open.signed.order_digest() => OrderState::Cancelled,
            Outcome::Paid => OrderState::Paid,
            Outcome::Declined => OrderState::Declined,
            Outcome::Cancelled => OrderState::Cancelled,
        };
        let key = settlement
            .key
            .filter(|key| state == OrderState::Paid && key.digest() == signed.key_digest);
        if state == OrderState::Paid && key.is_none() {
            return Err(Invalid::new("the receipt came without the key to the goods"));
        }
        let note = settlement.note.unwrap_or_default();
        let reason = note.reason.or(receipt.reason).filter(|_| state == OrderState::Declined);
        let order =
            OrderRecord { state, reason, receipt: Some(settlement.receipt), ..open.clone() };
        Ok(SettledOrder { order, key, balance: note.balance, is_unattended: false })
    }

    /// Stores the outcome and the key in one commit. If that fails, the order is still open.
    pub(crate) async fn close(
        &self,
        settled: SettledOrder,
        prework: Prework,
    ) -> Result<ClosedOrder, Error> {
        let SettledOrder { mut order, key, balance, is_unattended } = settled;
        let id = order.id;
        let acquired = self.owner.now();
        let files = self.files.clone();
        let Prework { is_file_synced, wrapper } = prework;
        let path = self.files.path(order.file);
        if let Some(key) = &key {
            order.listing.own_title = library::own_title(&order.listing, path.clone(), key);
        }
        let key = match key {
            Some(key) => Some(
                self.passports
                    .wrap_key(key, order.file, wrapper)
                    .await
                    .map_err(|cause| unknown(id, cause))?,
            ),
            None => None,
        };
        let store = move |sql: Sql<'_>| {
            let mut item = None;
            // The download if the order was not paid, or else any free copy that it replaces.
            let mut unused = Some(order.file);
            if let Some(key) = &key {
                // This commit drops the order's copy of the ciphertext, so the file must be durable.
                if !is_file_synced && let Some(inline) = orders::inline_ciphertext(sql, &order)? {
                    inline.write_to(path)?.sync()?;
                }
                let OrderRecord { price, file, .. } = order;
                let listing = order.listing.clone();
                let currency = Some(order.currency.clone());
                let bought =
                    Item { id: file, listing, price, currency, order: Some(id), acquired, file };
                let item = item.insert(bought);
                unused = library::add(sql, item, key)?;
                order.item = Some(item.id);
                if is_unattended && order.would_be_paid_again() {
                    library::mark_uncollected(sql, item)?;
                }
            }
            orders::store_outcome(sql, &order)?;
            Ok((ClosedOrder { order, item, balance }, unused.map(|name| files.disown(name))))
        };
        let (closed, unused) =
            self.database.write(store).await.map_err(|cause| unknown(id, cause))?;
        self.files.discard(unused).await;
        Ok(closed)
    }
}

fn unknown(order: OrderId, cause: Error) -> Error {
    Error::OutcomeUnknown { order, cause: Box::new(cause) }
}
