//! A holder's calls: beginning a top-up, and asking what became of it.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use obol_protocol::address::ServerUrl;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Name;
use obol_protocol::payment::{
    CardLimits, StartTopUpRequest, TOP_UP_ROUTE, TopUp, TopUpId, TopUpState,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query};

use super::booking;
use super::objects::NewSession;
use super::stripe::Stripe;
use super::tables::TopUpRecord;
use crate::bank::debts;
use crate::bank::holders::Holding;
use crate::store::Store;
use crate::{Error, StripeError};

/// Where a browser goes after Stripe's page, if no wallet's page sent it there.
pub(super) const RETURN_ROUTE: &str = "/stripe/return";

const SESSION_SECONDS: i64 = 3600;
/// Stripe makes no session that would last under half an hour, so an older top-up is not retried.
const REUSE_SECONDS: i64 = 20 * 60;
const MAX_OPEN_PER_HOLDER: usize = 5;
/// Stripe limits the bank's requests, and one holder must not use them up.
const MAX_CALLS_PER_MINUTE: u32 = 60;

/// Card payments at a bank that takes them.
pub(super) struct Checkout {
    pub(super) stripe: Stripe,
    store: Store,
    currency: Currency,
    bank: ServerUrl,
    calls: Mutex<CallCounts>,
}

#[derive(Default)]
struct CallCounts {
    minute: i64,
    by_holder: HashMap<String, u32>,
}

impl Checkout {
    pub(super) fn new(stripe: Stripe, store: Store, currency: Currency, bank: ServerUrl) -> Self {
        Self { stripe, store, currency, bank, calls: Mutex::default() }
    }

    /// What an account may be topped up by. A frozen one takes only enough to repay its debt.
    pub(super) fn limits(&self, is_frozen: bool, owed: Money) -> Option<CardLimits> {
        let limits = self.stripe.limits;
        if !is_frozen {
            return Some(limits);
        }
        (!owed.is_zero()).then(|| CardLimits { most: limits.nearest(owed), ..limits })
    }

    pub(super) async fn start(
        &self,
        holder: &Name,
        request: &StartTopUpRequest,
        now: Time,
    ) -> Result<TopUp, Refusal> {
        let mut top_up = self.reserve(holder, request, now).await?;
        if top_up.session.is_some() {
            let earlier = self.look_up(holder, &top_up.id, now).await?;
            if earlier.state == TopUpState::Open {
                return Ok(earlier);
            }
            top_up = self.reserve(holder, request, now).await?;
        }
        self.count_call(holder, now)?;
        if let Err(error) = self.open_session(&top_up).await {
            tracing::error!(%error, "a card payment could not be begun");
            let why = "the bank cannot take cards at the moment; its log has the cause";
            return Err(Refusal::new(Code::Unavailable, why));
        }
        Ok(self.find(holder, &top_up.id).await?.for_holder(&self.currency))
    }

    /// Asks Stripe first, unless the top-up is settled.
    pub(super) async fn look_up(
        &self,
        holder: &Name,
        id: &TopUpId,
        now: Time,
    ) -> Result<TopUp, Refusal> {
        let mut top_up = self.find(holder, id).await?;
        if matches!(top_up.state, TopUpState::Open | TopUpState::Processing) {
            self.count_call(holder, now)?;
            booking::update(&self.store, &self.stripe, &top_up, now).await?;
            top_up = self.find(holder, id).await?;
        }
        Ok(top_up.for_holder(&self.currency))
    }

    /// Stores a new top-up, unless she has just begun the same one.
    async fn reserve(
        &self,
        holder: &Name,
        request: &StartTopUpRequest,
        now: Time,
    ) -> Result<TopUpRecord, Refusal> {
        let StartTopUpRequest { account, amount, wallet_port } = request;
        let refuse = |why: String| Refusal::new(Code::Forbidden, why);
        let mut transaction = self.store.write().await?;
        let holding = Holding::require(&mut transaction, account, holder).await?;
        let owed = debts::of(&mut transaction, account).await?;
        let limits = self.limits(holding.is_frozen, owed);
        let limits = limits.ok_or_else(|| refuse(format!("{account} is frozen")))?;
        if !limits.allow(*amount) {
            let CardLimits { least, most, step } = limits;
            let currency = &self.currency;
            return Err(refuse(format!(
                "a card payment must be from {least} to {most} {currency}, in steps of {step}"
            )));
        }
        let wallet_port = i64::from(wallet_port.unwrap_or(0));
        let mut open = open_top_ups(&mut transaction, holder, now).await?;
        let same = open.iter().position(|open| {
            (&open.account, open.amount, open.wallet_port) == (account, *amount, wallet_port)
                && now.unix() - open.created.unix() < REUSE_SECONDS
        });
        if let Some(same) = same {
            return Ok(open.swap_remove(same));
        }
        if open.len() >= MAX_OPEN_PER_HOLDER {
            return Err(refuse(format!(
                "you have {MAX_OPEN_PER_HOLDER} unfinished card payments; finish one, or try again in an hour"
            )));
        }
        let insert = query(
            "INSERT INTO top_ups (id, created, account, holder, amount, wallet_port, state, next_check)
             VALUES ($1, $2, $3, $4, $5, $6, 'open', $2) RETURNING *",
        )
        .bind(TopUpId::generate().to_string())
        .bind(now.unix())
        .bind(account.as_str())
        .bind(holder.as_str())
        .bind(amount.millionths())
        .bind(wallet_port);
        let row = insert.fetch_one(&mut *transaction).await.map_err(Error::from)?;
        transaction.commit().await.map_err(Error::from)?;
        Ok(TopUpRecord::from_row(&row)?)
    }

    /// Every field follows from the stored row, since a retry must repeat the request exactly.
    async fn open_session(&self, top_up: &TopUpRecord) -> Result<(), Error> {
        let id = top_up.id.as_str();
        let units = &self.stripe.units;
        let count =
            units.count(top_up.amount).ok_or_else(|| Error::invalid("it is not in whole units"))?;
        let count = count.to_string();
        let way_back = match top_up.wallet_port {
            0 => format!("{}{RETURN_ROUTE}", self.bank),
            port => format!("http://localhost:{port}{TOP_UP_ROUTE}{id}"),
        };
        let product = format!("Money for your account at {}", self.bank.name());
        let expires = (top_up.created.unix() + SESSION_SECONDS).to_string();
        let form = [
            ("mode", "payment"),
            ("client_reference_id", id),
            ("payment_method_types[0]", "card"),
            ("payment_intent_data[metadata][obol_top_up]", id),
            ("adaptive_pricing[enabled]", "false"),
            ("line_items[0][quantity]", "1"),
            ("line_items[0][price_data][currency]", units.code.as_str()),
            ("line_items[0][price_data][unit_amount]", count.as_str()),
            ("line_items[0][price_data][product_data][name]", product.as_str()),
            ("success_url", way_back.as_str()),
            ("cancel_url", way_back.as_str()),
            ("expires_at", expires.as_str()),
        ];
        match self.stripe.post::<NewSession>("/v1/checkout/sessions", &form, id).await {
            Ok(session) => {
                query(
                    "UPDATE top_ups SET session = $2, url = $3 WHERE id = $1 AND session IS NULL",
                )
                .bind(id)
                .bind(session.id.as_str())
                .bind(session.url.as_str())
                .execute(self.store.pool())
                .await?;
                Ok(())
            }
            // Stripe would repeat its error for this key. A 409 says that a twin is under way.
            Err(error @ StripeError::Refused { status, .. }) if status != 409 => {
                let forget = query("DELETE FROM top_ups WHERE id = $1 AND session IS NULL");
                forget.bind(id).execute(self.store.pool()).await?;
                Err(error.into())
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn find(&self, holder: &Name, id: &TopUpId) -> Result<TopUpRecord, Refusal> {
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        let found = TopUpRecord::find(&mut database, id.as_str()).await?;
        found
            .filter(|top_up| top_up.holder == *holder)
            .ok_or_else(|| Refusal::new(Code::NotFound, "you have begun no such top-up"))
    }

    fn count_call(&self, holder: &Name, now: Time) -> Result<(), Refusal> {
        let mut counts = self.calls.lock().unwrap_or_else(PoisonError::into_inner);
        let minute = now.unix() / 60;
        if counts.minute < minute {
            *counts = CallCounts { minute, by_holder: HashMap::new() };
        }
        let count = counts.by_holder.entry(holder.to_string()).or_default();
        if *count == MAX_CALLS_PER_MINUTE {
            return Err(Refusal::new(Code::Busy, "you have asked too often; wait a minute"));
        }
        *count += 1;
        Ok(())
    }
}

async fn open_top_ups(
    database: &mut AnyConnection,
    holder: &Name,
    now: Time,
) -> Result<Vec<TopUpRecord>, Error> {
    let select =
        query("SELECT * FROM top_ups WHERE holder = $1 AND created > $2 AND state = 'open'");
    let rows =
        select.bind(holder.as_str()).bind(now.unix() - SESSION_SECONDS).fetch_all(database).await?;
    rows.iter().map(TopUpRecord::from_row).collect()
}
