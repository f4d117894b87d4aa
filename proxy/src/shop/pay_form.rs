//! The form with which she pays. Its main button is the best price that her cards can earn.

use maud::{Markup, html};
use obol_protocol::card::{BestPrice, Verdict};
use obol_protocol::encoding::to_json_text;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::payment::{Balances, Quote};
use obol_wallet::Item;

use super::best_price::NamedCard;
use super::wording::disclosures;
use crate::context::Context;
use crate::form::form;
use crate::selection::Selection;
use crate::way_back::add_money_link;

/// What the form offers.
pub(super) struct PayForm<'a> {
    pub(super) selection: &'a Selection,
    /// With none, the merchant has not admitted her yet.
    pub(super) terms: Option<&'a Quote>,
    pub(super) best: Option<&'a BestPrice>,
    pub(super) currency: Option<&'a Currency>,
    pub(super) account: &'a Account,
    pub(super) balances: Option<&'a Balances>,
    /// Her last copy of goods that are sold by the request.
    pub(super) earlier: Option<&'a Item>,
}

impl PayForm<'_> {
    /// What the main button pays. With no price, there is nothing that she can buy.
    pub(super) fn price(&self) -> Option<Money> {
        self.best.map(|best| best.price).or(self.terms.map(|terms| terms.price))
    }

    pub(super) fn render(&self, context: &Context) -> Markup {
        let Some(price) = self.price() else { return html! {} };
        // The best price was worked out without the cards that have failed.
        let shown = match self.best {
            Some(_) => self.selection.without_failed().shown_fields(),
            None => self.selection.shown_fields(),
        };
        let fields = html! {
            (self.selection.item_fields()) (shown)
            input type="hidden" name="price" value=(price);
            @if self.terms.is_some_and(|terms| terms.opens_at().is_some()) { input type="hidden" name="site" value="yes"; }
            @if let Some(copy) = self.earlier { input type="hidden" name="earlier" value=(copy.id); }
            (self.account_choice(price))
            (self.pin_field(price))
            @match self.best {
                Some(best) => (self.best_price_buttons(best)),
                None => p.actions { button #next { "Pay " (price.with(self.currency)) } a href="/" { "No, thanks" } },
            }
            @if !price.is_zero() { p.aside { "You are charged only once the whole item has arrived." } }
        };
        form(context, "/wallet/pay", &fields)
    }

    fn best_price_buttons(&self, best: &BestPrice) -> Markup {
        let merchant = self.selection.item.merchant.name();
        let mut questions = Vec::new();
        for card in &best.cards {
            if let Verdict::Ask(rule) = &card.verdict {
                questions.push(rule);
            }
        }
        let can_be_remembered = best.cards.iter().any(|card| !card.is_personal());
        let shows_something =
            !self.selection.show.is_empty() || !self.selection.asserted.is_empty();
        html! {
            @for card in &best.cards { input type="hidden" name="card" value=(to_json_text(&NamedCard::of(card))); }
            @if self.terms.is_some_and(|terms| terms.view_only) { input type="hidden" name="view_only" value="yes"; }
            @for rule in &questions { p.warning { "A local policy asks you first, because " (rule) "." } }
            @if !questions.is_empty() { input type="hidden" name="agree" value="yes"; }
            p {
                button.best #next {
                    "Show " (disclosures(&best.cards)) ", and "
                    @if best.price.is_zero() { "get it free" } @else { "pay " span.nowrap { (best.price.with(self.currency)) } }
                }
            }
            @if can_be_remembered {
                label.check {
                    input type="checkbox" name="remember" value="yes" checked[questions.is_empty()];
                    span { "Show this to " (merchant) " from now on" }
                }
            }
            p.actions {
                @if let Some(terms) = self.terms {
                    button.quiet name="as_quoted" value=(terms.price) {
                        "Pay " (terms.price.with(self.currency)) " and show nothing" @if shows_something { " more" }
                    }
                }
                a href="/" { "No, thanks" }
            }
        }
    }

    /// The field is there if either button may need it.
    fn pin_field(&self, price: Money) -> Markup {
        let accounts = self.balances.map_or(&[][..], |balances| &balances.accounts);
        let is_needed_for = |price: Money| {
            accounts.iter().any(|held| held.pin_above.is_some_and(|above| price > above))
        };
        let is_required = accounts.len() == 1 && is_needed_for(price);
        html! {
            @if is_needed_for(self.terms.map_or(price, |terms| terms.price)) {
                // Enter would press the first button, and show her card though she meant the other.
                @if self.best.is_some() { input type="submit" disabled hidden; }
                p {
                    label.field {
                        "Your PIN" @if !is_required { ", if this payment needs it" }
                        input type="password" name="pin" autocomplete="off" required[is_required];
                    }
                }
            }
        }
    }

    fn account_choice(&self, price: Money) -> Markup {
        let chosen = self.account;
        let accounts = self.balances.map_or(&[][..], |balances| &balances.accounts);
        let currency = self.balances.map(|balances| &balances.currency);
        let held = accounts.iter().find(|held| held.account == *chosen);
        html! {
            label.field {
                "Pay from"
                select name="account" {
                    @if held.is_none() { option value=(chosen) selected { (chosen) } }
                    @for held in accounts {
                        option value=(held.account) selected[held.account == *chosen] {
                            (held.account) " (" (held.balance.with(currency)) ")"
                        }
                    }
                }
            }
            @match held {
                _ if price.is_zero() => {}
                Some(held) if held.balance < price => p.warning {
                    "The account " (chosen) " does not hold enough for this. "
                    a href=(add_money_link(Some(chosen), Some(price.saturating_sub(held.balance)), Some(&self.selection.link()))) { "Add money" }
                },
                None if self.balances.is_some() => p.warning { "The bank has no account " (chosen) " in your name." },
                None => p.warning { "The bank did not answer, so the balance is not known." },
                Some(_) => {}
            }
        }
    }
}
