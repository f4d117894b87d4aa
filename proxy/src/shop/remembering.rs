//! Showing a card at a merchant from now on, once it has counted there.

use obol_wallet::{Association, Error, Presentation, Quoted};

use crate::context::Context;
use crate::selection::Selection;

pub(super) async fn remember_counted(
    context: &Context,
    selection: &mut Selection,
    quoted: &Quoted,
) -> Result<(), Error> {
    let memberships = context.wallet.memberships();
    let merchant = &selection.item.merchant;
    for membership in std::mem::take(&mut selection.to_remember) {
        let counted = quoted.shown().find(|(shown, counted)| {
            *counted && shown.membership.as_ref().is_some_and(|shown| shown.is(&membership))
        });
        let Some((shown, _)) = counted else { continue };
        let mut presentation = Presentation::new(membership, shown.claims.keys().cloned());
        presentation.kind = shown.kind.clone();
        // The claims that she agreed to earlier may earn a price on other goods.
        for earlier in memberships.associated_with(merchant.name()).await? {
            if earlier.membership.is(&presentation.membership) && earlier.kind == presentation.kind
            {
                presentation.claims.extend(earlier.claims);
            }
        }
        memberships.associate(&Association { merchant: merchant.clone(), presentation }).await?;
    }
    Ok(())
}
