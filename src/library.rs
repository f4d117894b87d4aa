//! `obol library`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_wallet::{Item, ItemId, Page};
use serde_json::json;

use crate::output::Output;
use crate::terminal::{print_json, print_table};
use crate::wallet::{Location, Password};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List the library, the newest first
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Decrypt an item; it needs no network
    #[command(after_help = "Example:\n  obol library open 3f9a0c21d47be608 -o paper.pdf")]
    Open {
        /// The item, from obol library list
        id: ItemId,
        /// Where to write it [default: stdout]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        password: Password,
    },
}

impl Command {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        let wallet = location.open().await?;
        match self {
            Self::List { json: true } => {
                let describe = |item: &Item| {
                    json!({
                        "id": item.id,
                        "url": item.listing.url,
                        "file": wallet.ciphertext_path(item).to_string_lossy(),
                        "description": item.listing.description,
                        "media_type": item.listing.media_type,
                        "size_bytes": item.listing.size_bytes,
                        "price": item.price,
                        "currency": item.currency,
                        "order": item.order,
                        "acquired": item.acquired.to_string(),
                    })
                };
                print_json(
                    &wallet.library(Page::ALL).await?.iter().map(describe).collect::<Vec<_>>(),
                )
            }
            Self::List { json: false } => {
                let rows = wallet.library(Page::ALL).await?.into_iter().map(|item| {
                    let price = item.price.with(item.currency.as_ref());
                    [
                        item.id.to_string(),
                        item.acquired.to_string(),
                        price,
                        item.listing.url.to_string(),
                    ]
                });
                print_table(["ID", "ACQUIRED", "PRICE", "URL"], rows)
            }
            // The library's keys do not depend on the identity key, so its password is not needed.
            Self::Open { id, output, password: _ } => {
                Output::prepare(output.as_deref())?.write(&wallet, &wallet.item(id).await?).await
            }
        }
    }
}
