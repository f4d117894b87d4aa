//! Puts a load on Obol's servers, and checks every reply as a wallet does.

mod buyer;
mod cards;
mod connection;
mod credentials;
mod primitives;
mod purchases;
mod requests;
mod round;
mod tickets;
mod town;
mod verify;

use anyhow::Result;
use clap::Parser;

/// As in `obol`, so that what is measured in this process costs what it does there.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
enum Command {
    Tickets(tickets::Tickets),
    Verify(verify::Verify),
    Credentials(credentials::Credentials),
    Requests(requests::Requests),
    Purchases(purchases::Purchases),
    Primitives(primitives::Primitives),
    Cards(cards::Cards),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    match Command::parse() {
        Command::Tickets(command) => command.run().await,
        Command::Verify(command) => command.run(),
        Command::Credentials(command) => command.run(),
        Command::Requests(command) => command.run().await,
        Command::Purchases(command) => command.run().await,
        Command::Cards(command) => command.run(),
        Command::Primitives(command) => command.run(),
    }
}
