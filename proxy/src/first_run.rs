//! The page that makes a wallet from an invitation.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use maud::{Markup, html};
use obol_wallet::{Enrolment, Error, Wallet};

use crate::form::{Form, form};
use crate::markup::{bare_layout, new_secret_fields};
use crate::state::ProxyState;

pub(crate) async fn first_run(state: &Arc<ProxyState>, request: Request) -> Response {
    // The command line may have made one meanwhile.
    let opened = Wallet::open(&state.directory, state.clock.clone()).await;
    let (head, _) = request.into_parts();
    let posted = head.extensions.get::<Form>();
    let made = match (opened, posted) {
        (Err(Error::NoWallet(_)), None) => {
            return bare_layout("Welcome", &content(state, None)).into_response();
        }
        (Err(Error::NoWallet(_)), Some(posted)) => enrol(state, posted).await,
        (opened, _) => opened,
    };
    match made {
        Ok(wallet) => {
            state.install(wallet.into());
            Redirect::to("/").into_response()
        }
        Err(error) => {
            let content = html! {
                p.warning {
                    "No wallet was made: " (error)
                    @if matches!(error, Error::NoBank) { "; name yours below, and try again with the same password" }
                }
                (content(state, posted))
            };
            (StatusCode::BAD_REQUEST, bare_layout("Welcome", &content)).into_response()
        }
    }
}

async fn enrol(state: &ProxyState, form: &Form) -> Result<Wallet, Error> {
    let mut enrolment = Enrolment::new(form.required("invitation")?, form.new_secret("password")?);
    enrolment.bank = form.optional("bank")?;
    enrolment.account = form.optional("account")?;
    enrolment.recoverable = form.get("key") == Some("recoverable");
    Wallet::enrol(&state.directory, enrolment, state.clock.clone()).await
}

fn content(state: &ProxyState, earlier: Option<&Form>) -> Markup {
    let given = |name| earlier.and_then(|form| form.get(name));
    let is_recoverable = given("key") == Some("recoverable");
    let fields = html! {
        label.field.wide { "Your invitation" input name="invitation" required autocomplete="off" placeholder="https://…" value=[given("invitation")]; }
        (new_secret_fields("password", "A password for this wallet", true))
        p.aside { "Make it long, such as several words. A short one is soon guessed by anyone who copies the wallet." }
        fieldset {
            legend { "Your key" }
            label.check {
                input type="radio" name="key" value="device" checked[!is_recoverable];
                span { strong { "Make it on this computer." } " Nobody else ever has it. If you lose the computer or the password, you need a new identity." }
            }
            label.check {
                input type="radio" name="key" value="recoverable" checked[is_recoverable];
                span {
                    strong { "Make it recoverable." } " The password and a new invitation bring it back on any computer. "
                    "The authority sees the key for a moment, and could keep it. Choose this to recover one, too."
                }
            }
        }
        div.fields {
            label.field { "Your bank; the authority may suggest one" input name="bank" placeholder="bank.example.org" value=[given("bank")]; }
            label.field { "Your account, if not your name" input name="account" value=[given("account")]; }
        }
        p { button { "Make my wallet" } }
    };
    html! {
        p.lead { "There is no wallet here yet. An invitation from your library, campus or employer makes one." }
        (form(&state.local, "/", &fields))
        p.aside { "If you already have a certificate, run " code { "obol wallet init" } " and reload this page." }
    }
}
