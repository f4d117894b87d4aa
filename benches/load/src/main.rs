//! Puts a load on Obol's servers, with the code that wallets use, and checks every reply.

mod buyer;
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

#[derive(Parser)]
enum Command {
    Tickets(tickets::Tickets),
    Verify(verify::Verify),
    Credentials(credentials::Credentials),
    Requests(requests::Requests),
    Purchases(purchases::Purchases),
    Primitives(primitives::Primitives),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    match Command::parse() {
        Command::Tickets(command) => command.run().await,
        Command::Verify(command) => command.run(),
        Command::Credentials(command) => command.run(),
        Command::Requests(command) => command.run().await,
        Command::Purchases(command) => command.run().await,
        Command::Primitives(command) => command.run(),
    }
}
