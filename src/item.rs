use obol_wallet::Reader;

use crate::Error;

/// An entry in the wallet's library.
#[derive(Clone, Debug)]
pub struct Item(pub(crate) obol_wallet::Item);

/// An item's plaintext, piece by piece. Each piece is authentic, and getting it blocks on the disk.
pub struct Goods {
    licensed_to: Option<String>,
    pieces: Box<dyn Iterator<Item = Result<Vec<u8>, obol_wallet::Error>> + Send>,
}

impl Item {
    /// Its id, as `obol library list` shows it.
    pub fn id(&self) -> String {
        self.0.id.to_string()
    }

    /// The merchant's URL for it.
    pub fn url(&self) -> String {
        self.0.listing.url.to_string()
    }

    /// What the merchant calls it.
    pub fn description(&self) -> &str {
        self.0.listing.description.as_str()
    }

    /// Its media type, in the merchant's words.
    pub fn media_type(&self) -> &str {
        self.0.listing.media_type.as_str()
    }

    /// The size of its plaintext.
    pub fn size_bytes(&self) -> u64 {
        self.0.listing.size_bytes
    }
}

impl Goods {
    pub(crate) fn new(reader: Reader) -> Self {
        let licensed_to =
            reader.licensee().map(|it| format!("{}, account {}", it.owner, it.account));
        Self { licensed_to, pieces: Box::new(reader.read_all()) }
    }

    /// The owner and her account, if the passport is bound to her. Show this with the goods.
    pub fn licensed_to(&self) -> Option<&str> {
        self.licensed_to.as_deref()
    }
}

impl Iterator for Goods {
    type Item = Result<Vec<u8>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.pieces.next()?.map_err(Error::of_wallet))
    }
}
