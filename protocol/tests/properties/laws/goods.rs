//! Chunked goods: every chunk that opens is the right one, and only the whole ciphertext opens whole.

use std::sync::LazyLock;

use obol_protocol::goods::{
    CHUNK_BYTES, Decryptor, Encryptor, GoodsKey, ciphertext_bytes, plaintext_bytes,
};

use super::edit::{edited, pick, unedited};

const SIZES: [usize; 6] = [0, 1, 300, CHUNK_BYTES - 1, CHUNK_BYTES, 2 * CHUNK_BYTES + 7];

static DELIVERIES: LazyLock<[Delivery; 6]> = LazyLock::new(|| SIZES.map(Delivery::new));

/// Goods, and what the buyer receives for them.
pub struct Delivery {
    plaintext: Vec<u8>,
    pub ciphertext: Vec<u8>,
    key: GoodsKey,
}

pub fn seeds() -> Vec<Vec<u8>> {
    unedited(SIZES.len())
}

pub fn check(input: &[u8]) -> bool {
    let (delivery, script) = pick(&*DELIVERIES, input);
    if let Some(length) = script.first_chunk().copied().map(u64::from_le_bytes) {
        assert!(plaintext_bytes(length).ok().is_none_or(|plain| ciphertext_bytes(plain) == length));
    }
    let received = edited(&delivery.ciphertext, script);
    let opens = delivery.opens(&received);
    assert_eq!(opens, received == delivery.ciphertext);
    opens
}

impl Delivery {
    pub fn new(size: usize) -> Self {
        let plaintext: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
        let mut ciphertext = Vec::new();
        let (key, _) = Encryptor::with_fresh_key().finish(&plaintext, &mut ciphertext);
        Self { plaintext, ciphertext, key }
    }

    /// Whether every chunk opens. They are tried from the last, as a reader who seeks would.
    pub fn opens(&self, received: &[u8]) -> bool {
        let Some(header) = received.first_chunk() else { return false };
        let Ok(goods) = Decryptor::new(&self.key, header, received.len() as u64) else {
            return false;
        };
        let is_damaged = |&index: &u64| {
            let place = goods.locate(index);
            let mut chunk = received[place.start as usize..place.end as usize].to_vec();
            let Ok(opened) = goods.open(index, &mut chunk) else { return true };
            let expected = self.plaintext.chunks(CHUNK_BYTES).nth(index as usize);
            assert!(opened == expected.unwrap_or_default(), "chunk {index} is another");
            false
        };
        (0..=goods.last_index()).rev().filter(is_damaged).count() == 0
    }
}
