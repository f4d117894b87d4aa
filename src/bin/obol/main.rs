//! The `obol` command. Each group of commands has a file that parses, calls and prints.

mod authority;
mod bank;
mod ccache;
mod cert;
mod database;
mod demo;
mod exit;
mod get;
mod issuer;
mod kerberos;
mod library;
mod login_entry;
mod manual;
mod merchant;
mod operator_advice;
mod output;
mod passport;
mod proxy;
mod roster_advice;
mod serve;
mod terminal;
mod wallet;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// With glibc's allocator, a tenth of a purchase went to allocating.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Buy or license digital goods at member prices, with no account at each seller
#[derive(Parser)]
#[command(name = "obol", version, after_help = format!("Try it:\n  obol demo\n\n{}", exit::HELP))]
struct Cli {
    #[command(flatten)]
    wallet: wallet::Location,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Get(Box<get::Get>),
    Proxy(proxy::Proxy),
    /// Set up the wallet, and choose which memberships it shows to whom
    #[command(subcommand)]
    Wallet(wallet::Command),
    /// List and open what the wallet holds
    #[command(subcommand)]
    Library(library::Command),
    /// Bind the library to this machine or to you, and get it back if it is lost
    #[command(subcommand)]
    Passport(passport::Command),
    Ticket(kerberos::Ticket),
    Serve(serve::Serve),
    Check(serve::Check),
    Keytab(kerberos::Keytab),
    /// Back up and restore a daemon's database
    #[command(subcommand)]
    Database(database::Command),
    /// Invite people, and certify the names of people and servers
    #[command(subcommand)]
    Authority(authority::Command),
    /// Invite people on an authority's behalf
    #[command(subcommand)]
    Registrar(authority::invite::Registrar),
    /// Check certificates
    #[command(subcommand)]
    Cert(cert::Command),
    /// Explain a merchant's prices, export its sales and make refunds
    #[command(subcommand)]
    Merchant(merchant::Command),
    /// Keep an issuer's roster
    #[command(subcommand)]
    Issuer(issuer::Command),
    /// Keep a bank's books
    #[command(subcommand)]
    Bank(bank::Command),
    Completions(manual::Completions),
    ManPages(manual::ManPages),
}

#[tokio::main]
async fn main() -> ExitCode {
    let Cli { wallet, command } = Cli::parse();
    exit::report(match command {
        Command::Demo(command) => command.run().await,
        Command::Get(command) => command.run(&wallet).await,
        Command::Proxy(command) => command.run(&wallet).await,
        Command::Wallet(command) => command.run(&wallet).await,
        Command::Library(command) => command.run(&wallet).await,
        Command::Passport(command) => command.run(&wallet).await,
        Command::Ticket(command) => command.run(&wallet).await,
        Command::Keytab(command) => command.run().await,
        Command::Serve(command) => command.run().await,
        Command::Check(command) => command.run().await,
        Command::Database(command) => command.run().await,
        Command::Authority(command) => command.run().await,
        Command::Registrar(command) => command.run().await,
        Command::Cert(command) => command.run().await,
        Command::Merchant(command) => command.run().await,
        Command::Issuer(command) => command.run().await,
        Command::Bank(command) => command.run().await,
        Command::Completions(command) => command.run(Cli::command()),
        Command::ManPages(command) => command.run(Cli::command()),
    })
}
