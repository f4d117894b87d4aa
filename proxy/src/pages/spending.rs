//! The chart of her spending, by month and merchant.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use maud::{Markup, html};
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use obol_wallet::{Error, Expense, Wallet};

const MONTHS: usize = 6;
/// The style sheet has this many colours, and grey for the other merchants together.
const NAMED_MERCHANTS: usize = 4;
/// Longer than the months that are shown, in any time zone.
const LOOK_BACK_SECONDS: i64 = (MONTHS as i64 * 31 + 2) * 86_400;

/// What was spent in one currency. Currencies are never added together.
struct Chart {
    currency: Currency,
    /// The merchants that were paid most, and then any others as one.
    merchants: Vec<String>,
    /// The newest first, back to the first in which anything was spent.
    months: Vec<Month>,
}

struct Month {
    first_day: Date,
    /// In the order of the chart's merchants.
    amounts: Vec<Money>,
}

pub(super) async fn section(wallet: &Wallet) -> Result<Markup, Error> {
    let now = wallet.clock().now();
    let since = Time::from_unix(now.unix() - LOOK_BACK_SECONDS);
    let expenses = wallet.orders().spent_since(since).await?;
    let charts = charts(&expenses, now, &TimeZone::system());
    Ok(html! {
        @if charts.is_empty() {
            p.empty { "You have spent nothing in the last six months." }
        } @else {
            @for chart in &charts { div.card { (chart.bars()) (chart.table()) } }
            p.aside {
                "These are this wallet's payments in the last six months. A refund that you won in a dispute is taken off. "
                "One that a merchant gave is not: your statement shows those."
            }
        }
    })
}

fn charts(expenses: &[Expense], now: Time, zone: &TimeZone) -> Vec<Chart> {
    let month_of =
        |time: Time| time.timestamp().to_zoned_datetime(zone.clone()).date().first_of_month();
    let months: Vec<Date> = month_of(now).series(-1.month()).take(MONTHS).collect();
    let mut by_currency = BTreeMap::<&str, Vec<(usize, &Expense)>>::new();
    for expense in expenses {
        let month = month_of(expense.time);
        if let Some(row) = months.iter().position(|shown| *shown == month) {
            by_currency.entry(expense.currency.as_str()).or_default().push((row, expense));
        }
    }
    by_currency.values().filter_map(|expenses| Chart::new(&months, expenses)).collect()
}

impl Chart {
    /// Each expense comes with the place of its month in `months`.
    fn new(months: &[Date], expenses: &[(usize, &Expense)]) -> Option<Self> {
        let mut totals = BTreeMap::<&ServerName, Money>::new();
        for (_, expense) in expenses {
            let total = totals.entry(&expense.merchant).or_default();
            *total = add(*total, expense.amount);
        }
        let mut named: Vec<_> = totals.keys().copied().collect();
        named.sort_by_key(|merchant| Reverse(totals[merchant]));
        named.truncate(NAMED_MERCHANTS);
        let mut merchants: Vec<_> = named.iter().map(ToString::to_string).collect();
        if totals.len() > named.len() {
            merchants.push("Other merchants".into());
        }

        let oldest = expenses.iter().map(|(row, _)| *row).max()?;
        let empty =
            |day: &Date| Month { first_day: *day, amounts: vec![Money::ZERO; merchants.len()] };
        let mut months: Vec<_> = months[..=oldest].iter().map(empty).collect();
        for (row, expense) in expenses {
            let column = named.iter().position(|name| **name == expense.merchant);
            let amount = &mut months[*row].amounts[column.unwrap_or(named.len())];
            *amount = add(*amount, expense.amount);
        }
        Some(Self { currency: expenses.first()?.1.currency.clone(), merchants, months })
    }

    /// Screen readers get the table in its place.
    fn bars(&self) -> Markup {
        let longest = self.months.iter().map(Month::total).max().unwrap_or_default();
        let percent = |amount: Money| {
            format!("{:.2}%", 100.0 * amount.millionths() as f64 / longest.millionths() as f64)
        };
        html! {
            div.chart aria-hidden="true" {
                @for month in &self.months {
                    span.aside { (month.name()) }
                    svg {
                        @for (at, amount) in month.spent() {
                            rect class={ "series-" (at) } x=(percent(sum(&month.amounts[..at]))) width=(percent(amount)) height="100%" {}
                        }
                    }
                    strong { (month.total().with(Some(&self.currency))) }
                }
            }
        }
    }

    /// It is the chart's key too.
    fn table(&self) -> Markup {
        html! {
            table.figures {
                caption { "Spending in " (self.currency) ", by month and merchant" }
                thead { tr { th scope="col" { "Month" } th scope="col" { "Merchant" } th.amount scope="col" { (self.currency) } } }
                @for month in self.months.iter().filter(|month| !month.total().is_zero()) {
                    tbody {
                        @for (row, (at, amount)) in month.spent().enumerate() {
                            tr {
                                @if row == 0 { th scope="rowgroup" rowspan=(month.spent().count()) { (month.name()) } }
                                td { span class={ "swatch series-" (at) } {} (self.merchants[at]) }
                                td.amount { (amount) }
                            }
                        }
                    }
                }
            }
        }
    }
}

impl Month {
    fn name(&self) -> String {
        self.first_day.strftime("%b %Y").to_string()
    }

    fn total(&self) -> Money {
        sum(&self.amounts)
    }

    /// Each merchant that was paid anything, by its place in the chart.
    fn spent(&self) -> impl Iterator<Item = (usize, Money)> {
        self.amounts.iter().copied().enumerate().filter(|(_, amount)| !amount.is_zero())
    }
}

fn sum(amounts: &[Money]) -> Money {
    amounts.iter().copied().fold(Money::ZERO, add)
}

fn add(total: Money, amount: Money) -> Money {
    total.checked_add(amount).unwrap_or(Money::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Time {
        Time::from_unix(text.parse::<jiff::Timestamp>().unwrap().as_second())
    }

    fn expense(at: &str, merchant: &str, amount: &str, currency: &str) -> Expense {
        Expense {
            time: time(at),
            merchant: merchant.parse().unwrap(),
            currency: currency.parse().unwrap(),
            amount: amount.parse().unwrap(),
        }
    }

    fn rows(chart: &Chart) -> Vec<String> {
        let row = |month: &Month| {
            let amounts: Vec<_> = month.amounts.iter().map(Money::to_string).collect();
            format!("{}: {}", month.name(), amounts.join(" "))
        };
        chart.months.iter().map(row).collect()
    }

    #[test]
    fn months_follow_her_clock_and_currencies_stay_apart() {
        let expenses = [
            expense("2027-01-31T23:30:00Z", "a.example", "1", "USD"),
            expense("2027-02-02T12:00:00Z", "a.example", "0.25", "USD"),
            expense("2026-12-15T12:00:00Z", "b.example", "2", "USD"),
            expense("2026-08-31T12:00:00Z", "b.example", "50", "USD"),
            expense("2027-02-03T12:00:00Z", "a.example", "7", "EUR"),
        ];
        let zone = TimeZone::fixed(jiff::tz::offset(1));
        let charts = charts(&expenses, time("2027-02-10T00:00:00Z"), &zone);
        let [euros, dollars] = &charts[..] else { panic!("there are two currencies") };
        assert_eq!(rows(euros), ["Feb 2027: 7.00"]);
        assert_eq!(dollars.merchants, ["b.example", "a.example"]);
        assert_eq!(
            rows(dollars),
            ["Feb 2027: 0.00 1.25", "Jan 2027: 0.00 0.00", "Dec 2026: 2.00 0.00"]
        );
        assert!(dollars.bars().into_string().contains(r#"x="0.00%" width="62.50%""#));
    }

    #[test]
    fn the_smaller_merchants_are_counted_together() {
        let now = "2027-02-10T00:00:00Z";
        let paid = |n: u8| expense(now, &format!("m{n}.example"), &n.to_string(), "USD");
        let charts = charts(&Vec::from_iter((1..=6).map(paid)), time(now), &TimeZone::UTC);
        assert_eq!(charts[0].merchants[3..], ["m3.example", "Other merchants"]);
        assert_eq!(rows(&charts[0]), ["Feb 2027: 6.00 5.00 4.00 3.00 3.00"]);
    }
}
