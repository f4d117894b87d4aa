//! Asking at the terminal for the consent that a purchase URL needs.

use anyhow::{Result, bail};
use obol_protocol::purchase_url::{Membership, PurchaseUrl};
use obol_wallet::{Association, IssuerAssociation, Memberships, Presentation};

use super::issuers::with_advice;
use crate::terminal::{confirm, tell};

/// What to show for the URL, once she has answered for anything new in it.
pub(crate) async fn choose_memberships(
    memberships: &Memberships,
    url: &PurchaseUrl,
) -> Result<Vec<Presentation>> {
    let seller = url.item.merchant.name();
    let mut consent = memberships.consent_for(url).await?;
    if !consent.to_associate.is_empty() || !consent.issuers_to_associate.is_empty() {
        for association in &consent.to_associate {
            ask_to_associate(url, association)?;
            memberships.associate(association).await?;
        }
        for association in &consent.issuers_to_associate {
            ask_to_associate_issuer(url, association)?;
            let recorded = memberships.associate_issuer(association).await;
            recorded.map_err(|error| with_advice(error, &association.issuer))?;
        }
        consent = memberships.consent_for(url).await?;
    }
    let mut show = consent.agreed;
    for membership in consent.to_show_once {
        match confirm(format_args!("Show {membership} to {seller}, this once?"))? {
            true => show.push(membership.into()),
            false => tell(format_args!(
                "note: {membership} was not shown, because it is not associated with {seller}"
            )),
        }
    }
    Ok(show)
}

/// Fails unless she agrees.
fn ask_to_associate(url: &PurchaseUrl, association: &Association) -> Result<()> {
    let seller = url.item.merchant.name();
    let merchant = &association.merchant;
    let membership @ Membership { issuer, group } = &association.presentation.membership;
    if !confirm(format_args!(
        "A link to {seller} asks to show {membership} to {} from now on. Agree?",
        merchant.name()
    ))? {
        bail!(
            "the link asks for an association, which needs your consent\n  \
             to agree: obol wallet associate {merchant} --issuer {issuer} --group '{group}'"
        );
    }
    Ok(())
}

/// Fails unless she agrees.
fn ask_to_associate_issuer(url: &PurchaseUrl, association: &IssuerAssociation) -> Result<()> {
    let seller = url.item.merchant.name();
    let IssuerAssociation { merchant, issuer } = association;
    if !confirm(format_args!(
        "A link to {seller} asks to show {} every group of yours at {}, from now on.\n\
         The wallet may ask that issuer which groups you are in. Agree?",
        merchant.name(),
        issuer.name()
    ))? {
        bail!(
            "the link asks for an association, which needs your consent\n  \
             to agree: obol wallet associate {merchant} --issuer {issuer} --all-groups"
        );
    }
    Ok(())
}
