//! Finding and unlocking the wallet, for every command that uses one.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use obol_transport::Clock;
use obol_wallet::Wallet;

use crate::terminal::{self, tell};

#[derive(Args)]
pub(crate) struct Location {
    /// The wallet's folder [default: obol/wallet in the platform's data folder]
    #[arg(
        long,
        global = true,
        env = "OBOL_WALLET",
        value_name = "DIR",
        hide_env_values = true,
        display_order = 100
    )]
    wallet: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Password {
    /// A file whose first line is the password, if one is needed
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl Location {
    pub(crate) async fn open(&self) -> Result<Wallet> {
        Ok(Wallet::open(&self.directory()?, Clock::system()).await?)
    }

    /// Opens the wallet for a command that will call other parties.
    pub(crate) async fn unlock(&self, password: &Password) -> Result<Wallet> {
        let wallet = self.open().await?;
        password.unlock(&wallet)?;
        if let Some(notice) = wallet.owner().certificate_notice()? {
            tell(format_args!("warning: {notice}"));
        }
        Ok(wallet)
    }

    /// The wallet, if the folder holds one.
    pub(super) async fn existing(&self) -> Result<Option<Wallet>> {
        match Wallet::open(&self.directory()?, Clock::system()).await {
            Err(obol_wallet::Error::NoWallet(_)) => Ok(None),
            opened => Ok(Some(opened?)),
        }
    }

    pub(crate) fn directory(&self) -> Result<PathBuf> {
        let default = || Some(dirs::data_local_dir()?.join("obol").join("wallet"));
        self.wallet
            .clone()
            .or_else(default)
            .context("this system has no data folder; name a wallet with --wallet")
    }
}

impl Password {
    pub(crate) fn file(&self) -> Option<&Path> {
        self.password_file.as_deref()
    }

    pub(super) fn unlock(&self, wallet: &Wallet) -> Result<()> {
        if wallet.owner().is_locked() {
            let password = terminal::password(self.file(), "The wallet's password: ")?;
            wallet.owner().unlock(&password.ok_or(obol_wallet::Error::Locked)?)?;
        }
        Ok(())
    }
}
