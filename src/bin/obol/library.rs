//! `obol library`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Subcommand;
use obol_wallet::{Item, ItemId, ListRange};
use serde_json::json;

use crate::output::Output;
use crate::terminal::{print_json, print_table, tell};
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
        /// A file whose first line is the passport's password, if it is bound to its owner
        #[arg(long, visible_alias = "passport-password-file", value_name = "FILE")]
        password_file: Option<PathBuf>,
    },
    /// Copy your user-bound passport and its items, still encrypted, to a new folder
    #[command(after_help = "Example:\n  obol library export /media/stick/library")]
    Export {
        /// The folder
        folder: PathBuf,
    },
    /// Take in an exported library
    Import {
        /// The folder that obol library export wrote
        folder: PathBuf,
    },
    /// Get the keys of paid items from the bank again, when their passport is gone for good
    Rekey(Password),
}

impl Command {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        let wallet = location.open().await?;
        match self {
            Self::List { json: true } => {
                let describe = |item: &Item| {
                    Ok(json!({
                        "id": item.id,
                        "url": item.listing.url,
                        "file": wallet.library().ciphertext_path(item).to_string_lossy(),
                        "title": item.listing.title(),
                        "description": item.listing.description,
                        "media_type": item.listing.media_type,
                        "size_bytes": item.listing.size_bytes,
                        "price": item.price,
                        "currency": item.currency,
                        "order": item.order,
                        "acquired": item.acquired.to_string(),
                        "passport": wallet.library().passport_of(item)?,
                        "view_only": item.listing.view_only,
                    }))
                };
                print_json(
                    &wallet
                        .library()
                        .list(ListRange::ALL)
                        .await?
                        .iter()
                        .map(describe)
                        .collect::<Result<Vec<_>>>()?,
                )
            }
            Self::List { json: false } => {
                let rows = wallet.library().list(ListRange::ALL).await?.into_iter().map(|item| {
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
            Self::Open { id, output, password_file } => {
                Output::prepare(output.as_deref())?
                    .write(&wallet, &wallet.library().item(id).await?, password_file.as_deref())
                    .await
            }
            Self::Export { folder } => {
                let (exported, left) = wallet.transfers().export(&folder).await?;
                tell(format_args!(
                    "Exported your passport and its items ({exported}), still encrypted."
                ));
                if left > 0 {
                    tell(format_args!(
                        "note: other passports have more items ({left}); obol passport add brings them in"
                    ));
                }
                Ok(())
            }
            Self::Import { folder } => {
                tell(format_args!(
                    "Imported the passport and its new items ({}).",
                    wallet.transfers().import(&folder).await?
                ));
                Ok(())
            }
            Self::Rekey(password) => {
                let (rekeyed, left) = location.unlock(&password).await?.transfers().rekey().await?;
                tell(format_args!("The bank gave keys again ({rekeyed})."));
                ensure!(
                    left == 0,
                    "some items ({left}) did not go through this wallet's bank; fetch them again with obol get"
                );
                Ok(())
            }
        }
    }
}
