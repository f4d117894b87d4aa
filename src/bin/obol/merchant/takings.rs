//! `obol merchant sales` and `obol merchant refund`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Subcommand;
use jiff::civil::Date;
use obol_daemon::Config;
use obol_daemon::merchant::Takings;
use obol_protocol::payment::SalesPage;
use obol_transport::Clock;

use crate::bank::{RefundArguments, end_of, report_refund, start_of};
use crate::terminal::{cell, print_records};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Export the bank's record of the merchant's sales as CSV, the oldest first
    #[command(after_help = "Example:\n  \
        obol merchant sales shop.toml --from 2030-01-01 --to 2030-01-31 > january.csv")]
    Sales {
        /// The merchant's configuration
        config: PathBuf,
        /// The first day, in UTC
        #[arg(long, value_name = "DATE")]
        from: Option<Date>,
        /// The last day, in UTC
        #[arg(long, value_name = "DATE")]
        to: Option<Date>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Give a buyer back some or all of what she paid
    #[command(after_help = "Example:\n  \
        obol merchant refund shop.toml 5f0c2e7a91d84b36a0c4d1e8f7b29a63 --amount 0.20 --ref ticket-88")]
    Refund {
        /// The merchant's configuration
        config: PathBuf,
        #[command(flatten)]
        refund: RefundArguments,
    },
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Sales { config, from, to, json } => {
                let takings = open(&config)?;
                let from = from.map(start_of).transpose()?;
                let before = to.map(end_of).transpose()?;
                let pages = takings.sales(from, before).await?;
                print_records(json, SALE_COLUMNS, pages.iter().flat_map(sale_rows))
            }
            Self::Refund { config, refund } => {
                let takings = open(&config)?;
                let json = refund.json;
                report_refund(&takings.refund(&refund.into_request()).await?, json)
            }
        }
    }
}

const SALE_COLUMNS: [&str; 11] = [
    "time",
    "order",
    "buyer",
    "product",
    "price",
    "fee",
    "refunded",
    "net",
    "currency",
    "held_until",
    "dispute",
];

fn sale_rows(page: &SalesPage) -> impl Iterator<Item = [String; 11]> {
    page.sales.iter().map(|sale| {
        [
            sale.time.to_string(),
            sale.order.to_string(),
            sale.buyer.to_string(),
            sale.product.to_string(),
            sale.price.to_string(),
            sale.fee.to_string(),
            sale.refunded.to_string(),
            sale.net().to_string(),
            page.currency.to_string(),
            cell(sale.held_until),
            cell(sale.dispute.as_ref()),
        ]
    })
}

fn open(config: &Path) -> Result<Takings> {
    Ok(Takings::open(&Config::load(config)?, Clock::system())?)
}
