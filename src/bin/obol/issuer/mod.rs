//! `obol issuer`.

mod import;
mod table_flags;

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;

use anyhow::{Result, bail};
use clap::Subcommand;
use futures_util::TryStreamExt;
use jiff::civil::Date;
use obol_daemon::Config;
use obol_daemon::issuer::{Roster, RosterEntry};
use obol_protocol::credential::Claims;
use obol_protocol::name::{Account, ClaimName, Group, Person};
use obol_protocol::text::Text;

pub(crate) use self::table_flags::TableFlags;
use crate::operator_advice::{warn_if_untrusted, with_advice};
use crate::terminal::{self, parse_claim, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Put a member in a group, or replace her entry for it
    #[command(after_help = "Example:\n  \
        obol issuer add uni.toml alice@example.org --group student --until 2030-06-30 --claim department=Physics")]
    Add {
        /// The issuer's configuration
        config: PathBuf,
        /// name@realm
        member: Person,
        /// The group, such as student, faculty, staff or member
        #[arg(long)]
        group: Group,
        /// The last day of the membership, as YYYY-MM-DD
        #[arg(long, value_name = "DATE", value_parser = parse_date)]
        until: Option<Date>,
        /// Limit the membership to paying from this account; repeat for several
        #[arg(long = "account", value_name = "ACCOUNT")]
        accounts: Vec<Account>,
        /// A detail that the member may choose to disclose; repeat for several
        #[arg(long = "claim", value_name = "KEY=VALUE", value_parser = parse_claim)]
        claims: Vec<(ClaimName, Text)>,
    },
    /// Take a member out of a group
    #[command(
        after_help = "Example:\n  obol issuer remove uni.toml alice@example.org --group student"
    )]
    Remove {
        /// The issuer's configuration
        config: PathBuf,
        /// name@realm
        member: Person,
        /// The group
        #[arg(long)]
        group: Group,
    },
    /// Add and update members from a spreadsheet or LDIF, all at once or not at all
    #[command(after_help = "Examples:\n  \
        obol issuer import uni.toml roster.csv\n  \
        obol issuer import uni.toml roster.xlsx --replace --dry-run\n  \
        obol issuer import uni.toml export.csv --column member=Email --group member\n  \
        obol issuer import uni.toml people.ldif --where group=student")]
    Import(Box<import::Arguments>),
    /// Print the roster
    #[command(after_help = "Example:\n  obol issuer list uni.toml --json")]
    List {
        /// The issuer's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        self.carry_out().await.map_err(with_advice)
    }

    async fn carry_out(self) -> Result<()> {
        match self {
            Self::Add { config, member, group, until, accounts, claims: pairs } => {
                let mut claims = Claims::new();
                for (name, value) in pairs {
                    if claims.insert(name.clone(), value).is_some() {
                        bail!("the claim \"{name}\" is given twice");
                    }
                }
                let roster = open(&config).await?;
                let accounts = accounts.into_iter().collect();
                warn_if_untrusted(&config, &member.clone().into())?;
                let entry = RosterEntry { member, group, until, accounts, claims };
                let replaced = roster.replace(&entry).await?;
                replaced.iter().for_each(|old| tell(format_args!("Was: {}", describe(old))));
                tell(format_args!("On the roster: {}", describe(&entry)));
            }
            Self::Remove { config, member, group } => {
                open(&config).await?.remove(&member, &group).await?;
                tell(format_args!(
                    "Removed {member} from \"{group}\". A credential that she holds lasts until it expires."
                ));
            }
            Self::Import(arguments) => arguments.run().await?,
            Self::List { config, json: true } => list_json(&open(&config).await?).await?,
            Self::List { config, json: false } => {
                let roster = open(&config).await?;
                let mut entries = pin!(roster.entries());
                while let Some(entry) = entries.try_next().await? {
                    terminal::print(describe(&entry))?;
                }
            }
        }
        Ok(())
    }
}

async fn open(config: &Path) -> Result<Roster> {
    Ok(Roster::open(&Config::load(config)?).await?)
}

/// One entry at a time, because a roster can have millions.
async fn list_json(roster: &Roster) -> Result<()> {
    let mut entries = pin!(roster.entries());
    let mut out = BufWriter::new(std::io::stdout());
    let mut separator = "";
    write!(out, "[")?;
    while let Some(entry) = entries.try_next().await? {
        write!(out, "{separator}\n  {}", serde_json::to_string(&entry)?)?;
        separator = ",";
    }
    writeln!(out, "\n]")?;
    Ok(out.flush()?)
}

fn describe(entry: &RosterEntry) -> String {
    let mut parts = vec![entry.member.to_string(), entry.group.to_string()];
    parts.extend(entry.until.map(|day| format!("until {day}")));
    parts.extend(entry.accounts.iter().map(|account| format!("account {account}")));
    parts.extend(entry.claims.iter().map(|(name, value)| format!("{name}={value}")));
    parts.join("  ")
}

fn parse_date(text: &str) -> Result<Date, &'static str> {
    Date::strptime("%Y-%m-%d", text.trim())
        .ok()
        .filter(|day| day.year() >= 1000)
        .ok_or("write a real date as YYYY-MM-DD")
}
