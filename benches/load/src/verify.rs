//! What a merchant checks in each request, with no socket.

use anyhow::{Result, ensure};
use clap::Args;
use obol_protocol::credential::{CacheCounts, CredentialVerifier};
use obol_protocol::limits::Limits;
use obol_protocol::money::Money;
use obol_protocol::payment::PriceRequest;
use obol_protocol::pkda::{Acceptor, Generation, Keyring, ReplayCache, TicketPolicy};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::trust::Role;

use crate::credentials::student_credential;
use crate::round::{Bounds, Round};
use crate::town::{Town, now};

/// Open calls that were made ahead: ticket, authenticator, replay check and one cached credential
#[derive(Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    bounds: Bounds,
}

impl Verify {
    pub(crate) fn run(self) -> Result<()> {
        let town = Town::open()?;
        let limits = Limits::default();
        let policy = TicketPolicy::default();
        let keys = policy.generations(now()).map(|day| Generation::generate(day, policy.enctype));
        let shop = town.server(Role::Merchant, "shop.localhost")?;
        let keyring = Keyring::new(keys.collect(), now())?;
        let acceptor = Acceptor::new(&shop, keyring, town.trust.clone(), policy, limits.clone())?;
        let hello = acceptor.hello().as_str().as_bytes();
        let (request, message) = town.ticket_request(&town.buyer(0)?, acceptor.name(), hello)?;
        let session = request.finish(&acceptor.grant(&message, now())?)??;

        let request = PriceRequest {
            credentials: vec![student_credential(&town.server(Role::Issuer, "uni.localhost")?, 0)?],
            deliver_at: Some(Money::ZERO),
            ..PriceRequest::new("/licensed/1k.bin".parse()?)
        };
        let seal = |_| session.seal(&request, &limits, now()).message;
        let calls: Vec<_> = (0..=self.bounds.count).map(seal).collect();

        let replays = ReplayCache::default();
        let verifier = CredentialVerifier::new(town.trust.clone(), &limits);
        let verify = |message: &[u8]| {
            let now = now();
            let call = acceptor.open_call(message, &replays, now)?;
            let request: PriceRequest = call.parse()?;
            let credential = verifier.verify(&request.credentials[0], &call.caller, now)?;
            ensure!(credential.group().is_some_and(|group| group.as_str() == "student"));
            Ok(())
        };
        verify(&calls[0])?;
        let round = Round::begin(self.bounds)?;
        while let Some(number) = round.next() {
            verify(&calls[number + 1])?;
        }
        let again = verify(&calls[1]).err().and_then(|error| error.downcast::<Refusal>().ok());
        ensure!(again.is_some_and(|refusal| refusal.code == Code::Replay), "a replay passed");
        ensure!(
            matches!(verifier.cache_counts(), CacheCounts { misses: 1, .. }),
            "the cache missed"
        );
        round.end()
    }
}
