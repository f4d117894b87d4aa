//! The bare cost of each primitive, straight from its library.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::signature::{self, KeyPair, ParsedPublicKey, VerificationAlgorithm};
use aws_lc_rs::{agreement, digest, hmac, kem, rand, rsa};
use clap::Args;
use serde_json::{Map, Value};

const BATCHES: usize = 15;
const BATCH_TIME: Duration = Duration::from_millis(10);
const MESSAGE: &[u8] = &[7; 64];

/// Print the microseconds that each primitive takes, as JSON
#[derive(Args)]
pub(crate) struct Primitives;

#[derive(Default)]
struct Costs(Map<String, Value>);

impl Primitives {
    pub(crate) fn run(self) -> Result<()> {
        let mut costs = Costs::default();
        costs.signatures()?;
        costs.key_agreement()?;
        costs.symmetric()?;
        println!("{}", Value::Object(costs.0));
        Ok(())
    }
}

impl Costs {
    fn signatures(&mut self) -> Result<()> {
        let random = rand::SystemRandom::new();
        let ed25519 = signature::Ed25519KeyPair::generate()?;
        self.time("ed25519_sign", || ed25519.try_sign(MESSAGE))?;
        self.verification(
            "ed25519_verify",
            &signature::ED25519,
            &ed25519,
            ed25519.sign(MESSAGE).as_ref(),
        )?;

        let p256 = signature::EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING)?;
        self.time("p256_sign", || p256.sign(&random, MESSAGE))?;
        let signed = p256.sign(&random, MESSAGE)?;
        self.verification(
            "p256_verify",
            &signature::ECDSA_P256_SHA256_FIXED,
            &p256,
            signed.as_ref(),
        )?;

        let rsa = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?;
        let mut signed = [0; 256];
        rsa.sign(&signature::RSA_PKCS1_SHA256, &random, MESSAGE, &mut signed)?;
        self.verification("rsa2048_verify", &signature::RSA_PKCS1_2048_8192_SHA256, &rsa, &signed)
    }

    fn verification(
        &mut self,
        name: &str,
        algorithm: &'static dyn VerificationAlgorithm,
        signer: &impl KeyPair,
        signed: &[u8],
    ) -> Result<()> {
        let key = ParsedPublicKey::new(algorithm, signer.public_key())?;
        self.time(name, || key.verify_sig(MESSAGE, signed))
    }

    fn key_agreement(&mut self) -> Result<()> {
        let ours = agreement::PrivateKey::generate(&agreement::X25519)?;
        let theirs = agreement::PrivateKey::generate(&agreement::X25519)?.compute_public_key()?;
        let theirs = agreement::UnparsedPublicKey::new(&agreement::X25519, theirs);
        self.time("x25519", || {
            agreement::agree(&ours, &theirs, Unspecified, |shared| Ok(shared[0]))
        })?;

        let key = kem::DecapsulationKey::generate(&kem::ML_KEM_768)?;
        let (ciphertext, _) = key.encapsulation_key()?.encapsulate()?;
        self.time("mlkem768_decapsulate", || key.decapsulate(ciphertext.as_ref().into()))
    }

    fn symmetric(&mut self) -> Result<()> {
        let kib = [7; 1024];
        let mut chunk = vec![7; 64 << 10];
        self.time("sha256_1kib", || Ok(digest::digest(&digest::SHA256, &kib)))?;
        for (name, algorithm) in
            [("hmac_sha256", hmac::HMAC_SHA256), ("hmac_sha384", hmac::HMAC_SHA384)]
        {
            let key = hmac::Key::new(algorithm, &[7; 32]);
            self.time(name, || Ok(hmac::sign(&key, &MESSAGE[..32])))?;
        }
        self.time("blake3_1kib", || Ok(blake3::hash(black_box(&kib))))?;
        self.time("blake3_64kib", || Ok(blake3::hash(&chunk)))?;

        // What is sealed here is never read, so one key and nonce will do.
        let new_key = || UnboundKey::new(&AES_256_GCM, &[7; 32]).map(LessSafeKey::new);
        let seal = |key: &LessSafeKey, data: &mut [u8]| {
            key.seal_in_place_separate_tag(Nonce::from(&[0; 12]), Aad::empty(), data)
        };
        let key = new_key()?;
        self.time("aes256gcm_64kib", || seal(&key, &mut chunk))?;
        self.time("aes256gcm_1kib_new_key", || seal(&new_key()?, &mut chunk[..1024]))
    }

    /// Records the median of several batches.
    fn time<T>(
        &mut self,
        name: &str,
        mut work: impl FnMut() -> Result<T, Unspecified>,
    ) -> Result<()> {
        let mut batches = [0.0; BATCHES];
        for microseconds in &mut batches {
            let began = Instant::now();
            let mut count = 0;
            while began.elapsed() < BATCH_TIME {
                (0..16).try_for_each(|_| black_box(work()).map(drop))?;
                count += 16;
            }
            *microseconds = began.elapsed().as_secs_f64() * 1e6 / f64::from(count);
        }
        batches.sort_by(f64::total_cmp);
        self.0.insert(name.into(), batches[BATCHES / 2].into());
        Ok(())
    }
}
