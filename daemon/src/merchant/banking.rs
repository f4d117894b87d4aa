//! The merchant as its bank's client.

use std::sync::{Arc, OnceLock};

use obol_protocol::Jws;
use obol_protocol::address::ServerUrl;
use obol_protocol::money::Currency;
use obol_protocol::payment::{
    BankTermsRequest, Decision, Decline, Endorsed, Order, Receipt, RefundsPage, RefundsRequest,
    SettleRequest,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::Client;
use sqlx::query;

use super::MerchantConfig;
use super::courier::Courier;
use crate::Error;
use crate::gate::Gate;
use crate::store::{Columns, Schema, Store};

const SCHEMA: Schema = Schema {
    part: "merchant",
    steps: &["CREATE TABLE merchant_banks (bank TEXT PRIMARY KEY, currency TEXT NOT NULL)"],
};

pub(super) struct Banking {
    bank: ServerUrl,
    client: Arc<Client>,
    courier: Courier,
    store: Store,
    /// Asked of the bank once and then stored, so that prices can be shown while it is away.
    currency: OnceLock<Currency>,
}

impl Banking {
    pub(super) async fn open(
        settings: &MerchantConfig,
        gate: &Gate,
        store: Store,
    ) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        let select = query("SELECT currency FROM merchant_banks WHERE bank = $1")
            .bind(settings.bank.to_string());
        let currency = match select.fetch_optional(store.pool()).await? {
            Some(row) => OnceLock::from(row.parsed::<Currency>("currency")?),
            None => OnceLock::new(),
        };
        let identity = gate.identity().clone();
        let trust = gate.trust().clone();
        let client = Arc::new(Client::new(
            identity,
            trust,
            gate.limits().clone(),
            gate.clock().clone(),
            None,
        ));
        let courier = Courier::new(client.clone(), settings.bank.clone());
        Ok(Self { bank: settings.bank.clone(), client, courier, store, currency })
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
        let keep = query("INSERT INTO merchant_banks VALUES ($1, $2) ON CONFLICT DO NOTHING");
        keep.bind(self.bank.to_string())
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
        gate: &Gate,
    ) -> Result<(Decision, Receipt), Refusal> {
        let digest = endorsed.order.order_digest();
        let decision = self.courier.submit(endorsed).await.map_err(|error| {
            tracing::warn!(order = %order.id, %error, "an order's outcome is not known");
            unavailable(error)
        })?;
        let receipt = Receipt::verify(&decision.receipt, order, gate.trust(), gate.clock().now())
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
    pub(super) async fn settle(
        &self,
        signed: &Jws,
        gate: &Gate,
    ) -> Result<(Receipt, Jws), Refusal> {
        let order = Order::read_unverified(signed)?;
        let request = SettleRequest { order: signed.clone() };
        let answer = self.client.call(&self.bank, &request).await.map_err(unavailable)?.receipt;
        let receipt = Receipt::verify(&answer, &order, gate.trust(), gate.clock().now());
        Ok((receipt.map_err(unavailable)?, answer))
    }
}

fn unavailable(cause: impl std::fmt::Display) -> Refusal {
    Refusal::new(
        Code::Unavailable,
        format_args!("the merchant has no answer from its bank: {cause}"),
    )
}
