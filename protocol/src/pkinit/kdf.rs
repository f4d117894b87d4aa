//! From the shared secret to the key of the reply.

use aws_lc_rs::kdf::{SskdfDigestAlgorithmId, get_sskdf_digest_algorithm, sskdf_digest};
use sha1::{Digest, Sha1};
use zeroize::Zeroizing;

use super::KdcError;
use crate::kerberos::der::{OBJECT_IDENTIFIER, OCTET_STRING, SEQUENCE, element, field, integer};
use crate::kerberos::{EncryptionType, Key, Principal};

/// The last arc of each identifier under `id-pkinit-kdf`, the preferred one first.
const HASHES: [(u8, SskdfDigestAlgorithmId); 3] = [
    (3, SskdfDigestAlgorithmId::Sha512),
    (4, SskdfDigestAlgorithmId::Sha384),
    (2, SskdfDigestAlgorithmId::Sha256),
];

#[derive(Clone, Copy)]
pub(super) enum Kdf {
    /// RFC 8636, which binds the key to both names and both messages.
    Bound(u8, SskdfDigestAlgorithmId),
    /// RFC 4556's own, for a client that offers no other.
    Original,
}

impl Kdf {
    pub(super) fn choose(offered: &[&[u8]]) -> Result<Self, KdcError> {
        let mut known = HASHES.into_iter().map(|(arc, hash)| Self::Bound(arc, hash));
        match known.find(|kdf| kdf.oid().is_some_and(|oid| offered.contains(&oid.as_slice()))) {
            Some(kdf) => Ok(kdf),
            None if offered.is_empty() => Ok(Self::Original),
            None => Err(KdcError::new(KdcError::NO_KDF, "offer a key derivation with SHA-2")),
        }
    }

    pub(super) fn oid(self) -> Option<[u8; 8]> {
        match self {
            Self::Bound(arc, _) => Some([0x2b, 6, 1, 5, 2, 3, 6, arc]),
            Self::Original => None,
        }
    }

    /// `parties` are client and service, and `messages` the `AS-REQ` and the `PA-PK-AS-REP`.
    pub(super) fn derive(
        self,
        secret: &[u8],
        enctype: EncryptionType,
        parties: [&Principal; 2],
        messages: [&[u8]; 2],
    ) -> Key {
        let mut key = Zeroizing::new(vec![0; enctype.key_bytes()]);
        if let (Self::Bound(_, hash), Some(oid)) = (self, self.oid()) {
            let octets = |number, bytes: &[u8]| field(number, OCTET_STRING, &[bytes]);
            let [client, service] = parties.map(|name| element(SEQUENCE, &[&name.encode(0)]));
            let public = element(
                SEQUENCE,
                &[&integer(0, enctype as i64), &octets(1, messages[0]), &octets(2, messages[1])],
            );
            let algorithm = element(SEQUENCE, &[&element(OBJECT_IDENTIFIER, &[&oid])]);
            let other_info = element(
                SEQUENCE,
                &[&algorithm, &octets(0, &client), &octets(1, &service), &octets(2, &public)],
            );
            let hash = get_sskdf_digest_algorithm(hash).expect("AWS-LC has SHA-2");
            sskdf_digest(hash, secret, &other_info, &mut key)
                .expect("the lengths are within its limits");
        } else {
            for (counter, part) in (0u8..).zip(key.chunks_mut(Sha1::output_size())) {
                let digest = Zeroizing::new(<[u8; 20]>::from(
                    Sha1::new().chain_update([counter]).chain_update(secret).finalize(),
                ));
                part.copy_from_slice(&digest[..part.len()]);
            }
        }
        Key::from_bytes(enctype, &key).expect("it has the length of its type")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::parse;

    /// The second vector of RFC 8636 section 8, and the first of RFC 4556 appendix B.
    #[test]
    fn the_keys_are_those_of_the_rfcs() {
        let derive = |offered: &[&[u8]]| {
            let parties = [&parse("lha@SU.SE"), &parse("krbtgt/SU.SE@SU.SE")];
            let kdf = Kdf::choose(offered).ok()?;
            Some(hex::encode(
                kdf.derive(
                    &[0; 256],
                    EncryptionType::Aes256Sha1,
                    parties,
                    [&[0xaa; 10], &[0xbb; 9]],
                )
                .expose(),
            ))
        };
        let [sha1, sha256] = [1, 2].map(|arc| [0x2b, 6, 1, 5, 2, 3, 6, arc]);
        assert_eq!(
            derive(&[&sha1, &sha256]).unwrap(),
            "77ef4e48c420ae3fec75109d7981697eed5d295c90c62564f7bfd101fa9bc1d5"
        );
        assert_eq!(
            derive(&[]).unwrap(),
            "5ee50d675c809fe59e4a7762c54b65837547eafb159bd8cdc75ffca5911e4c41"
        );
        assert_eq!(derive(&[&sha1]), None);
    }
}
