//! The Memberships page.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::Uri;
use http::header::X_DNS_PREFETCH_CONTROL;
use maud::{Markup, html};
use obol_protocol::address::ServerUrl;
use obol_protocol::name::ServerName;
use obol_wallet::Issuer;

use super::issuers::{self, Draft};
use super::{history, merchants, own_word};
use crate::context::{Context, Shared};
use crate::form::Form;
use crate::markup::{Section, section_layout};
use crate::problem::Problem;

/// What sets one view of the page apart.
#[derive(Default)]
pub(super) struct View {
    /// The merchant whose quote she came from, to show it a membership.
    pub(super) merchant: Option<ServerUrl>,
    /// The issuer that has just answered.
    pub(super) answered: Option<ServerName>,
    /// What came of the form that she sent.
    pub(super) message: Option<Markup>,
    pub(super) draft: Draft,
}

pub(super) async fn page(State(context): Shared, uri: Uri) -> Result<Response, Problem> {
    let query = Form::from_query(&uri);
    let view = View {
        merchant: query.optional("merchant")?,
        answered: query.optional("answered")?,
        ..View::default()
    };
    render(&context, &view).await
}

/// It contacts nobody: everything on it is what the wallet has stored.
pub(super) async fn render(context: &Context, view: &View) -> Result<Response, Problem> {
    let wallet = &context.wallet;
    let issuers = wallet.issuers().list().await?;
    let of_groups = wallet.memberships().associations().await?;
    let of_issuers = wallet.memberships().issuer_associations().await?;
    let known = wallet.memberships().introductions().await?;
    let merchant = view.merchant.as_ref();
    let answered = issuers.iter().find(|issuer| Some(issuer.url.name()) == view.answered.as_ref());
    let content = html! {
        div.memberships {
            p { "A membership can lower your price. A merchant sees one only after you agree. Your university or club is never told where you show it." }
            @if let Some(issuer) = answered { p.note role="status" { (summary(issuer)) } }
            @if let Some(message) = &view.message { (message) }
            @if let Some(merchant) = merchant {
                section.card {
                    h2 { "Show a membership to " (merchant.name()) }
                    (merchants::show_forms(context, &issuers, Some(merchant)))
                }
            }
            @for issuer in &issuers { (issuers::card(context, issuer, &of_groups, &of_issuers)) }
            (issuers::add_section(context, issuers.is_empty(), &view.draft, merchant))
            (own_word::section(context, &wallet.cards().list().await?))
            (merchants::section(context, &issuers, &known, &of_groups, &of_issuers))
            (history::latest(context).await?)
        }
    };
    // A browser would otherwise look up each listed merchant's name, which that merchant can notice.
    let headers = [(X_DNS_PREFETCH_CONTROL, "off")];
    Ok((headers, section_layout(Section::Memberships, "Memberships", &content)).into_response())
}

fn summary(issuer: &Issuer) -> String {
    let name = issuer.url.name();
    match issuer.groups.len() {
        0 => format!("{name} answered: you are in none of its groups."),
        1 => format!("{name} answered. You have one membership there."),
        count => format!("{name} answered. You have {count} memberships there."),
    }
}
