//! The refusals that several parts of the merchant give.

use obol_protocol::address::Product;
use obol_protocol::refusal::{Code, Refusal};

pub(super) fn not_for_sale(product: &Product) -> Refusal {
    Refusal::new(Code::NotFound, format_args!("there is nothing for sale at {product}"))
}

/// A wallet that gets this asks for a new quote, which is zero.
pub(super) fn already_owned() -> Refusal {
    Refusal::new(Code::QuoteExpired, "you have bought this since the quote; ask for it again")
}

/// `limit` is `max_goods_bytes`.
pub(super) fn check_size(size_bytes: u64, limit: u64) -> Result<(), Refusal> {
    if size_bytes > limit {
        let why = format!("the item is over {limit} bytes (max_goods_bytes)");
        return Err(Refusal::new(Code::TooLarge, why));
    }
    Ok(())
}
