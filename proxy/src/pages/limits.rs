//! A budget's terms, which merchants and tokens both have.

use maud::{Markup, html};
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_wallet::{Budget, BudgetTerms, Spender};

use crate::context::Context;
use crate::form::{Form, form};

pub(super) fn fields() -> Markup {
    html! {
        label.field { "Most per item" input name="per_item" required inputmode="decimal" placeholder="0.50"; }
        label.field { "Most per day" input name="per_day" required inputmode="decimal" placeholder="2.00"; }
    }
}

pub(super) fn best_price_box() -> Markup {
    html! {
        label.check {
            input type="checkbox" name="best_price_only" value="yes" checked;
            span { "Refuse a program any price that a card of mine would beat" }
        }
    }
}

pub(super) fn terms(form: &Form) -> Result<BudgetTerms, Invalid> {
    Ok(BudgetTerms {
        per_item: form.required("per_item")?,
        per_day: form.required("per_day")?,
        best_price_only: form.get("best_price_only").is_some(),
    })
}

pub(super) fn table(context: &Context, budgets: &[Budget]) -> Markup {
    html! {
        @if !budgets.is_empty() {
            table {
                tr { th { "For" } th.amount { "Per item" } th.amount { "Per day" } th.amount { "Spent" } }
                @for budget in budgets {
                    tr {
                        td {
                            @match &budget.spender { Spender::Merchant(name) => (name), Spender::Token(name) => (name) }
                            (form(context, "/wallet/budgets/remove", &html! {
                                input type="hidden" name="spender" value=(to_json_text(&budget.spender));
                                button.link aria-label={ "Remove the " (budget.spender) } { "Remove" }
                            }))
                        }
                        td.amount { (budget.per_item) } td.amount { (budget.per_day) } td.amount { (budget.spent) }
                    }
                }
            }
        }
    }
}
