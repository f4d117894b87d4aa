//! `obol wallet`.

mod add_money;
mod associations;
mod autostart;
mod banking;
mod budget;
pub(crate) mod cards;
mod device;
mod enrol;
mod init;
mod issuers;
mod join;
pub(crate) mod links;
mod location;
mod withdraw;

use anyhow::Result;
use clap::Subcommand;
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::to_word;
use obol_protocol::name::{ClaimName, Group};
use obol_protocol::purchase_url::Membership;
use obol_wallet::{Enrolment, ListRange, Presentation, Wallet};

pub(crate) use self::location::{Location, Password};
use crate::terminal::{self, print_json, print_table, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    Enrol(enrol::Enrol),
    /// Begin an enrolment yourself: prints a request to give to your registrar
    #[command(after_help = "Example:\n  obol wallet apply")]
    Apply,
    Init(init::Init),
    /// Add, list, refresh and remove the issuers of your memberships
    #[command(subcommand)]
    Issuer(issuers::Command),
    Associate(associations::Associate),
    /// Stop showing a membership to a merchant
    Dissociate(associations::Which),
    /// List which memberships are shown to which merchants
    Associations {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    Match(cards::Match),
    /// List, add and remove cards
    #[command(subcommand)]
    Card(cards::Command),
    Join(join::Join),
    /// Print a membership as an SD-JWT, with only the claims that you name
    #[command(
        after_help = "Example:\n  obol wallet credential --issuer https://uni.example.edu --group student --claim year"
    )]
    Credential {
        /// Who keeps the roster
        #[arg(long, value_name = "URL")]
        issuer: ServerUrl,
        /// The group, such as student
        #[arg(long)]
        group: Group,
        /// A claim to disclose; repeat for several
        #[arg(long = "claim", value_name = "NAME")]
        claims: Vec<ClaimName>,
        #[command(flatten)]
        password: Password,
    },
    AddMoney(add_money::AddMoney),
    #[command(flatten)]
    Banking(banking::Command),
    Withdraw(withdraw::Withdraw),
    /// Require this machine and a PIN for large payments
    #[command(subcommand)]
    Device(device::Command),
    /// List the orders that the wallet has signed
    Orders {
        /// Print JSON, with the receipts
        #[arg(long)]
        json: bool,
    },
    /// Settle or cancel every open order
    Recover(Password),
    /// Let the browser pay a merchant without asking, up to a limit
    #[command(subcommand)]
    Budget(budget::BudgetCommand),
    /// Let a program spend through the proxy, up to a limit
    #[command(subcommand)]
    Token(budget::TokenCommand),
    /// Start the wallet when you log in
    #[command(subcommand)]
    Autostart(autostart::Command),
}

impl Command {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Enrol(command) => command.run(location).await?,
            Self::Apply => {
                terminal::print(Enrolment::apply(&location.directory()?)?)?;
                tell(
                    "Give that to your registrar. The invitation that you get back works in this wallet alone.",
                );
            }
            Self::Device(command) => command.run(location).await?,
            Self::Init(init) => init.run(location).await?,
            Self::Issuer(command) => command.run(location).await?,
            Self::Associate(command) => command.run(location).await?,
            Self::Dissociate(which) => {
                associations::dissociate(&location.open().await?, which).await?
            }
            Self::Associations { json } => {
                associations::list(&location.open().await?, json).await?
            }
            Self::Match(command) => command.run(location).await?,
            Self::Card(command) => command.run(&location.open().await?).await?,
            Self::Join(command) => command.run(location).await?,
            Self::Credential { issuer, group, claims, password } => {
                let shown = Presentation::new(Membership { issuer, group }, claims);
                terminal::print(
                    location.unlock(&password).await?.credentials().export(&shown).await?,
                )?;
            }
            Self::AddMoney(command) => command.run(location).await?,
            Self::Banking(command) => command.run(location).await?,
            Self::Withdraw(command) => command.run(location).await?,
            Self::Orders { json } => orders(&location.open().await?, json).await?,
            Self::Recover(password) => recover(location, &password).await?,
            Self::Budget(command) => command.run(&location.open().await?).await?,
            Self::Token(command) => command.run(&location.open().await?).await?,
            Self::Autostart(command) => command.run(location).await?,
        }
        Ok(())
    }
}

async fn orders(wallet: &Wallet, json: bool) -> Result<()> {
    let orders = wallet.orders().list(None, ListRange::ALL).await?;
    if json {
        return print_json(
            &orders.iter().map(obol_wallet::OrderRecord::to_json).collect::<Vec<_>>(),
        );
    }
    let rows = orders.iter().map(|order| {
        let price = order.price.with(Some(&order.currency));
        [
            order.id.to_string(),
            order.time.to_string(),
            to_word(&order.state),
            price,
            order.listing.url.to_string(),
        ]
    });
    print_table(["ORDER", "TIME", "STATE", "PRICE", "URL"], rows)
}

async fn recover(location: &Location, password: &Password) -> Result<()> {
    let mut wallet = location.open().await?;
    if wallet.owner().is_locked() && !wallet.orders().list_open().await?.is_empty() {
        wallet = location.unlock(password).await?;
    }
    let results = wallet.settlements().recover().await?;
    let mut unknown = None;
    if results.is_empty() {
        tell("No order needs settling.");
    }
    for result in results {
        match result {
            Ok(order) => tell(format_args!(
                "Order {} for {} was {}.",
                order.id,
                order.listing.url,
                to_word(&order.state)
            )),
            Err(error) => unknown
                .replace(error)
                .iter()
                .for_each(|earlier| tell(format_args!("error: {earlier}"))),
        }
    }
    unknown.map_or(Ok(()), |error| Err(error.into()))
}
