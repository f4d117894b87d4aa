//! `obol wallet device`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_protocol::device::DeviceState;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::text::Text;
use obol_wallet::Pin;

use super::banking::OnAccount;
use super::location::{Location, Password};
use crate::bank::print_devices;
use crate::terminal::{new_password, print, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Enrol this machine with a PIN; prints the device's id
    #[command(after_help = "Example:\n  obol wallet device enrol --above 5 --label laptop")]
    Enrol {
        /// Need the PIN for any price above this; only the bank can raise it or turn it off
        #[arg(long, value_name = "AMOUNT")]
        above: Option<Money>,
        /// Your name for this machine
        #[arg(long, default_value = "my computer")]
        label: Text,
        /// The account, if not the wallet's default
        #[arg(long)]
        account: Option<Account>,
        /// A file whose first line is the PIN
        #[arg(long, value_name = "FILE")]
        pin_file: Option<PathBuf>,
        #[command(flatten)]
        password: Password,
    },
    /// List your devices, with their histories
    List(OnAccount),
}

impl Command {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Enrol { above, label, account, pin_file, password } => {
                let wallet = location.unlock(&password).await?;
                let pin = Pin::new(&new_password(pin_file.as_deref(), "a PIN", "--pin-file")?)?;
                let account = &wallet.accounts().named_or_default(account.as_ref()).await;
                let enrolled = wallet.devices().enrol(account, &pin, label, above).await?;
                tell(format_args!(
                    "Above {}, {account} pays only with a PIN on an enrolled machine.",
                    enrolled.above
                ));
                if enrolled.device.state == DeviceState::Pending {
                    tell(
                        "This device cannot pay until the bank approves it. Tell the bank its id:",
                    );
                }
                print(enrolled.device.id)
            }
            Self::List(OnAccount { account, password, json }) => {
                let wallet = location.unlock(&password).await?;
                print_devices(
                    &wallet
                        .devices()
                        .list(&wallet.accounts().named_or_default(account.as_ref()).await)
                        .await?,
                    json,
                )
            }
        }
    }
}
