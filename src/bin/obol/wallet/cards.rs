//! `obol wallet match`, `obol wallet card`, and choosing a card for `obol get`.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use obol_protocol::address::ServerUrl;
use obol_protocol::card::{Candidate, Card, Lack, Verdict};
use obol_protocol::encoding::to_word;
use obol_protocol::money::Money;
use obol_protocol::name::{ClaimName, Group};
use obol_protocol::purchase_url::PurchaseUrl;
use obol_protocol::text::Text;
use obol_wallet::{Choice, Error, Request, Wallet};
use serde_json::json;

use super::links::choose_memberships;
use super::location::{Location, Password};
use crate::terminal::{ask, confirm, parse_claim, print, print_json, print_table, tell};

/// How long a stuck purchase waits to learn which cards would help, and how many it names.
const HINT_TIME: Duration = Duration::from_secs(3);
const HINTS: usize = 3;

/// List the cards, real and virtual, that would meet a merchant's policy for an item
#[derive(Args)]
#[command(
    after_help = "The merchant learns your name and nothing else. No issuer is contacted.\n\n\
    Example:\n  obol wallet match https://shop.example.org/papers/a.pdf"
)]
pub(crate) struct Match {
    /// The merchant's URL for the item, or a purchase URL
    url: PurchaseUrl,
    #[command(flatten)]
    password: Password,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List the cards
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make a personal card, for what you say of yourself, or change its claims
    #[command(after_help = "Example:\n  obol wallet card add home --claim country=GR")]
    Add {
        /// Your own name for it; no merchant sees it
        label: Text,
        /// A claim; repeat for several
        #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = parse_claim, required = true)]
        claims: Vec<(ClaimName, Text)>,
    },
    /// Remove a card, and its associations
    Remove {
        /// The card, from obol wallet card list
        id: String,
    },
}

#[derive(Args)]
#[command(next_help_heading = "Cards")]
pub(crate) struct CardChoice {
    /// Show this card, from obol wallet match
    #[arg(long, value_name = "ID")]
    card: Option<String>,
    /// A value that a personal card lacks; repeat for several
    #[arg(long = "value", value_name = "NAME=VALUE", value_parser = parse_claim, requires = "card")]
    values: Vec<(ClaimName, Text)>,
    /// Your issuer, if the merchant takes many
    #[arg(long, value_name = "URL", requires = "card")]
    issuer: Option<ServerUrl>,
    /// Your group, likewise
    #[arg(long, requires = "card")]
    group: Option<Group>,
    /// Say yes to a local policy that asks
    #[arg(long, requires = "card")]
    agree: bool,
    /// Do not save or upgrade the card afterwards
    #[arg(long, requires = "card")]
    no_keep: bool,
}

impl Match {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        let wallet = location.unlock(&self.password).await?;
        let mut request = Request::new(self.url.item.clone());
        request.show = choose_memberships(wallet.memberships(), &self.url).await?;
        let candidates = wallet.card_selector().candidates(&request).await?;
        if self.json {
            return print_json(&candidates);
        }
        match candidates.is_empty() {
            true => tell("No card would lower the price."),
            false => tell(format_args!(
                "Each would be shown to {}. Choose one with obol get --card ID.",
                request.item.merchant.name()
            )),
        }
        candidates.iter().try_for_each(|candidate| print(describe(candidate)))
    }
}

impl Command {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        match self {
            Self::List { json: true } => {
                let with_id = |card: &Card| {
                    let mut described = json!(card);
                    described["id"] = card.id().into();
                    described
                };
                print_json(&wallet.cards().list().await?.iter().map(with_id).collect::<Vec<_>>())?;
            }
            Self::List { json: false } => {
                let row = |card: &Card| match card {
                    Card::Managed { membership, claims, .. } => {
                        [card.id(), membership.to_string(), list(claims)]
                    }
                    Card::Personal { label, claims } => [
                        card.id(),
                        format!("personal: {label}"),
                        list(claims.iter().map(|(name, value)| format!("{name}={value}"))),
                    ],
                };
                print_table(
                    ["ID", "CARD", "CLAIMS"],
                    wallet.cards().list().await?.iter().map(row),
                )?;
            }
            Self::Add { label, claims } => {
                let card = Card::Personal { label, claims: claims.into_iter().collect() };
                wallet.cards().save(card.clone()).await?;
                print(card.id())?;
            }
            Self::Remove { id } if wallet.cards().remove(&id).await? => tell("Removed the card."),
            Self::Remove { id } => {
                bail!("there is no card {id:?}; obol wallet card list shows them")
            }
        }
        Ok(())
    }
}

impl CardChoice {
    /// Adds the card to the request. On a terminal it asks for whatever the options left open.
    pub(crate) async fn apply(&self, wallet: &Wallet, request: &mut Request) -> Result<()> {
        let Some(id) = &self.card else { return Ok(()) };
        let mut choice = Choice::of(id);
        choice.issuer = self.issuer.clone();
        choice.group = self.group.clone();
        choice.values = self.values.iter().cloned().collect();
        choice.agrees = self.agree;
        choice.keep = !self.no_keep;
        if let Some(candidate) =
            Candidate::find(wallet.card_selector().candidates(request).await?, id)
                .filter(|found| !found.is_blocked())
        {
            for claim in candidate.missing.iter().filter(|_| candidate.is_personal()) {
                if !choice.values.contains_key(claim) {
                    choice.values.insert(
                        claim.clone(),
                        answer(claim, &format!("--value '{claim}=VALUE'"))?.parse()?,
                    );
                }
            }
            if candidate.lacks.contains(&Lack::Issuer) && choice.issuer.is_none() {
                choice.issuer = Some(answer("issuer", "--issuer URL")?.parse()?);
            }
            if candidate.lacks.contains(&Lack::Group) && choice.group.is_none() {
                choice.group = Some(answer("group", "--group GROUP")?.parse()?);
            }
        }
        match wallet.card_selector().choose(choice.clone(), request).await {
            Err(Error::NeedsConsent { rule })
                if confirm(format_args!("A local policy asks: {rule}.\nShow the card?"))? =>
            {
                choice.agrees = true;
                Ok(wallet.card_selector().choose(choice, request).await?)
            }
            chosen => Ok(chosen?),
        }
    }
}

/// Says which cards would do better than `price`. A merchant that does not say costs her nothing.
pub(crate) async fn hint(wallet: &Wallet, request: &Request, price: Money) {
    match tokio::time::timeout(HINT_TIME, wallet.card_selector().candidates(request)).await {
        Ok(Ok(candidates)) => {
            for candidate in
                candidates.iter().filter(|it| it.price < price && !it.is_blocked()).take(HINTS)
            {
                let Candidate { id, price, discloses, .. } = candidate;
                let with = if discloses.is_empty() {
                    String::new()
                } else {
                    format!(", with {},", list(discloses))
                };
                tell(format_args!(
                    "note: showing {}{with} you would pay {price}: --card {id}",
                    candidate.title()
                ));
            }
        }
        Ok(Err(error)) => tell(format_args!("note: {error}")),
        Err(_) => {}
    }
}

fn answer(what: impl std::fmt::Display, option: &str) -> Result<String> {
    match ask(format_args!("Your {what}:"))? {
        Some(answer) => Ok(answer),
        None => bail!("the card needs your {what}\n  give it with {option}"),
    }
}

fn describe(candidate: &Candidate) -> String {
    let Candidate { id, price, discloses, values, missing, lacks, .. } = candidate;
    let mut lines = vec![format!("{id}  {price}  {} ({})", candidate.title(), candidate.sort())];
    let claim = |name: &ClaimName| {
        values.get(name).map_or(name.to_string(), |value| format!("{name}={value}"))
    };
    lines.extend(
        (!discloses.is_empty())
            .then(|| format!("discloses: {}", list(discloses.iter().map(claim)))),
    );
    let lacking = list(
        missing
            .iter()
            .map(ClaimName::to_string)
            .chain(lacks.iter().map(|lack| format!("({})", to_word(lack)))),
    );
    lines.extend((!lacking.is_empty()).then(|| format!("lacks: {lacking}")));
    match &candidate.verdict {
        Verdict::Allowed => {}
        Verdict::Ask(rule) => lines.push(format!("needs --agree: {rule}")),
        Verdict::Blocked(rule) => lines.push(format!("blocked: {rule}")),
    }
    lines.join("\n    ")
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
