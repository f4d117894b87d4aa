//! Sorting requests by whom they are for, and the guard in front of the wallet's pages.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::{IntoResponse, Redirect, Response};
use http::header::{self, AUTHORIZATION, HOST, ORIGIN, SET_COOKIE};
use http::uri::Authority;
use http::{Method, StatusCode};
use obol_protocol::address::ServerUrl;
use tower_service::Service;

use crate::access::{Fetch, UNLOCK_PATH};
use crate::first_run::first_run;
use crate::form::Form;
use crate::local_server::{LocalServer, PAC_PATH};
use crate::problem::Problem;
use crate::state::ProxyState;
use crate::{api, forward, goods, pages, running};

/// Where every request comes in. Its host says whether it is for the wallet, an item or another site.
pub(crate) async fn dispatch(state: Arc<ProxyState>, request: Request) -> Response {
    let local = &state.local;
    let context = state.running.get().map(|(context, _)| context);
    if let Some(context) = context.filter(|_| request.method() == Method::CONNECT) {
        return forward::tunnel(context, request).await;
    }
    let is_proxied = request.uri().authority().is_some();
    let named =
        request.headers().get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let authority = request.uri().authority().cloned().or(named);
    // A page that rebinds its own DNS name to loopback arrives under that name, and is turned away.
    let host = authority
        .filter(|to| to.port_u16().unwrap_or(80) == local.port)
        .map(|to| to.host().to_ascii_lowercase());
    match (host.as_deref(), context) {
        (Some(host @ ("localhost" | "127.0.0.1" | "[::1]")), _) => {
            harden(local, wallet_origin(&state, host == "localhost", request).await)
        }
        (Some(host), Some(context)) if let Some(id) = goods::item_at(context, host) => {
            goods::serve(context, id, request.into_parts().0).await
        }
        (_, Some(context)) if is_proxied => forward::relay(context, request).await,
        _ => (StatusCode::MISDIRECTED_REQUEST, "The wallet answers only to localhost.\n")
            .into_response(),
    }
}

/// Sends a program to the API, and lets a browser through to the pages once it has passed each check.
async fn wallet_origin(state: &Arc<ProxyState>, is_canonical: bool, request: Request) -> Response {
    let local = &state.local;
    let running = state.running.get();
    let path = request.uri().path();
    let headers = request.headers();
    match path {
        "/healthz" => return "ok\n".into_response(),
        PAC_PATH => return forward::pac(local),
        crate::markup::STYLE_PATH => return crate::markup::style(),
        _ => {}
    }
    // These answers depend on nothing in the wallet, so a page that provokes them learns nothing.
    let fetch = Fetch(headers);
    let origin = headers.get(ORIGIN);
    if origin.is_some_and(|origin| *origin != *local.origin) {
        return (StatusCode::FORBIDDEN, "Other sites may not use the wallet.\n").into_response();
    }
    if path == running::PATH {
        return running::answer(local, headers);
    }
    if let Some((context, _)) = running.filter(|_| path.starts_with(goods::PROGRAM_PREFIX)) {
        return goods::serve_program(context, request.into_parts().0).await;
    }
    if path.starts_with(api::PREFIX) || headers.contains_key(AUTHORIZATION) {
        return match running {
            Some((context, _)) => api::respond(context, request).await,
            None => Problem::unauthorised().to_json(),
        };
    }
    if fetch.is_speculative() {
        return (StatusCode::SERVICE_UNAVAILABLE, "The wallet does nothing on a prefetch.\n")
            .into_response();
    }
    if fetch.is_embedded() {
        return (StatusCode::FORBIDDEN, "The wallet opens only in a tab of its own.\n")
            .into_response();
    }
    if !is_canonical {
        let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
        return Redirect::to(&format!("{}{target}", local.origin)).into_response();
    }
    if path == UNLOCK_PATH {
        return unlock(local, &Form::from_query(request.uri()));
    }
    if !local.secrets.has_cookie(headers) {
        return Problem::unknown_browser().into_response();
    }
    let request = match *request.method() {
        Method::GET => request,
        Method::POST if origin.is_some() => match Form::admit(local, request).await {
            Ok(request) => request,
            Err(problem) => return problem.into_response(),
        },
        Method::POST => {
            return (StatusCode::FORBIDDEN, "An approval must come from the wallet's own page.\n")
                .into_response();
        }
        _ => {
            return (StatusCode::METHOD_NOT_ALLOWED, [(header::ALLOW, "GET, POST")])
                .into_response();
        }
    };
    let Some((context, guarded)) = running else { return first_run(state, request).await };
    let _busy = context.activity.begin();
    if context.wallet.owner().is_locked() && request.uri().path() != pages::PASSWORD_PATH {
        return pages::ask_for_password(context, &request);
    }
    guarded.clone().call(request).await.into_response()
}

/// Trades the link's secret for a cookie, and redirects so that the secret leaves the address bar.
fn unlock(local: &LocalServer, query: &Form) -> Response {
    let Some(cookie) = query.get("secret").and_then(|offered| local.secrets.unlock(offered)) else {
        return Problem::unknown_browser().into_response();
    };
    let shop = query.get("next").and_then(|next| next.parse::<ServerUrl>().ok());
    (
        [(SET_COOKIE, cookie)],
        Redirect::to(&format!("{}/", shop.map(|shop| shop.to_string()).unwrap_or_default())),
    )
        .into_response()
}

/// No script runs in the wallet's origin, and no other page can frame it, embed it or keep hold of it.
fn harden(local: &LocalServer, mut response: Response) -> Response {
    // A form's redirect to the goods counts as part of its action.
    let policy = format!(
        "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'; \
         form-action 'self' http://*.localhost:{}",
        local.port
    );
    let headers = response.headers_mut();
    headers.append(header::CONTENT_SECURITY_POLICY, policy.try_into().expect("it is ASCII"));
    goods::isolate(headers);
    response
}
