//! Closing orders: from the merchant's answer if it holds up, else by asking the bank.

use obol_protocol::Jws;
use obol_protocol::encoding::Invalid;
use obol_protocol::goods::GoodsKey;
use obol_protocol::money::Money;
use obol_protocol::passport::KeyWrapper;
use obol_protocol::payment::{Order, OrderId, Outcome, Receipt, SettleRequest, Settlement};
use obol_transport::Failure;

use crate::database::Sql;
use crate::download::Disowned;
use crate::lock::FileLock;
use crate::{Error, Item, OrderRecord, OrderState, Wallet, library};

/// An order with the outcome that its bank signed. Only [`Wallet::check_settlement`] makes one.
pub(crate) struct Settled {
    order: OrderRecord,
    key: Option<GoodsKey>,
    balance: Option<Money>,
    is_unattended: bool,
}

/// What was done toward closing an order as paid, before its outcome was known.
#[derive(Default)]
pub(crate) struct Prepared {
    /// Whether its file is known to be on disk.
    pub(crate) is_unpacked: bool,
    pub(crate) wrapper: Option<KeyWrapper>,
}

/// An order whose outcome is on disk.
pub(crate) struct Closed {
    pub(crate) order: OrderRecord,
    pub(crate) item: Option<Item>,
    pub(crate) balance: Option<Money>,
}

impl Wallet {
    /// Settles or cancels every open order, and clears away abandoned downloads.
    ///
    /// An order that a running purchase is still paying is left to it. One that cannot be closed
    /// gives [`Error::OutcomeUnknown`], and does not hold up the others.
    pub async fn recover(&self) -> Result<Vec<Result<OrderRecord, Error>>, Error> {
        let mut results = Vec::new();
        for seen in self.open_orders().await? {
            if let Some(_alone) = FileLock::try_acquire(&self.purchase_lock(&seen.listing.url))?
                && let Some(order) = self.open_order_for(&seen.listing.url).await?
            {
                results.push(self.settle_or_cancel(&order).await.map(|closed| closed.order));
            }
        }
        self.sweep_downloads().await?;
        self.sweep_locks()?;
        Ok(results)
    }

    /// Closes an order for which nobody is waiting. The caller holds the purchase's lock.
    pub(crate) async fn settle_or_cancel(&self, order: &OrderRecord) -> Result<Closed, Error> {
        let settled = self.learn_outcome(order).await?;
        self.close(Settled { is_unattended: true, ..settled }, Prepared::default()).await
    }

    /// Has the bank settle or cancel the order. It stays open here until it is closed.
    pub(crate) async fn learn_outcome(&self, order: &OrderRecord) -> Result<Settled, Error> {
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
            Receipt::verify(receipt, &signed, &self.trust(), self.clock.now()).is_ok()
        };
        match order.receipt.as_ref().filter(holds) {
            Some(receipt) => Ok(Some(receipt.clone())),
            // A merchant that quotes through her bank takes no receipt from another.
            None if signed.bank != *self.bank().name() => Ok(None),
            None => Ok(self.ask_bank(order).await?.order.receipt),
        }
    }

    async fn ask_bank(&self, order: &OrderRecord) -> Result<Settled, Error> {
        self.check_certificate()?;
        let bank = self.bank_of(order)?;
        let request = SettleRequest { order: order.signed.clone() };
        let settlement = self.client()?.call(&bank, &request).await?;
        Ok(self
            .check_settlement(order, settlement)
            .map_err(|cause| Failure::from(cause).at(&bank))?)
    }

    pub(crate) fn check_settlement(
        &self,
        open: &OrderRecord,
        settlement: Settlement,
    ) -> Result<Settled, Invalid> {
        let signed = Order::read_unverified(&open.signed)?;
        let receipt =
            Receipt::verify(&settlement.receipt, &signed, &self.trust(), self.clock.now())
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
        Ok(Settled { order, key, balance: note.balance, is_unattended: false })
    }

    /// Stores the outcome and the key in one commit. If that fails, the order is still open.
    pub(crate) async fn close(
        &self,
        settled: Settled,
        prepared: Prepared,
    ) -> Result<Closed, Error> {
        let Settled { mut order, key, balance, is_unattended } = settled;
        let id = order.id;
        let acquired = self.clock.now();
        let markers = self.home.downloads();
        let Prepared { is_unpacked, wrapper } = prepared;
        let path = self.goods_path(order.file);
        let key = match key {
            Some(key) => Some(
                self.wrap_key(key, order.file, wrapper)
                    .await
                    .map_err(|cause| unknown(id, cause))?,
            ),
            None => None,
        };
        let store = move |sql: Sql<'_>| {
            let mut item = None;
            let mut unused = Some(order.file);
            if let Some(key) = &key {
                if !is_unpacked && let Some(parcel) = order.parcel(sql)? {
                    parcel.unpack(path)?.sync()?;
                }
                let OrderRecord { price, file, .. } = order;
                let listing = order.listing.clone();
                let currency = Some(order.currency.clone());
                let bought =
                    Item { id: file, listing, price, currency, order: Some(id), acquired, file };
                let item = item.insert(bought);
                unused = library::shelve(sql, item, key)?;
                order.item = Some(item.id);
                if is_unattended {
                    order.leave_unclaimed(sql, item)?;
                }
            }
            order.update(sql)?;
            Ok((Closed { order, item, balance }, unused.map(|name| Disowned::mark(&markers, name))))
        };
        let (closed, unused) =
            self.database.write(store).await.map_err(|cause| unknown(id, cause))?;
        self.discard_file(unused).await;
        Ok(closed)
    }
}

fn unknown(order: OrderId, cause: Error) -> Error {
    Error::OutcomeUnknown { order, cause: Box::new(cause) }
}
