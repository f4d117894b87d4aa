//! Giving the wallet its owner's next certificate.

use axum::Extension;
use axum::extract::State;
use axum::response::{Html, IntoResponse, Redirect, Response};
use http::StatusCode;
use maud::{Markup, html};
use obol_protocol::trust::Certificate;
use obol_wallet::{Enrolment, Error, Wallet};

use crate::context::{Context, Shared};
use crate::form::{Form, Posted, form};
use crate::markup::{Section, day, moment, new_secret_fields, subpage_layout};
use crate::problem::Problem;

pub(super) const PATH: &str = "/wallet/certificate";
const TITLE: &str = "Your certificate";

/// Nothing, until the end is near.
pub(super) fn warning(wallet: &Wallet) -> Result<Markup, Error> {
    let ends = wallet.owner().certificate_ends()?;
    Ok(html! {
        @if wallet.clock().now() > ends {
            p.warning { "Your certificate expired on " (day(ends)) ", so you cannot buy. Your library still opens. " a href=(PATH) { "Renew it" } }
        } @else if wallet.owner().certificate_notice()?.is_some() {
            p.warning { "Your certificate expires on " (day(ends)) ". " a href=(PATH) { "Renew it" } }
        }
    })
}

/// Its part of the settings.
pub(super) fn section(wallet: &Wallet) -> Result<Markup, Error> {
    let warning = warning(wallet)?;
    Ok(html! {
        h2 { (TITLE) }
        p {
            "It proves to merchants and to your bank that you are " strong { (wallet.owner().name()) } ". "
            @if warning.0.is_empty() { "It lasts until " (day(wallet.owner().certificate_ends()?)) ". " a href=(PATH) { "Renew it" } }
        }
        (warning)
    })
}

pub(super) async fn page(State(context): Shared) -> Result<Html<String>, Problem> {
    Ok(subpage_layout(Section::Settings, TITLE, &content(&context, None)?))
}

pub(super) async fn renew(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let Err(error) = renew_from(&context.wallet, &form).await else {
        return Ok(Redirect::to("/").into_response());
    };
    let content =
        html! { p.warning { "It was not renewed: " (error) } (content(&context, Some(&form))?) };
    Ok((StatusCode::BAD_REQUEST, subpage_layout(Section::Settings, TITLE, &content))
        .into_response())
}

async fn renew_from(wallet: &Wallet, form: &Form) -> Result<(), Error> {
    if let Some(pem) = form.get("certificate") {
        let chain = Certificate::read_all(pem.as_bytes())?;
        return wallet.renewals().renew(wallet.renewals().for_own_key(&chain)?).await;
    }
    let mut enrolment = Enrolment::new(form.required("invitation")?, Default::default());
    if form.get("new_key").is_some() {
        enrolment.new_key = true;
        enrolment.secret = form.new_secret("password")?;
        enrolment.recoverable = form.get("recoverable").is_some();
    }
    wallet.renewals().enrol_again(enrolment).await
}

fn content(context: &Context, earlier: Option<&Form>) -> Result<Markup, Error> {
    let given = |name| earlier.and_then(|form| form.get(name));
    let ends = context.wallet.owner().certificate_ends()?;
    let wants_key = given("new_key").is_some();
    let by_invitation = html! {
        label.field.wide { "Your new invitation" input name="invitation" required autocomplete="off" placeholder="https://…" value=[given("invitation")]; }
        details open[wants_key] {
            summary { "If your key was revoked or stolen" }
            label.check { input type="checkbox" name="new_key" checked[wants_key]; span { "Make a new key, under the password below" } }
            (new_secret_fields("password", "A password for the new key", false))
            label.check { input type="checkbox" name="recoverable" checked[given("recoverable").is_some()]; span { "Make it recoverable. The authority sees such a key for a moment." } }
        }
        p { button { "Renew" } }
    };
    let by_certificate = html! {
        label.field.wide { "The new certificate, with any intermediates" textarea name="certificate" required rows="5" spellcheck="false" placeholder="-----BEGIN CERTIFICATE-----" { (given("certificate").unwrap_or_default()) } }
        p { button.quiet { "Use this certificate" } }
    };
    Ok(html! {
        p {
            "The certificate of " strong { (context.wallet.owner().name()) }
            @if context.wallet.clock().now() > ends { " expired on " } @else { " lasts until " }
            (moment(ends)) ". Renewing it keeps your orders, library and memberships."
        }
        h2 { "With an invitation" }
        p.aside { "A wallet that was made from an invitation renews itself, if it is used in the last third of the certificate's life. Otherwise, ask whoever invited you for another." }
        (form(context, PATH, &by_invitation))
        h2 { "With a certificate for the same key" }
        (form(context, PATH, &by_certificate))
        p.aside { "For a file with a new key, run " code { "obol wallet init --cert FILE" } "." }
    })
}
