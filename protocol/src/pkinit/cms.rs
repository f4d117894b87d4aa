//! CMS `SignedData` (RFC 5652 section 5) with one signer, signed attributes and its content inside.
//!
//! The `cms` crate (0.3.0-rc.2) is locked, but sorts the certificates. A bundle that OpenSSL wrote
//! as leaf and root came out of it as root and leaf, and was written back as other bytes. Here a
//! chain is read and sent in its own order, and a signature is checked on the bytes that came.

use aws_lc_rs::digest::{self, SHA256, SHA384, SHA512};
use rustls_pki_types::SignatureVerificationAlgorithm;
use webpki::aws_lc_rs as algorithms;

use super::KdcError;
use crate::crypto::{KeyType, count_public_key_operation};
use crate::kerberos::der::{
    CONTEXT, DerReader, INTEGER, OBJECT_IDENTIFIER, OCTET_STRING, SEQUENCE, SET, element, field,
    unsigned,
};
use crate::trust::{Certificate, Identity};

const SIGNED_DATA: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 7, 2];
const CONTENT_TYPE: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 9, 3];
const MESSAGE_DIGEST: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 9, 4];
/// How PKINIT's messages carry signed data: `[0] IMPLICIT OCTET STRING`.
pub(super) const SIGNED_DATA_FIELD: u8 = 0x80;
const NULL: &[u8] = &[5, 0];
/// A signer that is known by its key's identifier: `[0] IMPLICIT OCTET STRING`.
const KEY_IDENTIFIER: u8 = 0x80;

struct Hash {
    oid: [u8; 9],
    algorithm: &'static digest::Algorithm,
    /// The signer's key picks among these. MIT calls every signature RSA, whatever made it.
    signatures: &'static [&'static dyn SignatureVerificationAlgorithm],
}

static HASHES: [Hash; 3] = [
    Hash {
        oid: [0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 1],
        algorithm: &SHA256,
        signatures: &[
            algorithms::RSA_PKCS1_2048_8192_SHA256,
            algorithms::ECDSA_P256_SHA256,
            algorithms::ECDSA_P384_SHA256,
        ],
    },
    Hash {
        oid: [0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 2],
        algorithm: &SHA384,
        signatures: &[
            algorithms::RSA_PKCS1_2048_8192_SHA384,
            algorithms::ECDSA_P256_SHA384,
            algorithms::ECDSA_P384_SHA384,
        ],
    },
    Hash {
        oid: [0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 3],
        algorithm: &SHA512,
        signatures: &[algorithms::RSA_PKCS1_2048_8192_SHA512, algorithms::ED25519],
    },
];

/// Signed data that has been read and not yet believed.
pub(crate) struct SignedData<'a> {
    pub(crate) certificates: Vec<Certificate>,
    content_type: &'a [u8],
    content: &'a [u8],
    hash: &'a [u8],
    attributes: &'a [u8],
    signature: &'a [u8],
}

impl<'a> SignedData<'a> {
    pub(super) fn read(content_info: &'a [u8]) -> Option<Self> {
        let mut outer = DerReader(DerReader(content_info).only(SEQUENCE)?);
        outer.next(OBJECT_IDENTIFIER).filter(|kind| *kind == SIGNED_DATA)?;
        let mut fields = DerReader(outer.field(0, SEQUENCE)?);
        fields.next(INTEGER).and(fields.next(SET))?;
        let mut inner = DerReader(fields.next(SEQUENCE)?);
        let content_type = inner.next(OBJECT_IDENTIFIER)?;
        let content = inner.field(0, OCTET_STRING)?;
        let mut listed = DerReader(fields.next(CONTEXT)?);
        let certificates = std::iter::from_fn(|| listed.whole(SEQUENCE));
        let certificates = certificates.map(|der| Certificate::from_der(der.into())).collect();
        // The optional CRLs. Only configured ones count.
        fields.next(CONTEXT | 1);

        let mut signer = DerReader(DerReader(fields.only(SET)?).only(SEQUENCE)?);
        signer.next(INTEGER).and(signer.next(SEQUENCE).or_else(|| signer.next(KEY_IDENTIFIER)))?;
        let hash = DerReader(signer.next(SEQUENCE)?).next(OBJECT_IDENTIFIER)?;
        let attributes = signer.next(CONTEXT)?;
        let _algorithm = signer.next(SEQUENCE)?;
        let signature = signer.next(OCTET_STRING)?;
        Some(Self { certificates, content_type, content, hash, attributes, signature })
    }

    /// Returns the content, if the first certificate's key signed it as being of this type.
    pub(super) fn verify(&self, content_type: &[u8]) -> Result<&'a [u8], KdcError> {
        let hash = HASHES.iter().find(|hash| hash.oid == self.hash);
        let hash = hash.ok_or_else(|| {
            KdcError::new(KdcError::WEAK_DIGEST, "sign with SHA-256, SHA-384 or SHA-512")
        })?;
        let holds = || {
            let listed = DerReader(self.attributes).each(SEQUENCE)?;
            let has = |wanted: &Vec<u8>| {
                listed.iter().any(|found| DerReader(wanted).only(SEQUENCE) == Some(*found))
            };
            let signer = webpki::EndEntityCert::try_from(self.certificates.first()?.der()).ok()?;
            // What is signed is the attributes tagged as a SET, not as the `[0]` that they travel
            // in (RFC 5652 section 5.4).
            let signed = element(SET, &[self.attributes]);
            count_public_key_operation();
            let verifies = |algorithm: &&dyn SignatureVerificationAlgorithm| {
                signer.verify_signature(*algorithm, &signed, self.signature).is_ok()
            };
            Some(
                self.content_type == content_type
                    && attributes(content_type, self.content, hash).iter().all(has)
                    && hash.signatures.iter().any(verifies),
            )
        };
        match holds() {
            Some(true) => Ok(self.content),
            _ => Err(KdcError::new(
                KdcError::BAD_SIGNATURE,
                "the signature is not that of the certificate's key",
            )),
        }
    }
}

/// A `ContentInfo` with the signer's chain.
pub(super) fn sign(content_type: &[u8], content: &[u8], signer: &Identity) -> Vec<u8> {
    let oid = |content: &[u8]| element(OBJECT_IDENTIFIER, &[content]);
    let key_type = signer.key().key_type();
    let [sha256, sha384, sha512] = &HASHES;
    let (hash, algorithm, parameters): (_, &[u8], &[u8]) = match key_type {
        KeyType::Rsa => (sha256, &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, 11], NULL),
        KeyType::P256 => (sha256, &[0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2], &[]),
        KeyType::P384 => (sha384, &[0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 3], &[]),
        KeyType::Ed25519 => (sha512, &[0x2b, 0x65, 0x70], &[]),
    };
    let attributes = attributes(content_type, content, hash).concat();
    let mut signature = signer.key().sign(&element(SET, &[&attributes]));
    if matches!(key_type, KeyType::P256 | KeyType::P384) {
        // The key signs in the fixed form of JWS, and CMS wants DER (RFC 5753 section 7.2).
        let (r, s) = signature.split_at(signature.len() / 2);
        signature = element(SEQUENCE, &[&unsigned(r), &unsigned(s)]);
    }
    let (issuer, serial) =
        signer.chain()[0].issuer_and_serial().expect("an identity's chain has been read");
    let hash = element(SEQUENCE, &[&oid(&hash.oid)]);
    let signer_info = element(
        SEQUENCE,
        &[
            &unsigned(&[1]),
            &element(SEQUENCE, &[issuer, &element(INTEGER, &[serial])]),
            &hash,
            &element(CONTEXT, &[&attributes]),
            &element(SEQUENCE, &[&oid(algorithm), parameters]),
            &element(OCTET_STRING, &[&signature]),
        ],
    );
    let signed_data = field(
        0,
        SEQUENCE,
        &[
            &unsigned(&[3]),
            &element(SET, &[&hash]),
            &element(SEQUENCE, &[&oid(content_type), &field(0, OCTET_STRING, &[content])]),
            &element(
                CONTEXT,
                &Vec::from_iter(signer.chain().iter().map(|certificate| &certificate.der()[..])),
            ),
            &element(SET, &[&signer_info]),
        ],
    );
    element(SEQUENCE, &[&oid(SIGNED_DATA), &signed_data])
}

/// The two attributes that tie a signature to its content, in DER's order.
fn attributes(content_type: &[u8], content: &[u8], hash: &Hash) -> [Vec<u8>; 2] {
    let digest = digest::digest(hash.algorithm, content);
    [
        (CONTENT_TYPE, OBJECT_IDENTIFIER, content_type),
        (MESSAGE_DIGEST, OCTET_STRING, digest.as_ref()),
    ]
    .map(|(kind, tag, value)| {
        element(
            SEQUENCE,
            &[&element(OBJECT_IDENTIFIER, &[kind]), &element(SET, &[&element(tag, &[value])])],
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::World;

    #[test]
    fn no_change_to_signed_data_gives_other_content_or_another_type() {
        let world = World::new();
        let kind = [0x2b, 6, 1];
        for key_type in KeyType::ALL {
            let sent = sign(&kind, b"content", &world.identity_with("shop.localhost", key_type));
            let open =
                |der: &[u8], kind: &[u8]| Some(SignedData::read(der)?.verify(kind).ok()?.to_vec());
            assert_eq!(
                (open(&sent, &kind), open(&sent, &[0x2b, 6, 2])),
                (Some(b"content".into()), None)
            );
            for at in 0..sent.len() {
                let mut changed = sent.clone();
                changed[at] ^= 1;
                assert!(
                    open(&changed, &kind)
                        .is_none_or(|read| read == b"content" && at < sent.len() - 64)
                );
            }
        }
    }
}
