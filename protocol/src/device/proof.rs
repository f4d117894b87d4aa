//! Making and checking the proof that rides in the bank's part of an order.

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::ZeroizeOnDrop;

use super::{Component, Components};
use crate::crypto::{
    Digest, PublicKey, Recipient, RecipientKey, Secret, SigningKey, Wiped, hash_password, random,
    stretch,
};
use crate::encoding::{Blob, Invalid, V1};
use crate::name::Account;

const LABEL: &str = "obol device proof";
const COUNT: usize = Component::ALL.len();
const TOKEN_BYTES: usize = 16;
const ABSENT: ComponentToken = [0; TOKEN_BYTES];

type ComponentToken = [u8; TOKEN_BYTES];

/// A keyed digest of each component, or zeros for one that the machine lacks.
#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
#[serde(into = "Blob", try_from = "Blob")]
pub struct MachineTokens([ComponentToken; COUNT]);

/// The public key that a PIN gives.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PinVerifier(Digest);

/// What the bank keeps of a machine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MachineFingerprint {
    v: V1,
    salt: Digest,
    digests: [Option<Digest>; COUNT],
}

/// A PIN and a machine, ready to prove themselves.
pub struct DeviceKey {
    key: SigningKey,
    tokens: MachineTokens,
}

/// A proof that has been opened and not yet checked.
pub struct DeviceProof {
    /// The machine that it comes from.
    pub tokens: MachineTokens,
    signed: Digest,
    signature: Vec<u8>,
}

impl DeviceKey {
    /// It runs Argon2id. Each account gets unrelated keys and tokens.
    pub fn new(
        wallet_secret: &Secret,
        account: &Account,
        pin: &str,
        components: &Components,
    ) -> Self {
        let secret = wallet_secret.derive(&format!("account {account}"));
        let token = |component| match components.get(&component) {
            Some(value) => *secret
                .derive(&format!("{component} {value}"))
                .expose()
                .first_chunk()
                .expect("it is longer"),
            None => ABSENT,
        };
        let key = SigningKey::from_seed(&stretch(
            &hash_password("obol pin", pin),
            secret.derive("pin").expose(),
        ));
        Self { key, tokens: MachineTokens(Component::ALL.map(token)) }
    }

    /// What the bank is given to check the PIN with.
    pub fn verifier(&self) -> PinVerifier {
        PinVerifier(Digest(
            self.key.public_bytes().try_into().expect("an Ed25519 key has 32 bytes"),
        ))
    }

    /// What the bank is given of the machine.
    pub fn tokens(&self) -> &MachineTokens {
        &self.tokens
    }

    pub(crate) fn prove(&self, challenge: &Digest, bank: &Recipient) -> Result<Blob, Invalid> {
        let signature = self.key.sign(&self.tokens.answering(challenge).0);
        bank.seal(LABEL, &[], &Wiped::from([self.tokens.0.as_flattened(), &signature].concat()))
            .map(Blob)
    }
}

impl DeviceProof {
    /// `seed` is that of the recipient which the bank gave the wallet.
    pub(crate) fn open(sealed: &Blob, seed: &Secret, challenge: &Digest) -> Option<Self> {
        let plaintext = RecipientKey::from_seed(seed).open(LABEL, &[], &sealed.0)?;
        let (tokens, signature) = plaintext.split_at_checked(COUNT * TOKEN_BYTES)?;
        let tokens = MachineTokens::from_bytes(tokens)?;
        Some(Self { signed: tokens.answering(challenge), tokens, signature: signature.into() })
    }

    /// Whether it was made for this very order, with the PIN of this verifier.
    pub fn has_pin_of(&self, verifier: &PinVerifier) -> bool {
        PublicKey::ed25519(&verifier.0.0)
            .is_some_and(|key| key.verifies(&self.signed.0, &self.signature))
    }
}

impl MachineTokens {
    /// Whether any component tells this machine from another of the same model.
    pub fn are_distinctive(&self) -> bool {
        self.0[..Component::Cpu as usize].iter().any(|token| *token != ABSENT)
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (tokens, []) = bytes.as_chunks() else { return None };
        tokens.try_into().ok().map(Self)
    }

    fn answering(&self, challenge: &Digest) -> Digest {
        Digest::of_parts(&[LABEL.as_bytes(), &challenge.0, self.0.as_flattened()])
    }

    fn salted(&self, salt: &Digest) -> [Option<Digest>; COUNT] {
        self.0.each_ref().map(|token| {
            (!bool::from(token.ct_eq(&ABSENT))).then(|| Digest::of_parts(&[&salt.0, token]))
        })
    }
}

impl MachineFingerprint {
    /// Digests the tokens under a fresh salt.
    pub fn of(tokens: &MachineTokens) -> Self {
        let salt = Digest(random());
        Self { v: V1, digests: tokens.salted(&salt), salt }
    }

    /// Each component that either machine has, and whether it differs.
    pub(super) fn compare(
        &self,
        tokens: &MachineTokens,
    ) -> impl Iterator<Item = (Component, bool)> {
        let pairs = self.digests.into_iter().zip(tokens.salted(&self.salt));
        Component::ALL
            .into_iter()
            .zip(pairs)
            .filter(|(_, pair)| *pair != (None, None))
            .map(|(component, (kept, shown))| (component, kept != shown))
    }
}

impl std::fmt::Debug for MachineTokens {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("MachineTokens(..)")
    }
}

impl From<MachineTokens> for Blob {
    fn from(tokens: MachineTokens) -> Self {
        Self(tokens.0.as_flattened().into())
    }
}

impl TryFrom<Blob> for MachineTokens {
    type Error = Invalid;

    fn try_from(blob: Blob) -> Result<Self, Invalid> {
        Self::from_bytes(&Wiped::from(blob.0))
            .ok_or_else(|| Invalid::new("a machine has six tokens of 16 bytes"))
    }
}
