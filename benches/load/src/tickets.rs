//! Tickets for strangers.

use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::trust::{Identity, Role};

use crate::round::{Bounds, Round};
use crate::town::{Town, buyer_name};

const WARM_UP: usize = 20;

/// Get tickets one at a time, each on a new connection and with a certificate not seen before
#[derive(Args)]
pub struct Tickets {
    server: ServerUrl,
    #[arg(long)]
    key_type: KeyType,
    #[command(flatten)]
    bounds: Bounds,
}

impl Tickets {
    pub async fn run(self) -> Result<()> {
        // One key serves them all, since RSA keys are slow to make. No server caches by key.
        let (town, key) = (Town::open()?, SigningKey::generate(self.key_type)?);
        let certify = |number| {
            let key = SigningKey::from_der(key.expose_pkcs8())?;
            town.certify(Role::Person, buyer_name(number)?.into(), key).map(Arc::new)
        };
        let people: Vec<_> =
            (0..WARM_UP + self.bounds.count).map(certify).collect::<Result<_>>()?;
        let (early, measured) = people.split_at(WARM_UP);
        for person in early {
            self.get_ticket(&town, person).await?;
        }
        let round = Round::begin(self.bounds)?;
        while let Some(number) = round.next() {
            self.get_ticket(&town, &measured[number]).await?;
        }
        round.end(&[])
    }

    async fn get_ticket(&self, town: &Town, person: &Arc<Identity>) -> Result<()> {
        let session = town.client(person.clone()).session(&self.server).await?;
        ensure!(session.ticket().server()?.as_str() == self.server.name().as_str());
        Ok(())
    }
}
