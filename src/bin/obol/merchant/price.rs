//! `obol merchant price`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::Config;
use obol_daemon::merchant::{
    Estimate, Listed, RuleFinding, SupposedBuyer, SupposedMembership, load_catalogue,
};
use obol_protocol::address::Product;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::{ClaimName, CredentialType};
use obol_protocol::text::Text;
use serde_json::json;

use crate::terminal::{parse_claim, print, print_json};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Explain which rule gives which price for a path and memberships
    #[command(after_help = "Examples:\n  \
        obol merchant price shop.toml /papers/a.pdf --member student@uni.example.edu\n  \
        obol merchant price shop.toml /papers/a.pdf --member faculty@uni.example.edu,department=Law \
        --under consortium-ca.pem")]
    Price(Price),
}

#[derive(Args)]
pub(crate) struct Price {
    /// The merchant's configuration file
    config: PathBuf,
    /// The path that is asked for
    path: Product,
    /// A membership that the buyer shows, and the claims that she discloses
    #[arg(long, value_name = "GROUP@ISSUER[,CLAIM=VALUE]...", value_parser = parse_membership)]
    member: Vec<SupposedMembership>,
    /// The type of those credentials
    #[arg(long = "type", value_name = "URI", default_value_t)]
    kind: CredentialType,
    /// A claim for which she gives her own word; repeat for several
    #[arg(long, value_name = "CLAIM=VALUE", value_parser = parse_claim)]
    assert: Vec<(ClaimName, Text)>,
    /// Take those issuers to be certified as issuers under this CA
    #[arg(long, value_name = "FILE")]
    under: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        let Self::Price(Price { config, path, member, kind, assert, under, json }) = self;
        let config = Config::load(&config)?;
        let catalogue = load_catalogue(&config)?;
        let Listed { product, offer, position } = catalogue.find(&path)?;
        let buyer = SupposedBuyer {
            memberships: member,
            kind,
            issuers_under: under,
            asserted: assert.into_iter().collect(),
        };
        let Estimate { price, findings, .. } = buyer.estimate(offer, &config)?;
        if json {
            return print_json(&json!({
                "product": product, "offer": position + 1, "path": offer.path, "public": offer.public,
                "list_price": offer.list_price, "combine": offer.combine, "findings": findings,
                "price": price, "grant": offer.grant,
            }));
        }
        let terms =
            if offer.public { "public".into() } else { format!("list price {}", offer.list_price) };
        print(format_args!("{product} is under offer {} ({}): {terms}", position + 1, offer.path))?;
        findings.iter().try_for_each(|finding| print(describe(finding)))?;
        offer.grant.iter().try_for_each(|grant| print(format_args!("  it grants {grant}")))?;
        match price {
            Some(price) => print(format_args!("price {price}")),
            None => print("no price: it is for members only"),
        }
    }
}

fn describe(finding: &RuleFinding) -> String {
    let rule = finding.rule.zip(finding.requires.as_ref());
    let rule = rule.map(|(number, requires)| format!(", rule {number} ({requires})"));
    let verdict = match &finding.why_not {
        Some(why) => format!("does not count: {why}"),
        None => format!("{} off", finding.off.unwrap_or_default()),
    };
    format!("  {}{}: {verdict}", finding.member, rule.unwrap_or_default())
}

fn parse_membership(text: &str) -> Result<SupposedMembership, Invalid> {
    let invalid =
        || Invalid::value(text, "a membership", "write GROUP@ISSUER, then any ,CLAIM=VALUE");
    let mut parts = text.split(',');
    let (group, issuer) =
        parts.next().and_then(|first| first.rsplit_once('@')).ok_or_else(invalid)?;
    let claims = parts.map(parse_claim).collect::<Result<_, _>>()?;
    Ok(SupposedMembership { group: group.parse()?, issuer: issuer.parse()?, claims })
}
