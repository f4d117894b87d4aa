//! `obol bank reconcile`.

use std::path::Path;

use anyhow::{Result, bail};
use obol_daemon::bank::reconciliation::{Part, Reconciliation};

use super::{now, open};
use crate::terminal::{harmless, print, print_json};

pub(super) async fn run(config: &Path, json: bool) -> Result<()> {
    let books = open(config).await?;
    let stripe = books.cards.at_stripe().await?;
    let report = books.reconciler.report(stripe.as_ref(), now()).await?;
    if json { print_json(&report) } else { print_report(&report) }?;
    if !report.unexplained.is_zero() {
        bail!("{} of the difference has no cause\n  run obol bank audit", report.unexplained);
    }
    Ok(())
}

fn print_report(report: &Reconciliation) -> Result<()> {
    let parts =
        [("Owed", &report.owed), ("Held", &report.held), ("Held less owed", &report.difference)];
    for (title, Part { total, lines }) in parts {
        print(format_args!("{total:>16}  {title}, in {}", report.currency))?;
        for line in lines {
            print(format_args!("{:>16}    {}", line.amount, line.text))?;
        }
        print("")?;
    }
    report.notes.iter().try_for_each(|note| print(harmless(note)))
}
