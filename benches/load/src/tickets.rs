//! Tickets for strangers.

use anyhow::{Result, ensure};
use clap::Args;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::pkda::{HELLO_ROUTE, TICKET_ROUTE, TicketRequest};
use obol_protocol::trust::Role;

use crate::round::{Bounds, Round};
use crate::town::{Town, buyer_name};

const WARM_UP: usize = 20;

/// Get tickets one at a time, each on a new connection and with a certificate not seen before
#[derive(Args)]
pub(crate) struct Tickets {
    server: ServerUrl,
    #[arg(long)]
    key_type: KeyType,
    /// Fetch the hello first on each connection, as if no cache on the way had it
    #[arg(long)]
    with_hello: bool,
    #[command(flatten)]
    bounds: Bounds,
}

impl Tickets {
    pub(crate) async fn run(self) -> Result<()> {
        // One key serves them all, since RSA keys are slow to make. No server caches by key.
        let town = Town::open()?;
        let key = SigningKey::generate(self.key_type)?;
        let hello = town.connect(&self.server).await?.fetch(HELLO_ROUTE, None).await?;
        let prepare = |number| {
            let key = SigningKey::from_der(key.expose_pkcs8())?;
            let person = town.certify(Role::Person, buyer_name(number)?.into(), key)?;
            town.ticket_request(&person, self.server.name(), &hello)
        };
        let requests: Vec<_> =
            (0..WARM_UP + self.bounds.count).map(prepare).collect::<Result<_>>()?;
        let mut requests = requests.into_iter();

        let get_ticket = async |(request, message): (TicketRequest, Vec<u8>)| {
            let mut connection = town.connect(&self.server).await?;
            if self.with_hello {
                ensure!(
                    connection.fetch(HELLO_ROUTE, None).await? == hello,
                    "the hello has changed"
                );
            }
            connection.close_after_next();
            request.finish(&connection.fetch(TICKET_ROUTE, Some(&message)).await?)??;
            Ok(())
        };
        for request in requests.by_ref().take(WARM_UP) {
            get_ticket(request).await?;
        }
        let round = Round::begin(self.bounds)?;
        for request in requests.take_while(|_| round.next().is_some()) {
            get_ticket(request).await?;
        }
        round.end()
    }
}
