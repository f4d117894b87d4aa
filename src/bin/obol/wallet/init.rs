//! `obol wallet init`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use clap::error::ErrorKind::MissingRequiredArgument;
use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_protocol::trust::{Certificate, Identity};
use obol_transport::Clock;
use obol_transport::files::{self, InFile};
use obol_wallet::{Renewal, Setup, Wallet};
use zeroize::Zeroizing;

use super::location::{Location, Password};
use crate::terminal::{self, tell};

/// Make a wallet from a certificate, or renew yours; it contacts nobody
#[derive(Args)]
#[command(after_help = "Examples:\n  \
    obol wallet init --cert alice.pem --key alice.key --trust anchor.pem --bank https://bank.example.org --account alice\n  \
    obol wallet init --cert alice.p12 --trust system --bank https://bank.example.org --account alice\n  \
    obol wallet init --cert renewed.pem")]
pub(crate) struct Init {
    /// Your certificate, with any intermediates: PEM, DER, PKCS#7 or PKCS#12
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
    /// Your private key, if it is not in the same file or already in the wallet
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    password: Password,
    /// The CAs that may name servers, or "system" for the system's roots; repeat for several
    #[arg(long, value_name = "FILE")]
    trust: Vec<PathBuf>,
    /// Your bank
    #[arg(long, value_name = "URL")]
    bank: Option<ServerUrl>,
    /// The account that pays unless you choose another
    #[arg(long)]
    account: Option<Account>,
}

impl Init {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        if let Some(wallet) = location.existing().await? {
            return self.renew(&wallet).await;
        }
        let (Some(bank), Some(account), false) =
            (self.bank.clone(), self.account.clone(), self.trust.is_empty())
        else {
            let why = "a new wallet needs --trust <FILE>, --bank <URL> and --account <ACCOUNT>\n";
            clap::Error::raw(MissingRequiredArgument, why).exit();
        };
        let (identity, password) = self.read_identity()?;
        let clock = Clock::system();
        let ends = identity.not_after();
        let setup = Setup { identity, password, anchors: self.read_anchors()?, bank, account };
        let directory = location.directory()?;
        let wallet = if !self.trusts_system() {
            Wallet::init(&directory, setup, clock.clone()).await?
        } else {
            Wallet::init_with_system_roots(&directory, setup, clock.clone()).await?
        };
        tell(format_args!(
            "Made a wallet for {} in {}.",
            wallet.owner().name(),
            wallet.directory().display()
        ));
        if wallet.owner().is_locked() {
            tell("Its key stays encrypted under the same password.");
        }
        if ends <= clock.now() {
            tell(format_args!(
                "warning: the certificate expired at {ends}, so servers will refuse it"
            ));
        }
        Ok(())
    }

    async fn renew(self, wallet: &Wallet) -> Result<()> {
        let lacks_key = self.key.is_none()
            && files::read_identity(&self.cert, None, None).is_err_and(|it| !it.needs_password());
        let mut renewal = if lacks_key {
            let chain = files::read_certificates(&self.cert)?;
            self.password.unlock(wallet)?;
            let for_own_key = wallet.renewals().for_own_key(&chain);
            let advice = |cause| format!("{cause}\n  if it is for a new key, name that with --key");
            for_own_key.map_err(advice).in_file(&self.cert)?
        } else {
            let (identity, password) = self.read_identity()?;
            Renewal::with_key(identity, password.as_deref().map(String::as_str))?
        };
        if wallet.renewals().has_certificate_of(&renewal)? {
            bail!(
                "{}: it already holds wallet.json, with this very certificate",
                wallet.directory().display()
            );
        }
        renewal.anchors = self.read_anchors()?;
        renewal.adds_system_roots = self.trusts_system();
        renewal.bank = self.bank;
        renewal.account = self.account;
        wallet.renewals().renew(renewal).await?;
        tell_renewed(wallet)
    }

    /// The identity, and the password that its key was under.
    fn read_identity(&self) -> Result<(Identity, Option<Zeroizing<String>>)> {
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
        Ok((Identity::person(&certificates, key).in_file(&self.cert)?, password))
    }

    fn read_anchors(&self) -> Result<Vec<Certificate>> {
        let paths = self.trust.iter().filter(|path| path.as_os_str() != "system");
        let anchors: Vec<_> =
            paths.map(|path| files::read_certificates(path)).collect::<Result<_, _>>()?;
        Ok(anchors.concat())
    }

    fn trusts_system(&self) -> bool {
        self.trust.iter().any(|path| path.as_os_str() == "system")
    }
}

pub(super) fn tell_renewed(wallet: &Wallet) -> Result<()> {
    let owner = wallet.owner().name();
    let ends = wallet.owner().certificate_ends()?;
    tell(format_args!("Renewed the wallet of {owner}. Its certificate lasts until {ends}."));
    Ok(())
}
