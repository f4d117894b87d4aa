//! Setting what the bank owes beside what its statements and Stripe say that it holds.

mod figures;

use std::fmt;

use obol_protocol::money::{Currency, Money};
use obol_protocol::time::Time;
use serde::{Serialize, Serializer};

use self::figures::Figures;
use super::cards::AtStripe;
use crate::Error;
use crate::store::Store;

/// An amount that may be negative, in millionths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signed(i128);

/// One figure of the report.
#[derive(Debug, Serialize)]
pub struct Line {
    /// Its name, for programs.
    pub name: &'static str,
    /// The same in words.
    pub text: &'static str,
    /// How much.
    pub amount: Signed,
}

/// Some lines and their sum. Lines of zero are left out.
#[derive(Debug, Serialize)]
pub struct Part {
    /// The sum.
    pub total: Signed,
    /// What it is made of.
    pub lines: Vec<Line>,
}

/// The report.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Reconciliation {
    /// The currency of every amount.
    pub currency: Currency,
    /// What the books say that the bank should hold.
    pub owed: Part,
    /// What its statements and Stripe say that it does hold.
    pub held: Part,
    /// Held less owed, by cause.
    pub difference: Part,
    /// What no cause accounts for. It is zero unless the books are damaged.
    pub unexplained: Signed,
    /// What the figures rest on, and what they leave out.
    pub notes: Vec<String>,
}

/// Makes the report. It changes nothing.
pub struct Reconciler {
    store: Store,
    currency: Currency,
}

impl Reconciler {
    pub(super) fn new(store: Store, currency: Currency) -> Self {
        Self { store, currency }
    }

    /// `stripe` is what Stripe has just said, if the bank takes cards.
    pub async fn report(
        &self,
        stripe: Option<&AtStripe>,
        now: Time,
    ) -> Result<Reconciliation, Error> {
        let mut snapshot = self.store.snapshot().await?;
        let figures = Figures::read(&mut snapshot, &self.currency, now).await?;
        let owed = owed(&figures);
        let held = Part::of([
            ("real_account", "In the real account, by its statements", figures.in_real_account),
            ("stripe", "At Stripe", stripe.map_or(0, |stripe| stripe.balance.into())),
        ]);
        let difference = held.total.0 - owed.total.0;
        let causes = causes(&figures, stripe);
        Ok(Reconciliation {
            currency: self.currency.clone(),
            owed,
            held,
            unexplained: Signed(difference - causes.total.0),
            difference: Part { total: Signed(difference), ..causes },
            notes: notes(&figures, stripe),
        })
    }
}

fn owed(figures: &Figures) -> Part {
    Part::of([
        ("accounts", "In customers' accounts", figures.in_accounts),
        ("fees", "The bank's own fees, not yet paid out", figures.in_fees),
        ("unmatched", "Transfers that wait for a clerk", figures.shown("waiting", "in")),
    ])
}

fn causes(figures: &Figures, stripe: Option<&AtStripe>) -> Part {
    let moved = |kind| figures.moved(kind);
    let foreign_in = figures.converted("deposited");
    let by_hand = moved("deposit") - figures.shown("deposited", "in") - foreign_in;
    let set_aside = figures.shown("set_aside", "in") - figures.shown("set_aside", "out");
    let card_shortfalls = figures.shortfall("card_refund") + figures.shortfall("card_chargeback");
    let debts = figures.shortfall("reversal") + card_shortfalls - moved("repayment");
    let by_card = moved("card") - moved("card_refund") - moved("card_chargeback") - card_shortfalls;
    let at_stripe = |figure: fn(&AtStripe) -> i64| stripe.map_or(0, |it| i128::from(figure(it)));
    let stripe_fees = at_stripe(|stripe| stripe.fees);
    let stripe_payouts = at_stripe(|stripe| stripe.payouts);
    let other_at_stripe =
        at_stripe(|stripe| stripe.balance) + stripe_fees + stripe_payouts - by_card;
    Part::of([
        (
            "not_in_entries",
            "A balance that no imported entry shows: an opening balance, or a missing statement",
            figures.in_real_account - figures.net_of_entries(),
        ),
        ("by_hand", "Deposits that were made by hand, and are on no imported statement", -by_hand),
        ("vouchers", "Vouchers that were redeemed", -moved("voucher")),
        ("starting_balances", "Starting balances that were given", -moved("welcome")),
        ("debts", "Money that was taken back after it had been spent", -debts),
        ("reversals_waiting", "Reversals that wait for a clerk", -figures.shown("waiting", "out")),
        (
            "converted",
            "Entries in other currencies, at the worth that a clerk gave them",
            figures.converted("taken_back") - foreign_in,
        ),
        (
            "payouts_not_shown",
            "Payouts and withdrawals that no statement shows by their id",
            moved("payout") - figures.payouts_shown,
        ),
        (
            "other_money_out",
            "Other money out on statements",
            figures.payouts_shown - figures.shown("paid", "out"),
        ),
        (
            "returns",
            "Payouts that were booked back, and fees refunded after their payout",
            -moved("return"),
        ),
        ("set_aside", "Entries that were set aside as no customer's", set_aside),
        ("stripe_fees", "Stripe's fees", -stripe_fees),
        ("stripe_payouts", "Stripe's payouts to the real account", -stripe_payouts),
        (
            "stripe_other",
            "Other money at Stripe, less card payments that it does not show",
            other_at_stripe,
        ),
    ])
}

fn notes(figures: &Figures, stripe: Option<&AtStripe>) -> Vec<String> {
    let mut notes = vec![match &figures.balance_day {
        Some(day) => format!("The real account is its balance of {day}, with any later entries."),
        None => "No statement has given a balance, so the real account is the sum of the entries."
            .into(),
    }];
    for other in &figures.other_real_accounts {
        notes.push(format!("An earlier balance, of {other}, is left out."));
    }
    for currency in stripe.iter().flat_map(|stripe| &stripe.other_currencies) {
        notes.push(format!("What Stripe holds in {currency} is left out."));
    }
    if figures.foreign_waiting > 0 {
        let count = figures.foreign_waiting;
        notes.push(format!(
            "Entries in other currencies that wait for a clerk, and are left out: {count}."
        ));
    }
    if !figures.open_vouchers.is_zero() {
        let worth = figures.open_vouchers;
        notes.push(format!("Vouchers for {worth} can still be redeemed, and are not yet owed."));
    }
    notes
}

impl Part {
    fn of<const N: usize>(lines: [(&'static str, &'static str, i128); N]) -> Self {
        let total = Signed(lines.iter().map(|(_, _, amount)| amount).sum());
        let lines = lines.into_iter().filter(|(_, _, amount)| *amount != 0);
        let line = |(name, text, amount)| Line { name, text, amount: Signed(amount) };
        Self { total, lines: lines.map(line).collect() }
    }
}

impl Signed {
    /// Whether it is zero.
    pub fn is_zero(self) -> bool {
        self.0 == 0
    }
}

impl fmt::Display for Signed {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let unit = Money::ONE.millionths().unsigned_abs().into();
        let size = self.0.unsigned_abs();
        let fraction = format!("{:06}", size.rem_euclid(unit));
        out.pad(&format!("{sign}{}.{:0<2}", size.div_euclid(unit), fraction.trim_end_matches('0')))
    }
}

impl Serialize for Signed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
