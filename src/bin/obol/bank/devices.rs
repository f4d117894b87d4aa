//! `obol bank device`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_protocol::device::Device;
use obol_protocol::encoding::to_word;
use obol_protocol::money::Money;
use serde_json::json;

use super::accounts::AccountArguments;
use super::{now, open};
use crate::terminal::{print, print_json, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make an account need a PIN and an enrolled machine above an amount
    #[command(after_help = "Example:\n  obol bank device require bank.toml alice --above 5")]
    Require {
        #[command(flatten)]
        target: AccountArguments,
        /// The highest price that needs neither
        #[arg(long, value_name = "AMOUNT", required_unless_present = "off")]
        above: Option<Money>,
        /// Turn the requirement off
        #[arg(long, conflicts_with = "above")]
        off: bool,
    },
    /// List an account's devices, with their histories
    List {
        #[command(flatten)]
        target: AccountArguments,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Approve a new or changed device, or unlock one; first make sure that its owner asked
    Approve(DeviceArguments),
    /// Remove a device for good
    Remove(DeviceArguments),
}

#[derive(Args)]
pub(crate) struct DeviceArguments {
    /// The bank's configuration
    config: PathBuf,
    /// The device, from obol bank device list
    id: String,
}

impl Command {
    pub(super) async fn run(self) -> Result<()> {
        let changed = match self {
            Self::Require { target: AccountArguments { config, account }, above, .. } => {
                open(&config).await?.devices.require(&account, above).await?;
                tell(above.map_or(format!("{account} needs no PIN."), |above| {
                    format!("{account} needs a PIN above {above}.")
                }));
                return Ok(());
            }
            Self::List { target: AccountArguments { config, account }, json } => {
                return print_devices(&open(&config).await?.devices.list(&account).await?, json);
            }
            Self::Approve(DeviceArguments { config, id }) => {
                open(&config).await?.devices.approve(&id, now()).await?
            }
            Self::Remove(DeviceArguments { config, id }) => {
                open(&config).await?.devices.remove(&id, now()).await?
            }
        };
        tell(format_args!(
            "\"{}\" of {} is {}.",
            changed.label,
            changed.holder,
            to_word(&changed.state)
        ));
        Ok(())
    }
}

pub(crate) fn print_devices(devices: &[Device], json: bool) -> Result<()> {
    if json {
        let describe = |Device { id, holder, label, state, history }: &Device| {
            let history: Vec<_> = history
                .iter()
                .map(|line| json!({ "time": line.time.to_string(), "event": line.event }))
                .collect();
            json!({ "id": id, "holder": holder, "label": label, "state": state, "history": history })
        };
        return print_json(&devices.iter().map(describe).collect::<Vec<_>>());
    }
    for Device { id, holder, label, state, history } in devices {
        print(format_args!("{id}  {}  {holder}  {label}", to_word(state)))?;
        history
            .iter()
            .try_for_each(|line| print(format_args!("    {}  {}", line.time, line.event)))?;
    }
    Ok(())
}
