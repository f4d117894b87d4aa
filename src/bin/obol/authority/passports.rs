//! `obol authority passport`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::authority::{KeptPassport, PassportEvent, Registry};
use obol_protocol::name::Person;
use obol_protocol::passport::PassportId;
use obol_protocol::time::Time;
use serde_json::json;

use crate::terminal::{cell, print, print_json, print_table, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List a person's passports, with their histories
    #[command(after_help = "Example:\n  obol authority passport list ca alice@example.org")]
    List {
        /// The authority's folder
        dir: PathBuf,
        /// Whose
        name: Person,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the people whose passports have unusual histories
    Report {
        /// The authority's folder
        dir: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Withdraw a passport: it is never reissued, renewed or added again
    Revoke(PassportArguments),
    /// Let a passport that has used up its reissues have more
    Allow(PassportArguments),
}

#[derive(Args)]
pub(crate) struct PassportArguments {
    /// The authority's folder
    dir: PathBuf,
    /// The passport
    id: PassportId,
}

impl Command {
    pub(super) async fn run(self, now: Time) -> Result<()> {
        match self {
            Self::List { dir, name, json } => {
                list(&Registry::open(&dir).await?, &name, json).await?
            }
            Self::Report { dir, json: true } => {
                print_json(&Registry::open(&dir).await?.passports.unusual_histories().await?)?
            }
            Self::Report { dir, json: false } => {
                let found = Registry::open(&dir).await?.passports.unusual_histories().await?;
                print_table(
                    ["NAME", "WHAT IS UNUSUAL"],
                    found
                        .into_iter()
                        .map(|(name, what)| [name.to_string(), Vec::from_iter(what).join("; ")]),
                )?;
            }
            Self::Revoke(PassportArguments { dir, id }) => {
                Registry::open(&dir).await?.passports.revoke(id, now).await?;
                tell(format_args!("Revoked passport {id}. Copies of it still open what they did."));
            }
            Self::Allow(PassportArguments { dir, id }) => {
                Registry::open(&dir).await?.passports.allow_reissues(id, now).await?;
                tell(format_args!("Passport {id} may be reissued again."));
            }
        }
        Ok(())
    }
}

async fn list(registry: &Registry, owner: &Person, json: bool) -> Result<()> {
    let mut described = Vec::new();
    for KeptPassport { id, account, fields, added, expires, reissues, is_revoked, .. } in
        registry.passports.of_owner(owner).await?
    {
        let history = registry.passports.history(id).await?;
        if json {
            let line = |PassportEvent { time, event, machine, .. }: &PassportEvent| json!({ "time": time.to_string(), "event": event, "machine": machine });
            described.push(json!({
                "id": id, "account": account, "fields": fields, "added": added, "expires": expires.to_string(),
                "reissues": reissues, "revoked": is_revoked, "history": history.iter().map(line).collect::<Vec<_>>(),
            }));
            continue;
        }
        print(format_args!(
            "{id}  {}",
            account.map_or("bound to a machine".into(), |account| format!(
                "bound to its owner, account {account}"
            ))
        ))?;
        fields.iter().try_for_each(|(name, value)| print(format_args!("    {name}: {value}")))?;
        for PassportEvent { time, event, machine, .. } in history {
            print(format!("    {time}  {event}  {:.8}", cell(machine)).trim_end())?;
        }
    }
    if json { print_json(&described) } else { Ok(()) }
}
