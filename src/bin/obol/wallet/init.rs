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
#[command(after_help = "Examples:\n  \
    obol wallet init --cert alice.pem --key alice.key --trust anchor.pem --bank https://bank.example.org --account alice\n  \
    obol wallet init --cert alice.p12 --trust system --bank https://bank.example.org --account alice")]
pub(crate) struct Init {
    /// Your certificate, with any intermediates: PEM, DER, PKCS#7 or PKCS#12
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
    /// Your private key, if it is not in the same file
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    password: Password,
    /// The CAs that may name servers, or "system" for the system's roots; repeat for several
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
        let read = |password: Option<&str>| {
            files::read_identity(&self.cert, self.key.as_deref(), password)
        };
        let ((certificates, key), password) = match read(None) {
            Err(error) if error.needs_password() => {
                let Some(password) =
                    terminal::password(self.password.file(), "The key's password: ")?
                else {
                    bail!("{error}\n  give it with --password-file");
                };
                (read(Some(&password))?, Some(password))
            }
            Err(error) if self.key.is_none() && files::read_certificates(&self.cert).is_ok() => {
                bail!("{error}\n  if the key is in another file, name that with --key")
            }
            unencrypted => (unencrypted?, None),
        };
        let identity = Identity::person(&certificates, key).in_file(&self.cert)?;
        let (system, paths): (Vec<_>, Vec<_>) =
            self.trust.iter().partition(|path| path.as_os_str() == "system");
        let anchors: Vec<_> =
            paths.iter().map(|path| files::read_certificates(path)).collect::<Result<_, _>>()?;
        let (clock, ends) = (Clock::system(), identity.not_after());
        let setup = Setup {
            identity,
            password,
            anchors: anchors.concat(),
            bank: self.bank,
            account: self.account,
        };
        let directory = location.directory()?;
        let wallet = if system.is_empty() {
            Wallet::init(&directory, setup, clock.clone()).await?
        } else {
            Wallet::init_with_system_roots(&directory, setup, clock.clone()).await?
        };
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
