//! The page that a browser is shown in place of priced goods.

use std::sync::Arc;

use axum::response::{Html, IntoResponse, Response};
use http::header::REFERER;
use maud::{Markup, html};
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::offer::Combine;
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_protocol::text::Text;

use super::handover::SIGN_OUT_ROUTE;
use super::pages::Pages;
use super::visit::Visit;
use crate::merchant::banking::Banking;
use crate::merchant::paywall_template::{Placeholder, Template};
use crate::merchant::setup::Setup;

/// How many member prices a visitor is shown.
pub(super) const RULES_SHOWN: usize = 12;

/// Renders the paywall: the publisher's template, or else the merchant's own page.
pub(super) struct Paywall {
    template: Option<Template>,
    pages: Arc<Pages>,
    /// For the currency.
    banking: Arc<Banking>,
    url: ServerUrl,
    is_site: bool,
    wallet_port: u16,
    /// The address of a page that says how to get a wallet.
    wallet_help: Option<String>,
}

impl Paywall {
    pub(super) fn new(setup: &Setup, pages: Arc<Pages>, banking: Arc<Banking>) -> Self {
        let site = setup.settings.site.as_ref();
        Self {
            template: setup.paywall.clone(),
            pages,
            banking,
            url: setup.url.clone(),
            is_site: site.is_some(),
            wallet_port: setup.settings.wallet_port,
            wallet_help: site.and_then(|site| site.wallet_help.clone()).map(|link| link.0),
        }
    }

    pub(super) fn render(&self, visit: &Visit<'_>) -> Response {
        match &self.template {
            Some(template) => {
                Html(template.render(|placeholder| self.fill(placeholder, visit))).into_response()
            }
            None => self.pages.page(visit.title().as_str(), &self.own_paywall(visit)),
        }
    }

    /// On a site the link keeps her spelling, because the wallet will send her back to it.
    pub(super) fn purchase_link(&self, visit: &Visit<'_>) -> String {
        let mut item = visit.item.clone();
        if self.is_site {
            item.product = visit.asked.clone();
        }
        let link = PurchaseUrl { item, directive: Directive::PresentAssociated };
        format!("http://localhost:{}{link}", self.wallet_port)
    }

    fn own_paywall(&self, visit: &Visit<'_>) -> Markup {
        html! {
            @if let Some(description) = visit.description() { p.lead { bdi { (description) } } }
            p.price { (self.price_line(visit)) }
            (self.member_prices(visit))
            p.actions {
                a.button #next href=(self.purchase_link(visit)) { "Get it with Obol" }
                a href=(self.way_back(visit)) { "Go back" }
            }
            (self.wallet_help())
            (reader_note(visit))
        }
    }

    fn fill(&self, placeholder: Placeholder, visit: &Visit<'_>) -> String {
        // A publisher may put text in an attribute, between quotes of either kind.
        let text = |text: &str| html! { (text) }.into_string().replace('\'', "&#39;");
        match placeholder {
            Placeholder::Title => text(visit.title().as_str()),
            Placeholder::Description => text(visit.description().map_or("", Text::as_str)),
            Placeholder::Publisher => text(&self.pages.publisher),
            Placeholder::Logo => text(self.pages.logo.as_deref().unwrap_or_default()),
            Placeholder::Price => text(&self.price_line(visit)),
            Placeholder::Link => text(&self.purchase_link(visit)),
            Placeholder::Back => text(&self.way_back(visit)),
            Placeholder::Members => self.member_prices(visit).into_string(),
            Placeholder::Help => self.wallet_help().into_string(),
            Placeholder::Reader => reader_note(visit).into_string(),
        }
    }

    /// The list price, or hers if the memberships behind her pass lower it.
    fn price_line(&self, visit: &Visit<'_>) -> String {
        let offer = visit.offer;
        let currency = self.banking.known_currency();
        let memberships = visit.pass.as_ref().map_or(&[][..], |it| it.holder.memberships());
        match offer.price(memberships, None) {
            Ok(priced) if priced.price < offer.list_price => {
                format!("{} for you", priced.price.with(currency.as_ref()))
            }
            Ok(_) => offer.list_price.with(currency.as_ref()).to_string(),
            Err(_) => "For members only".into(),
        }
    }

    fn member_prices(&self, visit: &Visit<'_>) -> Markup {
        let offer = visit.offer;
        let currency = self.banking.known_currency();
        let bundle = offer.bundle.as_ref().and_then(|it| it.prefix_of(visit.item.product.path()));
        html! {
            @if let Some(prefix) = bundle { p.aside { "One purchase covers everything under " (prefix) } }
            @if !offer.members().is_empty() {
                table {
                    tr { th { "Membership" } th { "Price" } }
                    @for rule in offer.members().iter().take(RULES_SHOWN) {
                        @let price = offer.list_price.saturating_sub(rule.reduction(offer.list_price));
                        tr {
                            td { (rule.requirement()) }
                            td { @if price.is_zero() { "Free" } @else { (price.with(currency.as_ref())) } }
                        }
                    }
                }
                @if offer.members().len() > RULES_SHOWN { p { "Other memberships count too." } }
                @if offer.combine == Combine::Sum { p { "Discounts add up." } }
            }
            @if let Some(grant) = &offer.grant { p { "It makes you a member: " (grant) "." } }
        }
    }

    fn wallet_help(&self) -> Markup {
        html! {
            p.aside {
                "The link opens the Obol wallet on your own computer, which shows your price before you pay. \
                 You need no account here, and you do not pay again for what you have bought."
            }
            details.aside {
                summary { "No wallet yet, or does nothing open?" }
                ol {
                    li { "Ask your university, library or bank for an Obol invitation and for the " code { "obol" } " program." }
                    li { "Run " code { "obol proxy" } ", and open the link that it prints. The first time, paste your invitation there." }
                    li { "Leave it running, come back here and try again." }
                }
                @if let Some(link) = &self.wallet_help { p { a href=(link) { "How to get a wallet" } } }
            }
        }
    }

    /// The page of this site that she came from, or else its front page.
    fn way_back(&self, visit: &Visit<'_>) -> String {
        let referrer = || {
            let url = visit.head.headers.get(REFERER)?.to_str().ok()?;
            url.strip_prefix(&self.url.to_string())?.parse::<Product>().ok()
        };
        referrer().filter(|from| *from != visit.asked).map_or("/".into(), |it| it.as_sent().into())
    }
}

fn reader_note(visit: &Visit<'_>) -> Markup {
    html! {
        @if let Some(pass) = &visit.pass {
            p.aside { "You are reading as " (pass.holder.name()) ". " a href=(SIGN_OUT_ROUTE) { "Sign out" } }
        }
    }
}
