//! Goods as ciphertext: a header, then authenticated chunks that allow seeking.
//!
//! A chunk's nonce holds its index and whether it is the last, so chunks cannot be moved, dropped
//! or added (the STREAM construction of Hoang, Reyhanitabar, Rogaway and Vizár).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::crypto::aead::{Cipher, TAG_BYTES};
use crate::crypto::{CiphertextDigest, Digest, GoodsKeyDigest, Secret};
use crate::encoding::{Invalid, V1};

/// The first bytes of all encrypted goods. The last of them is the format's version.
pub const HEADER: &[u8; 8] = b"obolgds\x01";
/// The plaintext in every chunk but the last, which holds less and may be empty.
pub const CHUNK_BYTES: usize = 64 << 10;
const SEALED_CHUNK_BYTES: u64 = (CHUNK_BYTES + TAG_BYTES) as u64;

/// K: the key of one delivery.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct GoodsKey(Secret);

impl GoodsKey {
    /// A key read back from storage.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        Secret::from_bytes(bytes).map(Self)
    }

    /// The key's bytes. A copy of them is not wiped.
    pub fn expose(&self) -> &[u8; 32] {
        self.0.expose()
    }

    /// The digest that stands for this key in orders and receipts.
    pub fn digest(&self) -> GoodsKeyDigest {
        GoodsKeyDigest(Digest::of_parts(&[b"obol goods key", self.expose()]))
    }
}

/// The running digest of a ciphertext: BLAKE3 over every byte, the header included.
#[derive(Default)]
pub struct CiphertextHasher {
    hasher: blake3::Hasher,
    /// What has come since the last whole block.
    pending: Vec<u8>,
}

impl CiphertextHasher {
    /// BLAKE3 is fastest on aligned blocks, and the header and tags would misalign every chunk.
    const BLOCK_BYTES: usize = 16 << 10;

    /// Adds the next bytes.
    pub fn update(&mut self, ciphertext: &[u8]) {
        let missing = self.pending.len().next_multiple_of(Self::BLOCK_BYTES) - self.pending.len();
        let (head, rest) = ciphertext.split_at(missing.min(ciphertext.len()));
        self.pending.extend_from_slice(head);
        if self.pending.len() == Self::BLOCK_BYTES {
            self.hasher.update(&self.pending);
            self.pending.clear();
        }
        let (blocks, tail) = rest.split_at(rest.len() - rest.len() % Self::BLOCK_BYTES);
        self.hasher.update(blocks);
        self.pending.extend_from_slice(tail);
    }

    /// The digest of everything added.
    pub fn finish(&self) -> CiphertextDigest {
        CiphertextDigest(Digest(self.hasher.clone().update(&self.pending).finalize().into()))
    }
}

/// Encrypts one plaintext. It makes its own key and gives it up only at the end, so no key can
/// ever encrypt a second plaintext.
pub struct Encryptor {
    key: GoodsKey,
    cipher: Cipher,
    hasher: Box<CiphertextHasher>,
    next_index: u64,
}

impl Encryptor {
    /// Starts under a fresh key.
    pub fn with_fresh_key() -> Self {
        let key = GoodsKey(Secret::generate());
        Self { cipher: Cipher::new(key.expose()), key, hasher: Box::default(), next_index: 0 }
    }

    /// Appends the ciphertext of a full chunk to `out`.
    pub fn chunk(&mut self, plaintext: &[u8; CHUNK_BYTES], out: &mut Vec<u8>) {
        self.seal(plaintext, false, out);
    }

    /// Appends the ciphertext of all the remaining plaintext, and returns the key and the digest.
    pub fn finish(mut self, rest: &[u8], out: &mut Vec<u8>) -> (GoodsKey, CiphertextDigest) {
        let (full, last) = rest.as_chunks();
        full.iter().for_each(|chunk| self.chunk(chunk, out));
        self.seal(last, true, out);
        (self.key, self.hasher.finish())
    }

    fn seal(&mut self, plaintext: &[u8], last: bool, out: &mut Vec<u8>) {
        let start = out.len();
        if self.next_index == 0 {
            out.extend_from_slice(HEADER);
        }
        self.cipher.seal_onto(nonce(self.next_index, last), plaintext, out);
        self.hasher.update(&out[start..]);
        self.next_index += 1;
    }
}

/// Encrypted goods that are cut short, altered or under another key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Damaged {
    /// The header is wrong.
    #[error("the file is not Obol goods: {0}")]
    Header(#[source] Invalid),
    /// No plaintext gives a ciphertext of this length.
    #[error("the goods are cut short")]
    Cut,
    /// This chunk does not decrypt.
    #[error("the goods are altered or cut short at byte {offset}")]
    Chunk {
        /// Where the chunk begins in the plaintext.
        offset: u64,
    },
}

/// The length of the ciphertext of that much plaintext.
pub fn ciphertext_bytes(plaintext_bytes: u64) -> u64 {
    let tags = (plaintext_bytes / CHUNK_BYTES as u64 + 1) * TAG_BYTES as u64;
    plaintext_bytes.saturating_add(HEADER.len() as u64 + tags)
}

/// The length of the plaintext in that much ciphertext.
pub fn plaintext_bytes(ciphertext_bytes: u64) -> Result<u64, Damaged> {
    let body = ciphertext_bytes.checked_sub(HEADER.len() as u64).ok_or(Damaged::Cut)?;
    let last = (body % SEALED_CHUNK_BYTES).checked_sub(TAG_BYTES as u64).ok_or(Damaged::Cut)?;
    Ok(body / SEALED_CHUNK_BYTES * CHUNK_BYTES as u64 + last)
}

/// Decrypts the chunks of one ciphertext, in any order.
pub struct Decryptor {
    cipher: Cipher,
    plaintext_bytes: u64,
}

impl Decryptor {
    /// Takes the key, and the first bytes and total length of the ciphertext.
    pub fn new(key: &GoodsKey, header: &[u8; 8], ciphertext_bytes: u64) -> Result<Self, Damaged> {
        let version =
            header.strip_prefix(&HEADER[..7]).ok_or_else(|| Invalid::new("its header is wrong"));
        version.and_then(V1::strip).map_err(Damaged::Header)?;
        let plaintext_bytes = plaintext_bytes(ciphertext_bytes)?;
        Ok(Self { cipher: Cipher::new(key.expose()), plaintext_bytes })
    }

    /// The length of the plaintext. It is proven once the last chunk has opened.
    pub fn plaintext_bytes(&self) -> u64 {
        self.plaintext_bytes
    }

    /// The index of the last chunk.
    pub fn last_index(&self) -> u64 {
        self.plaintext_bytes / CHUNK_BYTES as u64
    }

    /// Where a chunk lies in the ciphertext.
    pub fn locate(&self, index: u64) -> Range<u64> {
        let start = HEADER.len() as u64 + index * SEALED_CHUNK_BYTES;
        start..(start + SEALED_CHUNK_BYTES).min(ciphertext_bytes(self.plaintext_bytes))
    }

    /// Decrypts a chunk in place and returns its plaintext.
    pub fn open<'a>(&self, index: u64, chunk: &'a mut [u8]) -> Result<&'a [u8], Damaged> {
        match self.cipher.open(nonce(index, index == self.last_index()), chunk) {
            Some(plaintext) => Ok(plaintext),
            None => Err(Damaged::Chunk { offset: index * CHUNK_BYTES as u64 }),
        }
    }
}

fn nonce(index: u64, last: bool) -> u128 {
    u128::from(index) << 8 | u128::from(last)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encrypt(plaintext: &[u8]) -> (GoodsKey, Vec<u8>) {
        let mut ciphertext = Vec::new();
        let (key, digest) = Encryptor::with_fresh_key().finish(plaintext, &mut ciphertext);
        assert_eq!(digest.as_bytes(), blake3::hash(&ciphertext).as_bytes());
        (key, ciphertext)
    }

    fn decrypt(key: &GoodsKey, ciphertext: &[u8]) -> Result<Vec<u8>, Damaged> {
        let header = ciphertext.first_chunk().ok_or(Damaged::Cut)?;
        let decryptor = Decryptor::new(key, header, ciphertext.len() as u64)?;
        let mut plaintext = Vec::new();
        for index in 0..=decryptor.last_index() {
            let place = decryptor.locate(index);
            let mut chunk = ciphertext[place.start as usize..place.end as usize].to_vec();
            plaintext.extend(decryptor.open(index, &mut chunk)?);
        }
        Ok(plaintext)
    }

    #[test]
    fn sizes_around_a_chunk_come_back_whole() {
        for size in [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 3 * CHUNK_BYTES] {
            let plaintext: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
            let (key, ciphertext) = encrypt(&plaintext);
            assert_eq!(ciphertext.len() as u64, ciphertext_bytes(size as u64));
            assert_eq!(decrypt(&key, &ciphertext).unwrap(), plaintext);
        }
    }

    #[test]
    fn the_digest_is_the_same_however_the_bytes_arrive() {
        let mut rng = fastrand::Rng::with_seed(5);
        let bytes: Vec<u8> = (0..200_000).map(|_| rng.u8(..)).collect();
        for most in [1000, 16_384, 16_385, 70_000] {
            let mut hasher = CiphertextHasher::default();
            let mut at = 0;
            while at < bytes.len() {
                let end = bytes.len().min(at + if rng.bool() { most } else { rng.usize(..most) });
                hasher.update(&bytes[at..end]);
                assert_eq!(hasher.finish().as_bytes(), blake3::hash(&bytes[..end]).as_bytes());
                at = end;
            }
        }
    }

    #[test]
    fn any_cut_flip_swap_or_addition_is_noticed() {
        let (key, ciphertext) = encrypt(&[7; 2 * CHUNK_BYTES + 100]);
        let chunk = SEALED_CHUNK_BYTES as usize;
        let mut rng = fastrand::Rng::with_seed(3);
        let places = (0..200).map(|_| rng.usize(..ciphertext.len()));
        for at in places.chain([0, 7, 8, 8 + chunk, 8 + chunk + 16, 8 + 2 * chunk]) {
            assert!(decrypt(&key, &ciphertext[..at]).is_err(), "cut at {at}");
            let mut flipped = ciphertext.clone();
            flipped[at] ^= 1;
            assert!(decrypt(&key, &flipped).is_err(), "flip at {at}");
        }
        let mut swapped = ciphertext.clone();
        swapped[8..8 + 2 * chunk].rotate_left(chunk);
        assert!(decrypt(&key, &swapped).is_err());
        assert!(decrypt(&key, &[&ciphertext[..], &[0]].concat()).is_err());
        assert!(decrypt(&encrypt(b"").0, &ciphertext).is_err());
    }
}
