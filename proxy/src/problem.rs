//! Every failure, as a person or a program is told it: what happened, whether money moved, and
//! what to do.

use axum::Json;
use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, RETRY_AFTER};
use maud::{Markup, html};
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, ServerName};
use obol_protocol::payment::Decline;
use obol_protocol::refusal::{Code, Rejection};
use obol_transport::{CallError, Failure, without_system_error};
use obol_wallet::{Error, Notice, Purchase};
use serde_json::json;

use crate::markup::{layout, notes, sentence, standalone_layout};
use crate::notices;
use crate::way_back::add_money_link;

/// One failure. It becomes a page for a browser, or RFC 9457's JSON for a program.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    problem_type: &'static ProblemType,
    detail: String,
    /// The price, where it is the obstacle.
    price: Option<Money>,
    /// What was paid before the failure.
    paid: Money,
    /// Where to try again.
    retry: Option<String>,
    /// What the server behind the merchant answered.
    rejection: Option<Box<Rejection>>,
    notices: Vec<Notice>,
    /// What would have let the purchase through.
    lack: Option<Box<Lack>>,
}

/// Money that an account lacks.
#[derive(Clone, Debug)]
struct Lack {
    account: Account,
    amount: Money,
}

/// What all the failures of one sort have in common.
#[derive(Debug, PartialEq)]
struct ProblemType {
    /// The `error` in the API.
    code: &'static str,
    status: u16,
    title: &'static str,
    advice: &'static str,
}

macro_rules! problem_types {
    ($($name:ident: $status:literal, $code:literal, $title:literal, $advice:literal;)*) => {
        $(const $name: &ProblemType = &ProblemType { code: $code, status: $status, title: $title, advice: $advice };)*
    };
}

problem_types! {
    UNKNOWN_BROWSER: 403, "locked", "This browser cannot use the wallet yet",
        "Run obol proxy, and open the link that it prints if no tab opens. Then come back and reload this page.";
    WALLET_LOCKED: 423, "wallet_locked", "The wallet is locked", "Open its front page in a browser, and give your password.";
    FOREIGN: 403, "forbidden", "That did not come from the wallet",
        "If you meant to do it, go back, reload the wallet's page and try again.";
    UNAUTHORISED: 401, "unauthorised", "The token is missing or unknown",
        "Send Authorization: Bearer TOKEN, with a token from obol wallet token add.";
    INVALID: 400, "invalid", "The wallet cannot use that", "Go back, correct it and try again.";
    KEY_REUSED: 422, "key_reused", "The idempotency key belongs to another request", "Send a new key with each new request.";
    NOT_FOUND: 404, "not_found", "There is nothing here", "Check the link, or go back to where you found it.";
    NOT_APPROVED: 402, "not_approved", "The price is higher than you approved", "Get a new quote to see the price now.";
    NOT_HER_BEST_PRICE: 402, "not_approved", "A card would lower this price",
        "The wallet's owner can show it at this merchant from now on. A purchase URL then needs ;CR_P.";
    OVER_BUDGET: 402, "over_budget", "The budget does not cover this", "Approve the price yourself, or raise the budget.";
    NO_FUNDS: 402, "declined", "There is not enough in the account", "Add money to the account, or pay from another one.";
    DECLINED: 402, "declined", "The bank declined the payment", "Try again. If it is declined again, tell the bank this reason.";
    CANCELLED: 502, "cancelled", "The payment did not go through", "It is safe to try again.";
    // Never 402, which would tell a program to pay again.
    OUTCOME_UNKNOWN: 503, "outcome_unknown", "The bank has not answered yet",
        "You need do nothing. The wallet keeps asking the bank, and if the order was paid the goods will appear in your library.";
    MEMBERS_ONLY: 403, "members_only", "This is for members only", "If you are a member, add the membership and try again.";
    CARD: 409, "card_unfit", "That card cannot be shown", "Go back, and choose another card or pay the price that you were quoted.";
    OUR_IDENTITY: 403, "untrusted", "Your certificate was not accepted",
        "Ask whoever gave you the certificate for a new one, and renew it in the wallet's Settings. Or ask this server's operator to trust it.";
    THEIR_IDENTITY: 502, "untrusted_server", "The server could not prove who it is",
        "Nothing about you was sent to it. Check the link, and tell the server's operator if it is right.";
    CLOCKS: 502, "clock_skew", "The clocks disagree", "Check this computer's date and time, and try again.";
    UNREACHABLE: 502, "unreachable", "A server did not answer", "Check your connection, and try again in a moment. If this goes on, tell whoever runs that server.";
    REFUSED: 502, "refused", "The server could not do that", "Try again later, and tell its operator if this goes on.";
    BANK_REFUSED: 403, "refused", "The bank refused", "Go back and check it. If it is right, tell the bank this reason.";
    OTHER_BANK: 502, "other_bank", "This merchant uses another bank", "To buy here you need a wallet with an account at that bank.";
    UNREADABLE: 500, "unreadable", "This item cannot be opened",
        "If it never opened, dispute it from its receipt. Otherwise restore the wallet's folder from a backup.";
    PASSPORT: 409, "passport", "A passport is in the way", "The wallet's Settings page shows each passport, and what can be done.";
    VIEW_ONLY: 403, "view_only", "This is for viewing only", "Open its purchase link in a browser.";
    NO_PASS: 502, "no_pass", "The site could not be opened",
        "Try again. If it fails again, allow cookies for the site in this browser.";
    LOCAL: 500, "wallet_failed", "The wallet failed", "Check that the disk is not full and that the wallet's folder is intact.";
}

impl Problem {
    pub(crate) fn unknown_browser() -> Self {
        Self::new(
            UNKNOWN_BROWSER,
            "the wallet answers only a browser that has been given its secret",
        )
    }

    pub(crate) fn foreign_form() -> Self {
        Self::new(FOREIGN, "the form does not carry the wallet's token, so it was ignored")
    }

    pub(crate) fn unauthorised() -> Self {
        Self::new(UNAUTHORISED, "the request has no token that this wallet knows")
    }

    pub(crate) fn not_found(what: &str) -> Self {
        Self::new(NOT_FOUND, what)
    }

    pub(crate) fn unreachable(what: String) -> Self {
        Self::new(UNREACHABLE, what)
    }

    pub(crate) fn unknown_handover() -> Self {
        Self::not_found(
            "this step was not begun in this browser, or is too old; open the site's page again",
        )
    }

    pub(crate) fn no_cookies(merchant: &ServerName) -> Self {
        Self::new(
            NO_PASS,
            format_args!("the browser did not keep the cookie that {merchant} gave it"),
        )
    }

    /// For a failure to get a pass, which may come after she has paid.
    pub(crate) fn no_pass(error: &Error) -> Self {
        Self::new(NO_PASS, error)
    }

    pub(crate) fn unreadable(error: Error) -> Self {
        match error {
            Error::Passport(_) | Error::ViewOnly => error.into(),
            // The file's name means nothing to her, and the advice below takes the place of its own.
            Error::File(error) => {
                let reason = error.reason();
                let reason = reason.lines().next().unwrap_or_default();
                Self::new(UNREADABLE, format_args!("the library's copy cannot be read: {reason}"))
            }
            _ => Self::new(UNREADABLE, error),
        }
    }

    /// For a voucher or a dispute, where the bank's refusal is an answer and not a breakdown.
    pub(crate) fn from_bank(error: Error) -> Self {
        match &error {
            Error::Call(call) if call.code() == Some(Code::Forbidden) => {
                Self::new(BANK_REFUSED, call)
            }
            _ => error.into(),
        }
    }

    pub(crate) fn retry_at(self, target: String) -> Self {
        Self { retry: Some(target), ..self }
    }

    /// For a failure that came after the goods were paid for.
    pub(crate) fn after(self, purchase: &Purchase) -> Self {
        Self { paid: purchase.paid, ..self }.noting(&purchase.notices)
    }

    pub(crate) fn noting(self, notices: &[Notice]) -> Self {
        Self { notices: notices.to_vec(), ..self }
    }

    /// The answer for a program that fetched a URL: the upstream's own, if it gave one.
    pub(crate) fn to_answer(&self) -> Response {
        // A browser would answer a 407 by asking for a token, and add that for any page.
        let rejection = self.rejection.as_ref().filter(|rejection| rejection.status != 407);
        let Some((rejection, Ok(status))) =
            rejection.map(|it| (it, StatusCode::from_u16(it.status)))
        else {
            return self.to_json();
        };
        let own = [
            ("obol-paid", Money::ZERO.to_string()),
            (CONTENT_SECURITY_POLICY.as_str(), "sandbox".into()),
        ];
        let mut response = (status, own, rejection.body.0.clone()).into_response();
        for (name, value) in
            [(CONTENT_TYPE, &rejection.media_type), (RETRY_AFTER, &rejection.retry_after)]
        {
            if let Some(Ok(value)) = value.as_ref().map(|value| value.as_str().try_into()) {
                response.headers_mut().insert(name, value);
            }
        }
        notices::add_to_headers(response.headers_mut(), &self.notices);
        response
    }

    /// The form for programs, after RFC 9457.
    pub(crate) fn to_json(&self) -> Response {
        let ProblemType { code, status, title, advice } = self.problem_type;
        let charged = if self.problem_type == OUTCOME_UNKNOWN {
            "unknown"
        } else if self.paid.is_zero() {
            "no"
        } else {
            "yes"
        };
        let mut problem = json!({
            "error": code, "status": status, "title": title, "detail": self.detail,
            "advice": advice, "charged": charged, "price": self.price,
        });
        notices::add_to_json(&mut problem, &self.notices);
        if let Some(Rejection { status, media_type, body, .. }) = self.rejection.as_deref() {
            let body = String::from_utf8_lossy(&body.0);
            problem["upstream"] =
                json!({ "status": status, "media_type": media_type, "body": body });
        }
        let mut response =
            (self.status(), [(CONTENT_TYPE, "application/problem+json")], Json(problem))
                .into_response();
        if self.problem_type == UNAUTHORISED {
            response
                .headers_mut()
                .insert(http::header::WWW_AUTHENTICATE, http::HeaderValue::from_static("Bearer"));
        }
        response
    }

    fn new(problem_type: &'static ProblemType, detail: impl std::fmt::Display) -> Self {
        Self {
            problem_type,
            detail: without_system_error(&detail.to_string()),
            price: None,
            paid: Money::ZERO,
            retry: None,
            rejection: None,
            notices: Vec::new(),
            lack: None,
        }
    }

    fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.problem_type.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Self {
        Self::new(INVALID, invalid)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::from(&error)
    }
}

impl From<&Error> for Problem {
    fn from(error: &Error) -> Self {
        match error {
            Error::NotApproved { price, .. } => {
                Self { price: Some(*price), ..Self::new(NOT_APPROVED, error) }
            }
            Error::NotHerBestPrice { price, .. } => {
                Self { price: Some(*price), ..Self::new(NOT_HER_BEST_PRICE, error) }
            }
            Error::OverBudget { price, .. } => {
                Self { price: Some(*price), ..Self::new(OVER_BUDGET, error) }
            }
            Error::Declined { order, balance }
                if order.reason == Some(Decline::InsufficientFunds) =>
            {
                let amount = order.price.saturating_sub(balance.unwrap_or_default());
                let lack = Lack { account: order.account.clone(), amount };
                Self { lack: Some(lack.into()), ..Self::new(NO_FUNDS, error) }
            }
            Error::Declined { .. } => Self::new(DECLINED, error),
            Error::Cancelled { .. } => Self::new(CANCELLED, error),
            Error::OutcomeUnknown { order, cause } => {
                Self::new(OUTCOME_UNKNOWN, format_args!("order {order} was sent, and then {cause}"))
            }
            Error::Call(call) => Self {
                rejection: error.rejection().cloned().map(Box::new),
                ..Self::new(type_of_call(call), call)
            },
            Error::Card(_) | Error::NeedsConsent { .. } => Self::new(CARD, error),
            Error::Locked => Self::new(
                WALLET_LOCKED,
                "its key is encrypted, and it has been idle or has just started",
            ),
            Error::Passport(_) => Self::new(PASSPORT, error),
            Error::CertificateExpired { .. } => Self::new(OUR_IDENTITY, error),
            Error::KeyReused => Self::new(KEY_REUSED, error),
            Error::ViewOnly => Self::new(VIEW_ONLY, error),
            Error::OtherBank { .. } => Self::new(OTHER_BANK, error),
            Error::Invalid(_) | Error::OtherOwner { .. } | Error::NoBank => {
                Self::new(INVALID, error)
            }
            _ => {
                // The page leaves out the words of the system or of SQLite, so the log has them.
                let cause = std::error::Error::source(error).map(tracing::field::display);
                tracing::warn!(%error, cause, "the wallet failed");
                Self::new(LOCAL, error)
            }
        }
    }
}

fn type_of_call(error: &CallError) -> &'static ProblemType {
    match (&error.failure, error.code()) {
        (Failure::Unreachable(_), _) => UNREACHABLE,
        (Failure::Untrusted(_), _) => THEIR_IDENTITY,
        (Failure::Skew { .. }, _) | (_, Some(Code::Skew)) => CLOCKS,
        (_, Some(Code::Untrusted)) => OUR_IDENTITY,
        (_, Some(Code::MembersOnly)) => MEMBERS_ONLY,
        (_, Some(Code::NotFound)) => NOT_FOUND,
        _ => REFUSED,
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        self.page(layout)
    }
}

impl Problem {
    /// The page for a site's or an item's origin, from which the wallet's own files are out of reach.
    pub(crate) fn on_other_origin(self) -> Response {
        self.page(standalone_layout)
    }

    fn page(self, layout: fn(&str, &Markup) -> Html<String>) -> Response {
        let content = html! {
            (notes(&self.notices))
            dl.facts {
                dt { "What happened" }
                dd { @for line in self.detail.lines() { div { (sentence(line.trim())) } } }
                @if let Some(rejection) = &self.rejection {
                    dt { "The site said" } dd { (rejection.status) " " bdi { (rejection.excerpt()) } }
                }
                dt { "Your money" }
                @if self.problem_type == OUTCOME_UNKNOWN { dd { "It is not known yet whether you were charged. You cannot be charged twice." } }
                @else if self.problem_type == UNREADABLE { dd { "Opening it again costs nothing. If you paid for it, the receipt is under Money, in Orders." } }
                @else if self.problem_type == NO_PASS { dd { "This step costs nothing. What you have bought is in your library." } }
                @else { dd { "Nothing was charged." } }
                dt { "What to do" }
                dd { (self.problem_type.advice) }
            }
            @if self.problem_type == OUTCOME_UNKNOWN { p { a.button href="/wallet/money" { "See open orders" } } }
            @else if let Some(lack) = &self.lack {
                p.actions {
                    a.button #next href=(add_money_link(Some(&lack.account), Some(lack.amount), self.retry.as_deref())) { "Add money" }
                    @if let Some(retry) = &self.retry { a href=(retry) { "Try again" } }
                }
            }
            @else if let Some(retry) = &self.retry { p { a.button href=(retry) { "Try again" } } }
        };
        (self.status(), layout(self.problem_type.title, &content)).into_response()
    }
}
