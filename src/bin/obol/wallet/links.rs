//! What a purchase URL asks the wallet to show.

use anyhow::{Result, bail};
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_wallet::{Association, Presentation, Wallet};

use crate::terminal::{confirm, tell};

/// Does what the URL asks about memberships, with consent for anything new.
pub(crate) async fn choose_memberships(
    wallet: &Wallet,
    url: &PurchaseUrl,
) -> Result<Vec<Presentation>> {
    let seller = url.item.merchant.name();
    match &url.directive {
        Directive::None => Ok(Vec::new()),
        Directive::PresentAssociated => Ok(wallet.associated_with(seller).await?),
        Directive::Present(named) => {
            let (mut show, new) = wallet.sort_named(seller, named).await?;
            for membership in new {
                match confirm(format_args!("Show {membership} to {seller}, this once?"))? {
                    true => show.push(membership.into()),
                    false => tell(format_args!(
                        "note: {membership} was not shown, because it is not associated with {seller}"
                    )),
                }
            }
            Ok(show)
        }
        Directive::Associate { merchant, memberships } => {
            for membership in wallet.sort_named(merchant.name(), memberships).await?.1 {
                if !confirm(format_args!(
                    "A link to {seller} asks to show {membership} to {} from now on. Agree?",
                    merchant.name()
                ))? {
                    let issuer = membership.issuer;
                    let group = membership.group;
                    bail!(
                        "the link asks for an association, which needs your consent\n  \
                         to agree: obol wallet associate {merchant} --issuer {issuer} --group '{group}'"
                    );
                }
                wallet
                    .associate(&Association {
                        merchant: merchant.clone(),
                        presentation: membership.into(),
                    })
                    .await?;
            }
            Ok(wallet.associated_with(seller).await?)
        }
    }
}
