//! A merchant that passes every check before payment, and whose goods do not decrypt.

use crate::town::Town;
use crate::town::rogue::{Rogue, Trick};

/// Several messages' worth.
const SIZE_BYTES: usize = 700_000;

/// Takes the place of `shop` until the test's runtime ends.
pub async fn replace_shop(town: &Town) {
    Rogue::replace_shop_selling(town, Trick::Junk, vec![0; SIZE_BYTES]).await;
}
