//! `obol wallet issuer`.

use anyhow::{Result, anyhow, bail};
use clap::Subcommand;
use obol_protocol::address::ServerUrl;
use obol_protocol::groups::{CurrentGroup, ListedMerchant};
use obol_protocol::name::Group;
use obol_protocol::purchase_url::Membership;
use obol_wallet::{Issuer, IssuerError, IssuerUpdate, Wallet};
use serde_json::{Value, json};

use super::location::{Location, Password};
use crate::terminal::{print, print_json, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Ask an issuer which groups you are in, and keep them as cards
    #[command(after_help = "The issuer learns your name. No merchant is shown anything yet.\n\n\
        Example:\n  obol wallet issuer add https://uni.example.edu")]
    Add {
        /// The issuer's address
        url: ServerUrl,
        /// Add just this group, for an issuer that cannot list them
        #[arg(long)]
        group: Option<Group>,
        #[command(flatten)]
        password: Password,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List your issuers, your groups at each, and where it is honoured
    #[command(after_help = "Example:\n  obol wallet issuer list --json")]
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Ask again, and drop the cards for groups that you have left
    #[command(after_help = "Example:\n  obol wallet issuer refresh uni.example.edu")]
    Refresh {
        /// One of your issuers; without it, all of them
        issuer: Option<ServerUrl>,
        #[command(flatten)]
        password: Password,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove an issuer, with its cards and their associations
    #[command(after_help = "Example:\n  obol wallet issuer remove uni.example.edu")]
    Remove {
        /// One of your issuers
        issuer: ServerUrl,
    },
}

impl Command {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Add { url, group, password, json } => {
                let wallet = location.unlock(&password).await?;
                let issuer = match group {
                    None => ask(&wallet, &url).await?,
                    Some(group) => {
                        let membership = Membership { issuer: url.clone(), group };
                        wallet.issuers().add_group(&membership).await?;
                        added(&wallet, &url).await?
                    }
                };
                if json { print_json(&to_json(&issuer)) } else { print(describe(&issuer)) }
            }
            Self::List { json } => {
                let issuers = location.open().await?.issuers().list().await?;
                if issuers.is_empty() && !json {
                    tell("You have no issuer yet. Add one with obol wallet issuer add URL.");
                }
                print_all(&issuers, json)
            }
            Self::Refresh { issuer, password, json } => {
                refresh(&location.unlock(&password).await?, issuer, json).await
            }
            Self::Remove { issuer } => {
                if !location.open().await?.issuers().remove(issuer.name()).await? {
                    return Err(not_added(&issuer));
                }
                tell(format_args!("Removed {} and its cards.", issuer.name()));
                Ok(())
            }
        }
    }
}

/// Adds what to do about an issuer that cannot list her groups.
pub(super) fn with_advice(error: IssuerError, url: &ServerUrl) -> anyhow::Error {
    match error {
        IssuerError::CannotList(_) => {
            anyhow!("{error}\n  name your group: obol wallet issuer add {url} --group GROUP")
        }
        error => obol_wallet::Error::from(error).into(),
    }
}

/// One issuer that fails does not keep the others from being asked.
async fn refresh(wallet: &Wallet, only: Option<ServerUrl>, json: bool) -> Result<()> {
    let issuers = match only {
        Some(url) => vec![added(wallet, &url).await?],
        None => wallet.issuers().list().await?,
    };
    let mut answered = Vec::new();
    for Issuer { url, .. } in &issuers {
        match ask(wallet, url).await {
            Ok(issuer) => answered.push(issuer),
            Err(error) if issuers.len() == 1 => return Err(error),
            Err(error) => tell(format_args!("error: {error}")),
        }
    }
    print_all(&answered, json)?;
    if answered.len() < issuers.len() {
        bail!("only {} of your {} issuers listed your groups", answered.len(), issuers.len());
    }
    Ok(())
}

async fn ask(wallet: &Wallet, url: &ServerUrl) -> Result<Issuer> {
    let asked = wallet.issuers().add(url).await;
    let IssuerUpdate { issuer, removed } = asked.map_err(|error| with_advice(error, url))?;
    let name = url.name();
    for group in removed {
        tell(format_args!("note: {name} does not list you in \"{group}\", so that card is gone"));
    }
    if issuer.more {
        tell(format_args!("note: {name} listed only some of your groups; add others with --group"));
    }
    Ok(issuer)
}

async fn added(wallet: &Wallet, url: &ServerUrl) -> Result<Issuer> {
    wallet.issuers().find(url.name()).await?.ok_or_else(|| not_added(url))
}

fn not_added(url: &ServerUrl) -> anyhow::Error {
    anyhow!("{} is not one of your issuers; obol wallet issuer list shows them", url.name())
}

fn print_all(issuers: &[Issuer], json: bool) -> Result<()> {
    if json {
        return print_json(&issuers.iter().map(to_json).collect::<Vec<_>>());
    }
    issuers.iter().try_for_each(|issuer| print(describe(issuer)))
}

fn to_json(issuer: &Issuer) -> Value {
    let group = |CurrentGroup { group, ends, types, claims }: &CurrentGroup| {
        let ends = ends.map(|time| time.to_string());
        json!({ "group": group, "ends": ends, "types": types, "claims": claims })
    };
    json!({
        "issuer": issuer.url,
        "asked": issuer.asked.map(|time| time.to_string()),
        "groups": issuer.groups.iter().map(group).collect::<Vec<_>>(),
        "more": issuer.more,
        "honoured_at": issuer.honoured_at,
    })
}

fn describe(issuer: &Issuer) -> String {
    let mut lines = vec![issuer.url.to_string()];
    if issuer.groups.is_empty() {
        lines.push("you are in none of its groups".into());
    }
    for CurrentGroup { group, ends, .. } in &issuer.groups {
        let until = ends.map(|ends| format!(", until {ends}")).unwrap_or_default();
        lines.push(format!("you are in \"{group}\"{until}"));
    }
    for ListedMerchant { name, url } in &issuer.honoured_at {
        lines.push(format!("honoured at {name}: {url}"));
    }
    lines.join("\n    ")
}
