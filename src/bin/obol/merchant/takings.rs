//! `obol merchant sales` and `obol merchant refund`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Subcommand;
use jiff::civil::Date;
use obol_daemon::Config;
use obol_daemon::MerchantConfig;
use obol_protocol::payment::{SalesPage, SalesRequest};
use obol_transport::{Client, Clock};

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
                let (client, MerchantConfig { bank, account, .. }) = connect(&config)?;
                let from = from.map(start_of).transpose()?;
                let before = to.map(end_of).transpose()?;
                let mut request = SalesRequest { account, from, before, after: None };
                let mut rows = Vec::new();
                loop {
                    let page = client.call(&bank, &request).await?;
                    rows.extend(sale_rows(&page));
                    match page.next > request.after {
                        true => request.after = page.next,
                        false => return print_records(json, SALE_COLUMNS, rows),
                    }
                }
            }
            Self::Refund { config, refund } => {
                let (client, merchant) = connect(&config)?;
                let json = refund.json;
                report_refund(&client.call(&merchant.bank, &refund.into_request()).await?, json)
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

/// A client that calls in the merchant's name. The merchant's daemon need not be running.
fn connect(path: &Path) -> Result<(Client, MerchantConfig)> {
    let config = Config::load(path)?;
    let missing = || format!("{}: it has no [merchant] section", path.display());
    let merchant = config.merchant.clone().with_context(missing)?;
    let identity = config.load_identity()?.into();
    let trust = config.load_trust()?.into();
    Ok((Client::new(identity, trust, config.limits.clone(), Clock::system(), None), merchant))
}
