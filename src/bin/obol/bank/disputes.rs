//! The `obol bank` commands for disputes and refunds.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::bank::{RuledDispute, VerifiedEvidence, arbitrators_trust, verify_evidence};
use obol_protocol::money::Money;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::payment::{OrderId, Refund, RefundRequest, Ruling};
use obol_transport::files::{self, Access};

use super::{now, open};
use crate::terminal::{cell, print, print_json, print_records, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Export the disputes that have been ruled on as CSV
    #[command(after_help = "Example:\n  obol bank disputes bank.toml")]
    Disputes {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Check an evidence file, with no bank and no network
    #[command(after_help = "Example:\n  \
        obol bank verify-evidence case.evidence --anchor anchor.pem -o goods.pdf")]
    VerifyEvidence {
        /// The evidence file
        file: PathBuf,
        /// The CA of the bank, the buyer and the merchant; repeat for several
        #[arg(long = "anchor", value_name = "FILE", required = true)]
        anchors: Vec<PathBuf>,
        /// A new file for the goods as they were delivered
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Refund a merchant's sale, as an arbitrator has decided
    #[command(after_help = "Example:\n  \
        obol bank refund bank.toml 5f0c2e7a91d84b36a0c4d1e8f7b29a63 --merchant shop.example.org --ref case-4")]
    Refund {
        /// The bank's configuration
        config: PathBuf,
        /// Who made the sale
        #[arg(long, value_name = "NAME")]
        merchant: ServerName,
        #[command(flatten)]
        refund: RefundArguments,
    },
}

#[derive(Args)]
pub(crate) struct RefundArguments {
    /// The order's id
    order: OrderId,
    /// How much [default: all that has not been refunded]
    #[arg(long, allow_negative_numbers = true)]
    amount: Option<Money>,
    /// What identifies this refund, on the buyer's statement too; the same one again changes nothing
    #[arg(long = "ref", value_name = "REF")]
    reference: String,
    /// The buyer, if several paid under this id
    #[arg(long, value_name = "NAME")]
    buyer: Option<Name>,
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl RefundArguments {
    pub(crate) fn into_request(self) -> RefundRequest {
        let Self { order, amount, reference, buyer, .. } = self;
        RefundRequest { order, buyer, amount, reference }
    }
}

impl Command {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Disputes { config, json } => print_records(
                json,
                ["order", "merchant", "buyer", "price", "refunded", "ruling", "file"],
                open(&config).await?.sales.disputes().await?.into_iter().map(dispute_row),
            ),
            Self::VerifyEvidence { file, anchors, output, json } => {
                print_proof(&verify(&file, &anchors, output.as_deref())?, json)
            }
            Self::Refund { config, merchant, refund } => {
                let json = refund.json;
                let request = refund.into_request();
                let books = open(&config).await?;
                report_refund(
                    &books.refunds.by_operator(&merchant.into(), &request, now()).await?,
                    json,
                )
            }
        }
    }
}

pub(crate) fn report_refund(refund: &Refund, json: bool) -> Result<()> {
    let Refund { buyer, amount, remaining, currency, is_new } = refund;
    let what = if *is_new { "Refunded" } else { "That refund was already made:" };
    tell(format_args!("{what} {amount} {currency} to {buyer}. {remaining} of the price is left."));
    if json { print_json(refund) } else { Ok(()) }
}

fn dispute_row(RuledDispute { merchant, sale, ruling, .. }: RuledDispute) -> [String; 7] {
    let file = match ruling {
        Ruling::Evidence { file } => Some(file),
        Ruling::Refunded => None,
    };
    [
        sale.order.to_string(),
        merchant.to_string(),
        sale.buyer.to_string(),
        sale.price.to_string(),
        sale.refunded.to_string(),
        cell(sale.dispute),
        cell(file),
    ]
}

fn verify(
    file: &Path,
    anchor_files: &[PathBuf],
    output: Option<&Path>,
) -> Result<VerifiedEvidence> {
    let trust = arbitrators_trust(anchor_files)?;
    let Some(output) = output else {
        return Ok(verify_evidence(file, &trust, &mut std::io::sink())?);
    };
    anyhow::ensure!(!output.exists(), "{}: it exists; give -o a new name", output.display());
    let mut staged = files::stage(output, Access::Private)?;
    let proof = verify_evidence(file, &trust, &mut staged)?;
    files::commit(staged, output)?;
    Ok(proof)
}

fn print_proof(
    VerifiedEvidence { evidence, order, .. }: &VerifiedEvidence,
    json: bool,
) -> Result<()> {
    tell("The buyer signed for exactly these goods, the merchant endorsed them, and they decrypt.");
    let facts = [
        ("order", order.id.to_string()),
        ("buyer", order.buyer.to_string()),
        ("merchant", order.merchant.to_string()),
        ("bank", order.bank.to_string()),
        ("product", order.product.to_string()),
        ("price", order.price.to_string()),
        ("refunded", evidence.refunded.to_string()),
        ("currency", order.currency.to_string()),
        ("paid", evidence.paid.to_string()),
        ("disputed", evidence.disputed.to_string()),
        ("complaint", cell(evidence.complaint.as_ref())),
    ];
    match json {
        true => print_json(&std::collections::BTreeMap::from(facts)),
        false => facts.iter().try_for_each(|(name, fact)| print(format_args!("{name:11}{fact}"))),
    }
}
