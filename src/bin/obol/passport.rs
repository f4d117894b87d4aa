//! `obol passport`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use obol_protocol::address::ServerUrl;
use obol_protocol::credential::Claims;
use obol_protocol::encoding::to_word;
use obol_protocol::name::ClaimName;
use obol_protocol::passport::PassportId;
use obol_protocol::text::Text;
use obol_wallet::{Error, PassportError, PassportStatus, Wallet};
use serde_json::json;
use zeroize::Zeroizing;

use crate::terminal::{
    ask, cell, is_interactive, new_password, parse_claim, password, print_json, print_table, tell,
};
use crate::wallet::{Location, Password};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List the passports, and whether their items open here
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Have the authority sign and keep your passports, or renew them with the same keys
    #[command(
        visible_alias = "register",
        after_help = "Example:\n  obol passport register --authority https://ca.example.org"
    )]
    Renew {
        #[command(flatten)]
        at: Authority,
        #[command(flatten)]
        password: Password,
    },
    /// Bind this machine's passport to you and a password, for use on any machine
    #[command(after_help = "Example:\n  obol passport convert --authority https://ca.example.org")]
    Convert {
        #[command(flatten)]
        at: Authority,
        #[command(flatten)]
        passwords: Passwords,
        /// Something that the authority asks for; repeat for several
        #[arg(long = "field", value_name = "NAME=VALUE", value_parser = parse_claim)]
        fields: Vec<(ClaimName, Text)>,
    },
    /// Add the key of another machine's passport of yours to the one that is bound to you
    Add {
        /// That passport, from obol passport list
        id: PassportId,
        #[command(flatten)]
        password: Password,
        /// The same for your passport, if its password is another
        #[arg(long, value_name = "FILE")]
        passport_password_file: Option<PathBuf>,
    },
    /// Have the authority reissue the passports that are lost or bound to another machine
    Recover {
        #[command(flatten)]
        at: Authority,
        #[command(flatten)]
        passwords: Passwords,
    },
    /// Give your passport a new password, without the old one
    Reset(Passwords),
}

#[derive(Args)]
pub(crate) struct Authority {
    /// The authority, if the wallet knows none
    #[arg(long, value_name = "URL")]
    authority: Option<ServerUrl>,
}

#[derive(Args)]
pub(crate) struct Passwords {
    #[command(flatten)]
    wallet: Password,
    /// The passport's new password, if it is not to be the one in --password-file
    #[arg(long, value_name = "FILE")]
    new_password_file: Option<PathBuf>,
}

impl Command {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::List { json } => list(&location.open().await?, json)?,
            Self::Renew { at, password } => {
                let wallet = location.unlock(&password).await?;
                wallet.passport_authority().renew(at.authority.as_ref()).await?;
                list(&wallet, false)?;
            }
            Self::Convert { at, passwords, fields } => {
                let wallet = location.unlock(&passwords.wallet).await?;
                let id = convert(
                    &wallet,
                    at.authority.as_ref(),
                    &passwords.new_one()?,
                    fields.into_iter().collect(),
                )
                .await?;
                tell(format_args!(
                    "Passport {id} is bound to {}, and opens on any machine with its password.",
                    wallet.owner().name()
                ));
            }
            Self::Add { id, password, passport_password_file } => {
                let wallet = location.unlock(&password).await?;
                unlock(&wallet, passport_password_file.as_deref().or(password.file()))?;
                wallet.passport_authority().add(id).await?;
                tell(format_args!("Your passport now opens the items of {id} too."));
            }
            Self::Recover { at, passwords } => {
                recover(
                    &location.unlock(&passwords.wallet).await?,
                    at.authority.as_ref(),
                    &passwords,
                )
                .await?
            }
            Self::Reset(passwords) => {
                location
                    .unlock(&passwords.wallet)
                    .await?
                    .passport_authority()
                    .reset(&passwords.new_one()?)
                    .await?;
                tell(
                    "Your passport has the new password. Copies of it that you made earlier keep the old one.",
                );
            }
        }
        Ok(())
    }
}

impl Passwords {
    fn file(&self) -> Option<&Path> {
        self.new_password_file.as_deref().or(self.wallet.file())
    }

    fn new_one(&self) -> Result<Zeroizing<String>> {
        new_password(self.file(), "a password for the passport", "--password-file")
    }
}

pub(crate) fn unlock(wallet: &Wallet, file: Option<&Path>) -> Result<()> {
    let password = password(file, "The passport's password: ")?
        .context("the passport needs its password\n  give it with --password-file")?;
    Ok(wallet.passports().unlock(&password)?)
}

async fn convert(
    wallet: &Wallet,
    authority: Option<&ServerUrl>,
    password: &str,
    mut fields: Claims,
) -> Result<PassportId> {
    match wallet.passport_authority().convert(authority, password, fields.clone()).await {
        Err(Error::Passport(PassportError::NeedsFields(asked))) if is_interactive() => {
            for name in asked {
                if !fields.contains_key(&name) {
                    fields.insert(
                        name.clone(),
                        ask(format_args!("The authority asks for your {name}:"))?
                            .unwrap_or_default()
                            .parse()?,
                    );
                }
            }
            Ok(wallet.passport_authority().convert(authority, password, fields).await?)
        }
        converted => Ok(converted?),
    }
}

async fn recover(
    wallet: &Wallet,
    authority: Option<&ServerUrl>,
    passwords: &Passwords,
) -> Result<()> {
    let given = passwords.file().map(|_| passwords.new_one()).transpose()?;
    let mut results = wallet
        .passport_authority()
        .recover(authority, given.as_deref().map(String::as_str))
        .await?;
    if is_interactive()
        && results.iter().any(|result| {
            matches!(result, Err(Error::Passport(PassportError::NeedsNewPassword { .. })))
        })
    {
        results.retain(Result::is_ok);
        results.extend(
            wallet.passport_authority().recover(authority, Some(&passwords.new_one()?)).await?,
        );
    }
    if results.is_empty() {
        tell("No passport needs recovering.");
    }
    let mut failure = None;
    for result in results {
        match result {
            Ok(id) => tell(format_args!("Passport {id} opens here again.")),
            Err(error) => failure
                .replace(error)
                .iter()
                .for_each(|earlier| tell(format_args!("error: {earlier}"))),
        }
    }
    failure.map_or(Ok(()), |error| Err(error.into()))
}

fn list(wallet: &Wallet, json: bool) -> Result<()> {
    let passports = wallet.passports().list()?;
    if json {
        let describe =
            |PassportStatus { id, binding, state, items, terms, .. }: &PassportStatus| {
                json!({
                    "id": id, "binding": binding, "state": state, "items": items,
                    "authority": terms.as_ref().map(|terms| &terms.authority),
                    "expires": terms.as_ref().map(|terms| terms.expires.to_string()),
                    "revoked": terms.as_ref().is_some_and(|terms| terms.revoked),
                    "added": terms.as_ref().map_or(&[][..], |terms| &terms.added),
                })
            };
        return print_json(&passports.iter().map(describe).collect::<Vec<_>>());
    }
    let row = |PassportStatus { id, binding, state, items, terms, .. }| {
        let kept = terms.map_or("not registered".into(), |terms| match terms.revoked {
            true => "revoked".into(),
            false => format!("{}, until {}", terms.authority.name(), terms.expires),
        });
        [
            id.to_string(),
            cell(binding.as_ref().map(to_word)),
            to_word(&state),
            items.to_string(),
            kept,
        ]
    };
    print_table(["ID", "BOUND TO", "STATE", "ITEMS", "KEPT BY"], passports.into_iter().map(row))
}
