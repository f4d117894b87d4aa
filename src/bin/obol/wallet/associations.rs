//! `obol wallet associate`, `dissociate` and `associations`.

use anyhow::{Result, bail};
use clap::Args;
use obol_protocol::address::ServerUrl;
use obol_protocol::name::{ClaimName, CredentialType, Group};
use obol_protocol::purchase_url::{EVERY_GROUP, Membership};
use obol_wallet::{Association, IssuerAssociation, Presentation, Wallet};
use serde_json::json;

use super::issuers::with_advice;
use super::location::{Location, Password};
use crate::terminal::{print_json, print_table, tell};

/// Show a membership to a merchant from now on
#[derive(Args)]
#[command(after_help = "Examples:\n  \
    obol wallet associate https://shop.example.org --issuer https://uni.example.edu --group student\n  \
    obol wallet associate https://shop.example.org --issuer https://uni.example.edu --all-groups")]
pub(crate) struct Associate {
    #[command(flatten)]
    which: Which,
    /// A claim to disclose with it; repeat for several
    #[arg(long = "claim", value_name = "NAME", conflicts_with = "all_groups")]
    claims: Vec<ClaimName>,
    /// The type of credential, if the merchant asks for another than the usual
    #[arg(long = "type", value_name = "URI", default_value_t, hide_default_value = true)]
    #[arg(conflicts_with = "all_groups")]
    kind: CredentialType,
    #[command(flatten)]
    password: Password,
}

#[derive(Args)]
pub(crate) struct Which {
    /// The merchant
    #[arg(value_name = "MERCHANT_URL")]
    merchant: ServerUrl,
    /// Who keeps the roster
    #[arg(long, value_name = "URL")]
    issuer: ServerUrl,
    /// The group, such as student
    #[arg(long, required_unless_present = "all_groups")]
    group: Option<Group>,
    /// Every group that you have a card for at this issuer, now or later
    #[arg(long, conflicts_with = "group")]
    all_groups: bool,
}

impl Associate {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        let Which { merchant, issuer, group, .. } = self.which;
        let Some(group) = group else {
            let association = IssuerAssociation { merchant, issuer };
            return associate_issuer(&location.unlock(&self.password).await?, &association).await;
        };
        let presentation = Presentation {
            membership: Membership { issuer, group },
            kind: self.kind,
            claims: self.claims.into_iter().collect(),
        };
        let association = Association { merchant, presentation };
        location.open().await?.memberships().associate(&association).await?;
        tell(format_args!(
            "{} will be shown {}.",
            association.merchant.name(),
            association.presentation.membership
        ));
        Ok(())
    }
}

async fn associate_issuer(wallet: &Wallet, association: &IssuerAssociation) -> Result<()> {
    let IssuerAssociation { merchant, issuer } = association;
    let recorded = wallet.memberships().associate_issuer(association).await;
    recorded.map_err(|error| with_advice(error, issuer))?;
    let groups = wallet.issuers().find(issuer.name()).await?.into_iter().flat_map(|it| it.groups);
    let groups: Vec<_> = groups.map(|held| format!("\"{}\"", held.group)).collect();
    tell(format_args!(
        "{} will be shown every group of yours at {}. Today that is {}.",
        merchant.name(),
        issuer.name(),
        if groups.is_empty() { "none".into() } else { groups.join(", ") }
    ));
    Ok(())
}

pub(super) async fn dissociate(wallet: &Wallet, which: Which) -> Result<()> {
    let Which { merchant, issuer, group, .. } = which;
    let merchant = merchant.name();
    let Some(group) = group else {
        let issuer = issuer.name();
        if !wallet.memberships().dissociate_issuer(merchant, issuer).await? {
            bail!("no group from {issuer} is associated with {merchant}");
        }
        tell(format_args!("{merchant} will no longer be shown any group from {issuer}."));
        return Ok(());
    };
    let membership = Membership { issuer, group };
    if !wallet.memberships().dissociate(merchant, &membership).await? {
        bail!("{membership} is not associated with {merchant}");
    }
    tell(format_args!("{merchant} will no longer be shown {membership}."));
    Ok(())
}

/// An association of a whole issuer has the same fields as any other, with `*` for its group.
pub(super) async fn list(wallet: &Wallet, json: bool) -> Result<()> {
    let of_groups = wallet.memberships().associations().await?;
    let of_issuers = wallet.memberships().issuer_associations().await?;
    if json {
        let whole = |IssuerAssociation { merchant, issuer }| json!({ "merchant": merchant, "issuer": issuer, "group": EVERY_GROUP, "claims": [] });
        let all = of_groups.iter().map(|one| json!(one)).chain(of_issuers.into_iter().map(whole));
        return print_json(&all.collect::<Vec<_>>());
    }
    let row = |Association { merchant, presentation: Presentation { membership, claims, .. } }| {
        let claims: Vec<_> = claims.iter().map(ClaimName::as_str).collect();
        [
            merchant.to_string(),
            membership.issuer.to_string(),
            membership.group.to_string(),
            claims.join(", "),
        ]
    };
    let whole = |IssuerAssociation { merchant, issuer }| {
        [merchant.to_string(), issuer.to_string(), EVERY_GROUP.into(), String::new()]
    };
    let rows = of_groups.into_iter().map(row).chain(of_issuers.into_iter().map(whole));
    print_table(["MERCHANT", "ISSUER", "GROUP", "CLAIMS"], rows)
}
