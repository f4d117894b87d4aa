//! The bank's account at Stripe, and requests to its API.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Request, StatusCode};
use obol_protocol::money::{Currency, Money};
use obol_protocol::payment::CardLimits;
use obol_protocol::text::Text;
use obol_protocol::trust::Trust;
use obol_transport::Web;
use obol_transport::files::{self, FileError, InFile};
use serde::de::DeserializeOwned;
use tokio::time::timeout;
use url::form_urlencoded::Serializer;
use zeroize::Zeroizing;

use super::objects::{Listed, Page};
use super::units::Units;
use crate::config::StripeConfig;
use crate::{Config, StripeError};

const API: &str = "https://api.stripe.com";
/// Named in every request, so that a change of the account's default alters no answer.
const API_VERSION: &str = "2026-06-24.dahlia";
const KEY_PREFIXES: [&str; 4] = ["sk_live_", "rk_live_", "sk_test_", "rk_test_"];
const PATIENCE: Duration = Duration::from_secs(15);
const MAX_ANSWER_BYTES: usize = 8 << 20;
/// Of a hundred objects each.
const MAX_PAGES: usize = 100_000;

/// The names and values of a query or a form.
pub(super) type Fields<'a> = [(&'a str, &'a str)];

pub(super) struct Stripe {
    pub(super) units: Units,
    pub(super) limits: CardLimits,
    pub(super) check_seconds: i64,
    pub(super) webhook_secret: Zeroizing<String>,
    key: Zeroizing<String>,
    api: String,
    web: Web,
}

impl Stripe {
    /// Checks the settings and reads the secrets. It sends nothing.
    pub(super) fn open(
        config: &Config,
        settings: &StripeConfig,
        currency: &Currency,
    ) -> Result<Self, FileError> {
        let units = Units::of(currency)
            .ok_or_else(|| format!("[bank.stripe] cannot charge cards in {currency}"))
            .in_file(&config.path)?;
        let step = units.step;
        let limits = CardLimits { least: settings.min_amount, most: settings.max_amount, step };
        let is_chargeable = |amount: Money| !amount.is_zero() && units.count(amount).is_some();
        if !is_chargeable(limits.least) || !is_chargeable(limits.most) || limits.least > limits.most
        {
            return Err(format!(
                "min_amount and max_amount must be multiples of {step} {currency}, above zero and in that order"
            ))
            .in_file(&config.path);
        }
        if !(1..=86_400).contains(&settings.check_seconds) {
            return Err("check_seconds must be from 1 to 86400").in_file(&config.path);
        }
        let api = settings.api.as_ref().map_or(API, |api| api.as_str());
        Ok(Self {
            units,
            limits,
            check_seconds: settings.check_seconds.into(),
            webhook_secret: read_secret(config, &settings.webhook_secret_file, &["whsec_"])?,
            key: read_secret(config, &settings.secret_key_file, &KEY_PREFIXES)?,
            api: api.trim_end_matches('/').into(),
            web: Web::new(Arc::new(Trust::new(Vec::new(), &config.limits))),
        })
    }

    /// Whether its key moves real money.
    pub(super) fn is_live(&self) -> bool {
        self.key.split('_').nth(1) == Some("live")
    }

    pub(super) async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &Fields<'_>,
    ) -> Result<T, StripeError> {
        self.send(Request::get(format!("{}{path}?{}", self.api, encode(query))), Body::empty())
            .await
    }

    /// Stripe carries out one request for each `idempotency_key`, and repeats its answer.
    pub(super) async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        form: &Fields<'_>,
        idempotency_key: &str,
    ) -> Result<T, StripeError> {
        let request = Request::post(format!("{}{path}", self.api))
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header("idempotency-key", idempotency_key);
        self.send(request, encode(form).into()).await
    }

    /// Hands each object of a list to `visit`, and holds one page at a time.
    pub(super) async fn list<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &Fields<'_>,
        mut visit: impl FnMut(Listed<T>),
    ) -> Result<(), StripeError> {
        let mut after: Option<String> = None;
        for _ in 0..MAX_PAGES {
            let mut fields = query.to_vec();
            fields.push(("limit", "100"));
            fields.extend(after.as_deref().map(|id| ("starting_after", id)));
            let page: Page<T> = self.get(path, &fields).await?;
            let last = page.data.last().map(|last| last.id.clone());
            page.data.into_iter().for_each(&mut visit);
            if !page.has_more {
                return Ok(());
            }
            if last.is_none() || last == after {
                break;
            }
            after = last;
        }
        Err(StripeError::Unusable(format!("the list {path} does not end")))
    }

    async fn send<T: DeserializeOwned>(
        &self,
        request: http::request::Builder,
        body: Body,
    ) -> Result<T, StripeError> {
        let bearer = Zeroizing::new(["Bearer ", self.key.as_str()].concat());
        let mut authorization = HeaderValue::from_str(&bearer).map_err(no_answer)?;
        authorization.set_sensitive(true);
        let request = request
            .header(AUTHORIZATION, authorization)
            .header("stripe-version", API_VERSION)
            .body(body)
            .map_err(no_answer)?;
        let exchange = async {
            let (head, body) = self.web.send(request).await.map_err(no_answer)?.into_parts();
            let body = to_bytes(Body::new(body), MAX_ANSWER_BYTES).await.map_err(no_answer)?;
            Ok::<_, StripeError>((head.status, body))
        };
        let (status, body) = timeout(PATIENCE, exchange).await.map_err(no_answer)??;
        if !status.is_success() {
            return Err(refusal(status, &body));
        }
        serde_json::from_slice(&body).map_err(|error| StripeError::Unusable(error.to_string()))
    }
}

fn read_secret(
    config: &Config,
    path: &Path,
    prefixes: &[&str],
) -> Result<Zeroizing<String>, FileError> {
    let path = config.resolve(path);
    config.last_good.read((&path, prefixes), || {
        let text = files::read_text(&path)?;
        let secret = text.trim();
        let has_prefix = |prefix: &&str| secret.starts_with(*prefix) && secret.len() > prefix.len();
        if !prefixes.iter().any(has_prefix) || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            let prefixes = prefixes.join(" or ");
            return Err(format!("it must hold only Stripe's secret, which begins with {prefixes}"))
                .in_file(&path);
        }
        Ok(Zeroizing::new(secret.to_owned()))
    })
}

fn encode(fields: &Fields<'_>) -> String {
    Serializer::new(String::new()).extend_pairs(fields).finish()
}

fn no_answer(cause: impl std::fmt::Display) -> StripeError {
    StripeError::Unreachable(cause.to_string())
}

fn refusal(status: StatusCode, body: &[u8]) -> StripeError {
    let answer: serde_json::Value = serde_json::from_slice(body).unwrap_or_default();
    let message = match status {
        // Stripe's words for these quote a part of the key.
        StatusCode::UNAUTHORIZED => "it does not accept the key in secret_key_file",
        StatusCode::FORBIDDEN => "the key in secret_key_file lacks a permission",
        _ => answer["error"]["message"].as_str().unwrap_or("it gave no reason"),
    };
    StripeError::Refused { status: status.as_u16(), message: Text::new(message).to_string() }
}
