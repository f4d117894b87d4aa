//! The page that a browser is shown in place of priced goods.

use axum::response::{Html, IntoResponse, Response};
use http::header::REFERER;
use maud::{Markup, html};
use obol_protocol::address::Product;
use obol_protocol::offer::Combine;
use obol_protocol::text::Text;

use super::handover::SIGN_OUT_ROUTE;
use super::{RULES_SHOWN, Visit};
use crate::merchant::Merchant;
use crate::merchant::template::Place;

impl Merchant {
    pub(super) fn paywall(&self, visit: &Visit<'_>) -> Response {
        match &self.plan.paywall {
            Some(template) => {
                Html(template.render(|place| self.fill(place, visit))).into_response()
            }
            None => self.page(visit.title().as_str(), &self.own_paywall(visit)),
        }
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

    fn fill(&self, place: Place, visit: &Visit<'_>) -> String {
        // A publisher may put text in an attribute, between quotes of either kind.
        let text = |text: &str| html! { (text) }.into_string().replace('\'', "&#39;");
        match place {
            Place::Title => text(visit.title().as_str()),
            Place::Description => text(visit.description().map_or("", Text::as_str)),
            Place::Publisher => text(self.publisher()),
            Place::Logo => text(self.logo().unwrap_or_default()),
            Place::Price => text(&self.price_line(visit)),
            Place::Link => text(&self.purchase_link(visit)),
            Place::Back => text(&self.way_back(visit)),
            Place::Members => self.member_prices(visit).into_string(),
            Place::Help => self.wallet_help().into_string(),
            Place::Reader => reader_note(visit).into_string(),
        }
    }

    /// The list price, or hers if the memberships behind her pass lower it.
    fn price_line(&self, visit: &Visit<'_>) -> String {
        let offer = visit.offer;
        let currency = self.banking.known_currency();
        let memberships = visit.reader.as_ref().map_or(&[][..], |it| it.holder.memberships());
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
        let link = self.plan.settings.site.as_ref().and_then(|site| site.wallet_help.as_ref());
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
                @if let Some(link) = link { p { a href=(link.0) { "How to get a wallet" } } }
            }
        }
    }

    /// The page of this site that she came from, or else its front page.
    fn way_back(&self, visit: &Visit<'_>) -> String {
        let referrer = || {
            let url = visit.head.headers.get(REFERER)?.to_str().ok()?;
            url.strip_prefix(&self.plan.url.to_string())?.parse::<Product>().ok()
        };
        referrer().filter(|from| *from != visit.asked).map_or("/".into(), |it| it.as_sent().into())
    }
}

impl Visit<'_> {
    fn title(&self) -> Text {
        self.page.title.clone().unwrap_or_else(|| self.offer.describe(&self.item.product))
    }

    /// The offer's description serves if the page has none, unless it is already the title.
    fn description(&self) -> Option<&Text> {
        let of_offer = self.offer.description.as_ref().filter(|text| **text != self.title());
        self.page.description.as_ref().or(of_offer)
    }
}

fn reader_note(visit: &Visit<'_>) -> Markup {
    html! {
        @if let Some(reader) = &visit.reader {
            p.aside { "You are reading as " (reader.holder.name()) ". " a href=(SIGN_OUT_ROUTE) { "Sign out" } }
        }
    }
}
