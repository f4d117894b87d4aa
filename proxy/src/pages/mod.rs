//! The wallet's own pages. They run no script, and every change is a POST.

mod add_money;
mod balances;
mod budgets;
mod export;
mod home;
mod library;
mod limits;
mod memberships;
mod money;
mod orders;
mod pager;
mod passports;
mod password;
mod renewal;
mod settings;
mod spending;
mod statement;
mod tokens;
mod withdrawal;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use obol_protocol::payment::TOP_UP_ROUTE;

pub(crate) use library::download_path;
pub(crate) use orders::order_path;
pub(crate) use password::{PASSWORD_PATH, ask_for_password};

use crate::context::Context;
use crate::way_back::ADD_MONEY_PATH;

pub(crate) fn router() -> Router<Arc<Context>> {
    Router::new()
        .route("/", get(home::page))
        .route(PASSWORD_PATH, post(password::unlock))
        .route(renewal::PATH, get(renewal::page).post(renewal::renew))
        .route("/wallet/settings", get(settings::page))
        .route("/wallet/money", get(money::page))
        .route("/wallet/recover", post(orders::recover))
        .route(ADD_MONEY_PATH, get(add_money::page).post(add_money::card::start))
        .route(&format!("{TOP_UP_ROUTE}{{id}}"), get(add_money::card::outcome))
        .route(add_money::voucher::PATH, post(add_money::voucher::redeem))
        .route(withdrawal::PATH, get(withdrawal::page).post(withdrawal::withdraw))
        .route("/wallet/library", get(library::page))
        .route("/wallet/library/{id}", get(library::download))
        .route("/wallet/passports/{action}", post(passports::act))
        .route("/wallet/orders", get(orders::list))
        .route("/wallet/orders.csv", get(orders::export))
        .route("/wallet/orders/{merchant}/{id}", get(orders::one))
        .route("/wallet/orders/{merchant}/{id}/receipt.jws", get(orders::signed_receipt))
        .route("/wallet/orders/{merchant}/{id}/dispute", post(orders::dispute))
        .route("/wallet/statement", get(statement::page))
        .route("/wallet/statement.csv", get(statement::export))
        .route("/wallet/budgets", get(budgets::page).post(budgets::save))
        .route("/wallet/budgets/remove", post(budgets::remove))
        .route("/wallet/tokens", post(tokens::create))
        .merge(memberships::router())
}
