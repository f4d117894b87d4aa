//! Evidence files: the bank's signed [`Evidence`], a line feed, and the ciphertext. All of it blocks.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use obol_protocol::Jws;
use obol_protocol::crypto::CiphertextDigest;
use obol_protocol::goods::{CiphertextHasher, Decryptor, GoodsKey, HEADER};
use obol_protocol::limits::Limits;
use obol_protocol::name::DomainPattern;
use obol_protocol::payment::{Evidence, Order};
use obol_protocol::trust::{Anchor, Trust};
use obol_transport::files::{self, FileError, InFile};

const MAX_HEAD_BYTES: u64 = 4 << 20;

/// What an evidence file proves.
#[derive(Debug)]
#[non_exhaustive]
pub struct VerifiedEvidence {
    /// What the bank has signed: the sale, its times and the complaint.
    pub evidence: Evidence,
    /// What the buyer signed and the merchant endorsed.
    pub order: Order,
}

/// What an arbitrator trusts: the CAs in these files, for any name.
pub fn arbitrators_trust(anchor_files: &[PathBuf]) -> Result<Trust, FileError> {
    let anyone = || vec![DomainPattern::any()];
    let mut anchors = Vec::new();
    for path in anchor_files {
        for certificate in files::read_certificates(path)? {
            let anchor = Anchor::new(certificate).in_file(path)?;
            anchors.push(anchor.for_realms(anyone()).for_servers(anyone()));
        }
    }
    Ok(Trust::new(anchors, &Limits::default()))
}

/// Checks an evidence file with no bank and no network, and writes the goods to `plaintext`.
///
/// What was written counts for nothing unless this succeeds.
pub fn verify_evidence(
    path: &Path,
    trust: &Trust,
    plaintext: &mut dyn Write,
) -> Result<VerifiedEvidence, FileError> {
    let mut file = BufReader::new(File::open(path).in_file(path)?);
    let mut head = Vec::new();
    file.by_ref().take(MAX_HEAD_BYTES).read_until(b'\n', &mut head).in_file(path)?;
    let signed = head.strip_suffix(b"\n").and_then(|line| str::from_utf8(line).ok());
    let signed = signed.ok_or("it is not an evidence file").in_file(path)?;
    let (evidence, order) = Evidence::verify(&Jws::new(signed.into()), trust).in_file(path)?;
    let (digest, decrypts) =
        examine(&mut file, evidence.size_bytes, &evidence.sale.key, plaintext).in_file(path)?;
    if digest != order.ciphertext_digest {
        return Err("its goods do not have the digest in the order").in_file(path);
    }
    if !decrypts {
        return Err("its goods do not decrypt under the endorsed key").in_file(path);
    }
    Ok(VerifiedEvidence { evidence, order })
}

/// Reads a ciphertext to its end. Returns its digest, and whether it is goods of that size under K.
pub(super) fn examine(
    ciphertext: &mut dyn Read,
    size_bytes: u64,
    key: &GoodsKey,
    plaintext: &mut dyn Write,
) -> io::Result<(CiphertextDigest, bool)> {
    let mut digest = CiphertextHasher::default();
    let mut total_bytes = 0;
    let mut read = |bytes: u64| {
        let mut piece = Vec::with_capacity(bytes as usize);
        total_bytes += ciphertext.take(bytes).read_to_end(&mut piece)? as u64;
        digest.update(&piece);
        io::Result::Ok(piece)
    };
    let header = read(HEADER.len() as u64)?.try_into().ok();
    let decryptor = header.and_then(|header| Decryptor::new(key, &header, size_bytes).ok());
    let mut decrypts = decryptor.is_some();
    if let Some(decryptor) = decryptor {
        for index in 0..=decryptor.last_index() {
            let place = decryptor.locate(index);
            match decryptor.open(index, &mut read(place.end - place.start)?) {
                Ok(chunk) => plaintext.write_all(chunk)?,
                Err(_) => {
                    decrypts = false;
                    break;
                }
            }
        }
    }
    while !read(1 << 16)?.is_empty() {}
    Ok((digest.finish(), decrypts && total_bytes == size_bytes))
}

#[cfg(test)]
mod tests {
    use obol_protocol::goods::{CHUNK_BYTES, Encryptor};

    use super::*;

    #[test]
    fn every_byte_is_in_the_digest_whatever_is_wrong_with_the_goods() {
        let goods = vec![7; 2 * CHUNK_BYTES];
        let mut sound = Vec::new();
        let (key, _) = Encryptor::with_fresh_key().finish(&goods, &mut sound);
        let examined = |bytes: &[u8]| {
            let mut expected = CiphertextHasher::default();
            let mut plaintext = Vec::new();
            expected.update(bytes);
            let found = examine(&mut &*bytes, bytes.len() as u64, &key, &mut plaintext).unwrap();
            assert_eq!(found.0, expected.finish());
            found.1.then_some(plaintext)
        };
        assert_eq!(examined(&sound), Some(goods));
        for at in [0, 7, 8, CHUNK_BYTES + 24, sound.len() - 1] {
            let mut flipped = sound.clone();
            flipped[at] ^= 1;
            assert_eq!((examined(&flipped), examined(&sound[..at])), (None, None), "{at}");
        }
    }
}
