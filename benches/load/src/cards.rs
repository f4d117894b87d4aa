//! Matching 1,000 cards against a policy of 100 alternatives.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use obol_protocol::card::{KnownCard, Policies};
use obol_protocol::offer::Offer;
use serde_json::{from_value, json};

const RUNS: u32 = 20;

/// Prints the milliseconds that one match takes
#[derive(Args)]
pub(crate) struct Cards {
    /// How many issuers the cards are spread over; each alternative takes ten of them
    #[arg(long, value_parser = clap::value_parser!(u16).range(10..))]
    issuers: u16,
}

impl Cards {
    pub(crate) fn run(self) -> Result<()> {
        let issuer = |at: usize| format!("u{}.example", at % usize::from(self.issuers));
        let claims = |at: usize, count: usize| {
            Vec::from_iter((0..count).map(|nth| format!("claim{}", (at + 3 * nth) % 20)))
        };
        let rule = |at: usize| {
            let issuers: Vec<_> = (at..at + 10).map(issuer).collect();
            json!({"group": "group*", "issuer": issuers, "claims": claims(at, 3), "discount": format!("{}%", at + 1)})
        };
        let offer: Offer = from_value(
            json!({"path": "/**", "price": "1", "member": Vec::from_iter((0..100).map(rule))}),
        )?;
        let card = |at: usize| {
            let card = json!({"kind": "managed", "issuer": issuer(at), "group": format!("group{at}"), "types": ["urn:obol:membership"], "claims": claims(at, 2)});
            Ok(KnownCard { card: from_value(card)?, credential: None })
        };
        let cards = (0..1000).map(card).collect::<Result<Vec<_>>>()?;
        let local = from_value(
            json!({"never_disclose": ["claim7"], "max_missing_claims": 2, "issuers": {"deny": ["u3.example"]}}),
        )?;
        let policies = Policies(vec![("policy.toml".into(), local)]);

        let began = Instant::now();
        for _ in 0..RUNS {
            let candidates = black_box(&offer).candidates(black_box(&cards), &[], &policies);
            ensure!(
                candidates[0].missing.len() == 1 && candidates.iter().any(|it| it.is_blocked())
            );
        }
        println!("{}", (began.elapsed() / RUNS).as_secs_f64() * 1e3);
        Ok(())
    }
}
