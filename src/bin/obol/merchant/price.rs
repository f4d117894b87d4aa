//! `obol merchant price`.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::Config;
use obol_daemon::merchant::{Listed, load_catalogue};
use obol_protocol::address::Product;
use obol_protocol::credential::Claims;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::{ClaimName, CredentialType, Group, ServerName};
use obol_protocol::offer::{Affiliation, CredentialFacts, Offer};
use obol_protocol::text::Text;
use obol_transport::files::{self, InFile};
use serde::Serialize;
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
    #[arg(long, value_name = "GROUP@ISSUER[,CLAIM=VALUE]...")]
    member: Vec<Member>,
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

#[derive(Clone)]
struct Member {
    group: Group,
    issuer: ServerName,
    claims: Claims,
}

/// How one membership fares under one rule, or under none.
#[derive(Serialize)]
struct Finding {
    member: String,
    rule: Option<usize>,
    requires: Option<String>,
    off: Option<Money>,
    why_not: Option<String>,
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        let Self::Price(Price { config, path, member, kind, assert, under, json }) = self;
        let config = Config::load(&config)?;
        let catalogue = load_catalogue(&config)?;
        let Listed { product, offer, position } = catalogue.find(&path)?;
        let mut authorities = Vec::new();
        for file in &under {
            for authority in files::read_certificates(file)? {
                authorities.push(authority.key_id().in_file(file)?);
            }
        }
        let trusted = || config.trust.iter().flat_map(|trust| &trust.servers);
        let own: Claims = assert.into_iter().collect();
        let mut shown: Vec<_> = member
            .iter()
            .map(|Member { group, issuer, claims }| {
                let is_named = trusted().any(|pattern| pattern.matches(issuer.as_str()));
                let stated =
                    Affiliation { issuer, is_named, authorities: &authorities, group, kind: &kind };
                CredentialFacts { affiliation: Some(stated), claims, is_bound: false }
            })
            .collect();
        shown.extend((!own.is_empty()).then_some(CredentialFacts {
            affiliation: None,
            claims: &own,
            is_bound: false,
        }));
        let priced = offer.estimate(&shown, None).ok();
        let counted = priced.as_ref().map_or(&[][..], |priced| &priced.rules);
        let findings: Vec<_> =
            (0..shown.len()).flat_map(|at| explain(offer, &shown[at], at, counted)).collect();
        let price = priced.map(|priced| priced.price);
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
        findings.iter().try_for_each(|finding| print(finding.line()))?;
        offer.grant.iter().try_for_each(|grant| print(format_args!("  it grants {grant}")))?;
        match price {
            Some(price) => print(format_args!("price {price}")),
            None => print("no price: it is for members only"),
        }
    }
}

fn explain(
    offer: &Offer,
    facts: &CredentialFacts<'_>,
    at: usize,
    counted: &[(usize, usize)],
) -> Vec<Finding> {
    let member = facts
        .affiliation
        .map_or("her own word".into(), |stated| format!("{}@{}", stated.group, stated.issuer));
    let rules = offer.rules_for(facts);
    if rules.is_empty() {
        let why = match facts.affiliation {
            None => "no rule has self_asserted",
            Some(stated) if stated.is_named => "no rule takes this issuer's word",
            Some(_) => "no [[trust]] may name this issuer, and no rule has a CA above it",
        };
        return vec![Finding {
            member,
            rule: None,
            requires: None,
            off: None,
            why_not: Some(why.into()),
        }];
    }
    let finding = |position: usize| {
        let rule = &offer.members()[position];
        let why_not = (!counted.contains(&(position, at))).then(|| {
            offer.obstacle(rule, facts).unwrap_or("it is met, but would not lower the price".into())
        });
        Finding {
            member: member.clone(),
            rule: Some(position + 1),
            requires: Some(rule.requirement()),
            off: why_not.is_none().then(|| rule.reduction(offer.list_price)),
            why_not,
        }
    };
    rules.into_iter().map(finding).collect()
}

impl Finding {
    fn line(&self) -> String {
        let rule = self.rule.zip(self.requires.as_ref());
        let rule = rule.map(|(number, requires)| format!(", rule {number} ({requires})"));
        let verdict = match &self.why_not {
            Some(why) => format!("does not count: {why}"),
            None => format!("{} off", self.off.unwrap_or_default()),
        };
        format!("  {}{}: {verdict}", self.member, rule.unwrap_or_default())
    }
}

impl FromStr for Member {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid =
            || Invalid::value(text, "a membership", "write GROUP@ISSUER, then any ,CLAIM=VALUE");
        let mut parts = text.split(',');
        let (group, issuer) =
            parts.next().and_then(|first| first.rsplit_once('@')).ok_or_else(invalid)?;
        let claims = parts.map(parse_claim).collect::<Result<_, _>>()?;
        Ok(Self { group: group.parse()?, issuer: issuer.parse()?, claims })
    }
}
