//! The title that goods give themselves.

use std::path::PathBuf;

use obol_protocol::goods::GoodsKey;
use obol_protocol::page_head::{PageHead, is_html};
use obol_protocol::text::Text;

use super::reader::Reader;
use crate::records::Listing;

/// Reads it from the start of a ciphertext that has just been written, so it waits for no disk.
///
/// Goods that do not open have none. That is reported when she opens them.
pub(crate) fn own_title(listing: &Listing, ciphertext: PathBuf, key: &GoodsKey) -> Option<Text> {
    let media_type = listing.media_type.as_str();
    if listing.is_named_by_merchant() || !is_html(media_type) {
        return None;
    }
    let reader = Reader::open(ciphertext, key, None).ok()?;
    let pieces: Result<Vec<_>, _> = reader.read_range(0..PageHead::READ_BYTES as u64).collect();
    PageHead::read(&pieces.ok()?.concat(), Some(media_type)).title
}
