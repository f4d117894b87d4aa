//! `obol wallet init`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_protocol::trust::Identity;
use obol_transport::Clock;
use obol_transport::files::{self, InFile};
use obol_wallet::{Setup, Wallet};

use super::{Location, Password};
use crate::terminal::{self, tell};

/// Make a wallet from a certificate; it contacts nobody
#[derive(Args)]
#[command(after_help = "Example:\n  \
    obol wallet init --cert alice.pem --key alice.key --trust anchor.pem --bank https://bank.example.org --account alice")]
pub(crate) struct Init {
    /// Your certificate, with any intermediates
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
    /// Your private key, if it is not in the same file
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    password: Password,
    /// The CAs that may name servers; repeat for several
    #[arg(long, value_name = "FILE", required = true)]
    trust: Vec<PathBuf>,
    /// Your bank
    #[arg(long, value_name = "URL")]
    bank: ServerUrl,
    /// The account that pays unless you choose another
    #[arg(long)]
    account: Account,
}

impl Init {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        let key_path = self.key.as_ref().unwrap_or(&self.cert);
        let certificates = files::read_certificates(&self.cert)?;
        let (key, password) = match files::read_key(key_path, None) {
            Err(error) if error.needs_password() => {
                let Some(password) =
                    terminal::password(self.password.file(), "The key's password: ")?
                else {
                    bail!("{error}\n  give it with --password-file");
                };
                (files::read_key(key_path, Some(&password))?, Some(password))
            }
            Err(error) if self.key.is_none() => {
                bail!("{error}\n  if the key is in another file, name that with --key")
            }
            key => (key?, None),
        };
        let identity = Identity::person(&certificates, key).in_file(&self.cert)?;
        let anchors: Vec<_> = self
            .trust
            .iter()
            .map(|path| files::read_certificates(path))
            .collect::<Result<_, _>>()?;
        let (clock, ends) = (Clock::system(), identity.not_after());
        let setup = Setup {
            identity,
            password,
            anchors: anchors.concat(),
            bank: self.bank,
            account: self.account,
        };
        let wallet = Wallet::init(&location.directory()?, setup, clock.clone()).await?;
        tell(format_args!(
            "Made a wallet for {} in {}.",
            wallet.owner(),
            wallet.directory().display()
        ));
        if wallet.is_locked() {
            tell("Its key stays encrypted under the same password.");
        }
        if ends <= clock.now() {
            tell(format_args!(
                "warning: the certificate expired at {ends}, so servers will refuse it"
            ));
        }
        Ok(())
    }
}
