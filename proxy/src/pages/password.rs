//! Unlocking the wallet.

use axum::Extension;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::{Method, StatusCode};
use maud::html;
use obol_protocol::encoding::Invalid;
use obol_wallet::Error;

use crate::context::{Context, Shared};
use crate::form::{Posted, form};
use crate::markup::bare_layout;
use crate::problem::Problem;

pub(crate) const PASSWORD_PATH: &str = "/wallet/password";

/// A form that was posted to a locked wallet is not carried out afterwards.
pub(crate) fn ask_for_password(context: &Context, request: &Request) -> Response {
    let target = request.uri().path_and_query().filter(|_| request.method() == Method::GET);
    page(context, target.map_or("/", |target| target.as_str()), None)
}

pub(super) async fn unlock(
    State(context): Shared,
    Extension(form): Posted,
) -> Result<Response, Problem> {
    let wallet = context.wallet.clone();
    let password = form.secret("password");
    let next = form
        .get("next")
        .filter(|next| next.starts_with('/') && next.bytes().all(|byte| byte.is_ascii_graphic()))
        .unwrap_or("/");
    let unlocking = tokio::task::spawn_blocking(move || wallet.unlock_with_passports(&password));
    match unlocking.await.map_err(Invalid::new)? {
        // With the origin in front, no path can name another site.
        Ok(()) => Ok(Redirect::to(&format!("{}{next}", context.origin)).into_response()),
        Err(Error::File(error)) => Ok(page(&context, next, Some(error.reason()))),
        Err(error) => Err(error.into()),
    }
}

fn page(context: &Context, next: &str, failure: Option<String>) -> Response {
    let fields = html! {
        input type="hidden" name="next" value=(next);
        label.field { "Your password" input type="password" name="password" required autofocus autocomplete="current-password"; }
        p { button { "Unlock" } }
    };
    let content = html! {
        p.lead { "Give the password of " strong { (context.wallet.owner().name()) } " to go on." }
        @if let Some(failure) = failure { p.warning { "It did not unlock: " (failure) "." } }
        (form(context, PASSWORD_PATH, &fields))
    };
    (StatusCode::LOCKED, bare_layout("The wallet is locked", &content)).into_response()
}
