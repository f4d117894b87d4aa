//! Money that comes in by card, through Stripe Checkout.
//!
//! `checkout` stores a top-up and opens a session for it. From then on a webhook, the holder's
//! return and the upkeep all lead to `booking`, which alone moves money, on Stripe's own answer.

mod balance;
mod booking;
mod checkout;
mod objects;
mod signature;
mod stripe;
mod tables;
mod units;
mod upkeep;
mod webhook;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering};

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::Method;
use obol_protocol::money::Money;
use obol_protocol::name::Name;
use obol_protocol::payment::{CardLimits, StartTopUpRequest, TopUp, TopUpId};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::query;

pub use self::balance::AtStripe;
use self::checkout::{Checkout, RETURN_ROUTE};
use self::stripe::Stripe;
pub use self::tables::TopUpRecord;
pub(super) use self::tables::{CAUSES, SCHEMA};
use crate::store::Store;
use crate::{Config, Error};

const WEBHOOK_ROUTE: &str = "/stripe/webhook";

/// Top-ups by card, with their refunds and chargebacks.
pub struct Cards {
    store: Store,
    config: Config,
    /// Made when it is first needed, so that a clerk's other commands need not read the secrets.
    checkout: OnceLock<Checkout>,
    next_upkeep: AtomicI64,
}

impl Cards {
    pub(super) fn new(store: Store, config: &Config) -> Self {
        Self { store, config: config.clone(), checkout: OnceLock::new(), next_upkeep: 0.into() }
    }

    /// Asks Stripe what it holds for the bank. `None` if the bank takes no cards.
    pub async fn at_stripe(&self) -> Result<Option<AtStripe>, Error> {
        let Some(checkout) = self.checkout()? else { return Ok(None) };
        Ok(Some(balance::read(&checkout.stripe).await?))
    }

    /// Asks Stripe about every top-up that is unsettled or has news, and books what it says.
    /// Returns how many those were, or `None` if the bank takes no cards.
    pub async fn catch_up(&self, now: Time) -> Result<Option<usize>, Error> {
        let Some(checkout) = self.checkout()? else { return Ok(None) };
        upkeep::catch_up(&self.store, &checkout.stripe, Time::NEVER, now).await.map(Some)
    }

    /// Every top-up, the oldest first.
    pub async fn list(&self) -> Result<Vec<TopUpRecord>, Error> {
        let rows = query("SELECT * FROM top_ups ORDER BY created, id")
            .fetch_all(self.store.pool())
            .await?;
        rows.iter().map(TopUpRecord::from_row).collect()
    }

    /// Reads the secrets now, so that a bank with wrong ones does not start.
    pub(super) fn prepare(&self) -> Result<(), Error> {
        if self.checkout()?.is_some_and(|checkout| !checkout.stripe.is_live()) {
            tracing::warn!("Stripe's key is for testing, so a test card adds money to an account");
        }
        Ok(())
    }

    pub(super) fn limits(&self, is_frozen: bool, owed: Money) -> Result<Option<CardLimits>, Error> {
        Ok(self.checkout()?.and_then(|checkout| checkout.limits(is_frozen, owed)))
    }

    pub(super) async fn start(
        &self,
        holder: &Name,
        request: &StartTopUpRequest,
        now: Time,
    ) -> Result<TopUp, Refusal> {
        self.checkout()?.ok_or_else(no_cards)?.start(holder, request, now).await
    }

    pub(super) async fn look_up(
        &self,
        holder: &Name,
        id: &TopUpId,
        now: Time,
    ) -> Result<TopUp, Refusal> {
        self.checkout()?.ok_or_else(no_cards)?.look_up(holder, id, now).await
    }

    /// Whether a request is for [`Self::respond`]. At a bank that takes no cards, none is.
    pub(super) fn serves(&self, method: &Method, path: &str) -> bool {
        matches!((method, path), (&Method::POST, WEBHOOK_ROUTE) | (&Method::GET, RETURN_ROUTE))
            && self.checkout.get().is_some()
    }

    pub(super) async fn respond(&self, request: Request, now: Time) -> Response {
        match self.checkout.get() {
            Some(checkout) if request.method() == Method::POST => {
                webhook::receive(&self.store, &checkout.stripe, request, now).await
            }
            _ => "You can close this page. If you paid, the money is on its way to your account.\n"
                .into_response(),
        }
    }

    /// Does the upkeep, if it is time to.
    pub(super) async fn keep_up(&self, now: Time) -> Result<(), Error> {
        let Some(Checkout { stripe, .. }) = self.checkout()? else { return Ok(()) };
        if now.unix() < self.next_upkeep.load(Ordering::Relaxed) {
            return Ok(());
        }
        self.next_upkeep.store(now.unix() + stripe.check_seconds, Ordering::Relaxed);
        upkeep::catch_up(&self.store, stripe, now, now).await.map(drop)
    }

    fn checkout(&self) -> Result<Option<&Checkout>, Error> {
        if self.checkout.get().is_none()
            && let Some(bank) = &self.config.bank
            && let Some(settings) = &bank.stripe
        {
            let stripe = Stripe::open(&self.config, settings, &bank.currency)?;
            let url = self.config.url.clone();
            self.checkout.get_or_init(|| {
                Checkout::new(stripe, self.store.clone(), bank.currency.clone(), url)
            });
        }
        Ok(self.checkout.get())
    }
}

/// Checks `[bank.stripe]` and its files, if there is such a section.
pub(crate) fn check_stripe(config: &Config) -> Result<(), Error> {
    if let Some(bank) = &config.bank
        && let Some(settings) = &bank.stripe
    {
        Stripe::open(config, settings, &bank.currency)?;
    }
    Ok(())
}

fn no_cards() -> Refusal {
    Refusal::new(Code::Forbidden, "this bank takes no cards")
}
