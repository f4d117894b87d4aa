//! The merchant as its bank's client.

use std::sync::{Arc, OnceLock};

use obol_protocol::address::ServerUrl;
use obol_protocol::money::Currency;
use obol_protocol::name::ServerName;
use obol_protocol::payment::{
    BankTermsRequest, Decision, Decline, Endorsed, Order, Receipt, RefundsPage, RefundsRequest,
    SettleRequest,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_protocol::trust::Trust;
use obol_protocol::{Jws, JwsError};
use obol_transport::{Client, Clock};
use sqlx::query;

use super::order_batcher::OrderBatcher;
use crate::Error;
use crate::config::MerchantConfig;
use crate::gate::{Gate, WorkQueue};
use crate::store::{Columns, Schema, Store};

const SCHEMA: Schema = Schema {
    part: "merchant",
    steps: &["CREATE TABLE merchant_banks (bank TEXT PRIMARY KEY, currency TEXT NOT NULL)"],
};

/// Makes every call to the bank, and checks what the bank has signed.
pub(super) struct Banking {
    bank: ServerUrl,
    client: Arc<Client>,
    batcher: OrderBatcher,
    trust: Arc<Trust>,
    clock: Clock,
    /// Where the receipts that buyers show are checked.
    queue: Arc<WorkQueue>,
    store: Store,
    /// Asked of the bank once and then stored, so that prices can be shown while it is away.
    currency: OnceLock<Currency>,
}

impl Banking {
    pub(super) async fn open(
        settings: &MerchantConfig,
        gate: &Gate,
        queue: Arc<WorkQueue>,
        store: Store,
    ) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        let select = query("SELECT currency FROM merchant_banks WHERE bank = $1")
            .bind(settings.bank.to_string());
        let currency = match select.fetch_optional(store.pool()).await? {
            Some(row) => OnceLock::from(row.parsed::<Currency>("currency")?),
            None => OnceLock::new(),
        };
        let trust = gate.trust().clone();
        let clock = gate.clock().clone();
        let client = Arc::new(Client::new(
            gate.identity().clone(),
            trust.clone(),
            gate.limits().clone(),
            clock.clone(),
            None,
        ));
        let batcher = OrderBatcher::new(client.clone(), settings.bank.clone());
        Ok(Self {
            bank: settings.bank.clone(),
            client,
            batcher,
            trust,
            clock,
            queue,
            store,
            currency,
        })
    }

    pub(super) fn bank_name(&self) -> &ServerName {
        self.bank.name()
    }

    pub(super) fn known_currency(&self) -> Option<Currency> {
        self.currency.get().cloned()
    }

    pub(super) async fn currency(&self) -> Result<Currency, Refusal> {
        if let Some(known) = self.known_currency() {
            return Ok(known);
        }
        Box::pin(self.learn_currency()).await
    }

    async fn learn_currency(&self) -> Result<Currency, Refusal> {
        let currency =
            self.client.call(&self.bank, &BankTermsRequest {}).await.map_err(unavailable)?.currency;
        query("INSERT INTO merchant_banks VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(self.bank.to_string())
            .bind(currency.as_str())
            .execute(self.store.pool())
            .await
            .map_err(Error::from)?;
        Ok(self.currency.get_or_init(|| currency).clone())
    }

    pub(super) async fn learn_currency_early(&self) {
        if let Err(refusal) = self.currency().await {
            tracing::warn!(%refusal, "the bank's currency is not known yet");
        }
    }

    /// Steps 6 and 7. If this fails the outcome is unknown, and the buyer asks the bank herself.
    pub(super) async fn submit(
        &self,
        order: &Order,
        endorsed: Endorsed,
    ) -> Result<(Decision, Receipt), Refusal> {
        let digest = endorsed.order.order_digest();
        let decision = self.batcher.submit(endorsed).await.map_err(|error| {
            tracing::warn!(order = %order.id, %error, "an order's outcome is not known");
            unavailable(error)
        })?;
        let receipt = Receipt::verify(&decision.receipt, order, &self.trust, self.clock.now())
            .map_err(unavailable)?;
        if receipt.order_digest != digest {
            return Err(Refusal::new(
                Code::OrderMismatch,
                "another order with this id has already been decided",
            ));
        }
        let Receipt { id, buyer, product, price, outcome, reason, .. } = &receipt;
        tracing::info!(order = %id, %buyer, %product, %price, ?outcome, reason = reason.map(tracing::field::debug), "order");
        if *reason == Some(Decline::MerchantAccount) {
            tracing::warn!(
                "the bank has no account of ours by the name in [merchant]; its operator opens one with obol bank open"
            );
        }
        Ok((decision, receipt))
    }

    /// Checks that this merchant's bank signed a receipt that a buyer shows.
    pub(super) async fn verify_receipt(
        &self,
        signed: &Jws,
        now: Time,
    ) -> Result<Receipt, JwsError> {
        self.queue.run(|| Receipt::verify_from(signed, self.bank.name(), &self.trust, now)).await
    }

    /// `None` if the bank is of a release that does not list refunds.
    pub(super) async fn refunds(
        &self,
        request: &RefundsRequest,
    ) -> Result<Option<RefundsPage>, Refusal> {
        match self.client.call(&self.bank, request).await {
            Err(error) if error.code() == Some(Code::Unsupported) => Ok(None),
            answer => answer.map(Some).map_err(unavailable),
        }
    }

    /// Learns an order's outcome. One that never reached the bank is cancelled.
    pub(super) async fn settle(&self, signed: &Jws) -> Result<(Receipt, Jws), Refusal> {
        let order = Order::read_unverified(signed)?;
        let request = SettleRequest { order: signed.clone() };
        let answer = self.client.call(&self.bank, &request).await.map_err(unavailable)?.receipt;
        let receipt = Receipt::verify(&answer, &order, &self.trust, self.clock.now());
        Ok((receipt.map_err(unavailable)?, answer))
    }
}

fn unavailable(cause: impl std::fmt::Display) -> Refusal {
    Refusal::new(
        Code::Unavailable,
        format_args!("the merchant has no answer from its bank: {cause}"),
    )
}
