//! `obol wallet enrol`.

use anyhow::Result;
use clap::Args;
use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_transport::Clock;
use obol_wallet::{Enrolment, Wallet};

use super::init::tell_renewed;
use super::location::{Location, Password};
use crate::terminal::{new_password, tell};

/// Make a wallet from an invitation, or renew yours; if it is cut off, run it again
#[derive(Args)]
#[command(
    after_help = "Example:\n  obol wallet enrol 'https://ca.example.org/.well-known/obol/enrol#1-...' --bank https://bank.example.org"
)]
pub(crate) struct Enrol {
    /// The link that you were sent
    invitation: String,
    #[command(flatten)]
    password: Password,
    /// Derive the key from your password, so that it and a new invitation bring your identity back; the
    /// authority sees the key for a moment
    #[arg(long)]
    recoverable: bool,
    /// When renewing, replace your key: for one that was revoked, or whose password is lost
    #[arg(long)]
    new_key: bool,
    /// Your bank [default: the wallet's, or the one that the authority suggests]
    #[arg(long, value_name = "URL")]
    bank: Option<ServerUrl>,
    /// The account that pays unless you choose another [default: the one that bears your name]
    #[arg(long)]
    account: Option<Account>,
}

impl Enrol {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        let mut enrolment = Enrolment::new(self.invitation.parse()?, Default::default());
        enrolment.recoverable = self.recoverable;
        enrolment.new_key = self.new_key;
        enrolment.bank = self.bank;
        enrolment.account = self.account;
        let existing = location.existing().await?;
        match existing.as_ref().filter(|wallet| wallet.renewals().keeps_key(&enrolment)) {
            Some(wallet) => self.password.unlock(wallet)?,
            None => choose_secret(&mut enrolment, &self.password)?,
        }
        if let Some(wallet) = existing {
            wallet.renewals().enrol_again(enrolment).await?;
            return tell_renewed(&wallet);
        }
        let wallet = Wallet::enrol(&location.directory()?, enrolment, Clock::system()).await?;
        tell(format_args!(
            "Made a wallet for {} in {}.",
            wallet.owner().name(),
            wallet.directory().display()
        ));
        Ok(())
    }
}

fn choose_secret(enrolment: &mut Enrolment, password: &Password) -> Result<()> {
    if enrolment.recoverable {
        tell(
            "The authority sees a recoverable key for a moment. It wipes it, but you cannot check that it does.",
        );
    }
    enrolment.secret =
        new_password(password.file(), "a password for the wallet", "--password-file")?;
    if enrolment.has_weak_secret() {
        tell("warning: a password so short is soon guessed by anyone who copies the wallet");
    }
    Ok(())
}
