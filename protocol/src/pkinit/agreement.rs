//! Diffie-Hellman in the two groups that RFC 4556 requires and that are still strong.

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use zeroize::Zeroizing;

use super::KdcError;
use crate::crypto::{Wiped, count_public_key_operation, random};
use crate::kerberos::der::{
    self, BIT_STRING, DerReader, INTEGER, OBJECT_IDENTIFIER, SEQUENCE, element, unsigned,
};

const DH_PUBLIC_NUMBER: &[u8] = &[0x2a, 0x86, 0x48, 0xce, 0x3e, 2, 1];
const TD_DH_PARAMETERS: i64 = 109;
const GENERATOR: &[u8] = &[2];
/// More than twice the strength of either group (RFC 3526 section 8).
const EXPONENT_BYTES: usize = 64;

/// The primes of groups 14 and 16 of RFC 3526.
const GROUP_14: &str = "\
    FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A0879\
    8E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B\
    0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3DC2007CB8A163BF0598DA4836\
    1C55D39A69163FA8FD24CF5F83655D23DCA3AD961C62F356208552BB9ED529077096966D670C354E4ABC9804\
    F1746C08CA18217C32905E462E36CE3BE39E772C180E86039B2783A2EC07A28FB5C55DF06F4C52C9DE2BCBF6\
    955817183995497CEA956AE515D2261898FA051015728E5A8AACAA68FFFFFFFFFFFFFFFF";
const GROUP_16: &str = "\
    FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A0879\
    8E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B\
    0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3DC2007CB8A163BF0598DA4836\
    1C55D39A69163FA8FD24CF5F83655D23DCA3AD961C62F356208552BB9ED529077096966D670C354E4ABC9804\
    F1746C08CA18217C32905E462E36CE3BE39E772C180E86039B2783A2EC07A28FB5C55DF06F4C52C9DE2BCBF6\
    955817183995497CEA956AE515D2261898FA051015728E5A8AAAC42DAD33170D04507A33A85521ABDF1CBA64\
    ECFB850458DBEF0A8AEA71575D060C7DB3970F85A6E1E4C7ABF5AE8CDB0933D71E8C94E04A25619DCEE3D226\
    1AD2EE6BF12FFA06D98A0864D87602733EC86A64521F2B18177B200CBBE117577A615D6C770988C0BAD946E2\
    08E24FA074E5AB3143DB5BFCE0FD108E4B82D120A92108011A723C12A787E6D788719A10BDBA5B2699C32718\
    6AF4E23C1A946834B6150BDA2583E9CA2AD44CE8DBBBC2DB04DE8EF92E8EFC141FBECAA6287C59474E6BC05D\
    99B2964FA090C3A2233BA186515BE7ED1F612970CEE2D7AFB81BDD762170481CD0069127D5B05AA993B4EA98\
    8D8FDDC186FFB7DC90A6C08F4DF435C934063199FFFFFFFFFFFFFFFF";

/// Takes the content of the client's `SubjectPublicKeyInfo`. Returns a fresh public value as an
/// `INTEGER`, and the shared secret at the full length of the prime.
pub(super) fn agree(client: &[u8]) -> Result<(Vec<u8>, Wiped), KdcError> {
    let mut fields = DerReader(client);
    let algorithm = fields.next(SEQUENCE).unwrap_or_default();
    let prime = primes().into_iter().find(|prime| names_group(algorithm, prime) == Some(true));
    let prime = prime.ok_or_else(unknown_group)?;
    let modulus = Odd::new(BoxedUint::from_be_slice_vartime(&prime)).expect("a large prime is odd");
    let bits = modulus.bits_precision();
    let group = BoxedMontyParams::new_vartime(modulus.clone());

    let read = || {
        let number = DerReader(fields.only(BIT_STRING)?.strip_prefix(&[0])?).only(INTEGER)?;
        let digits = match number {
            [0, digits @ ..] | digits @ [0..=0x7f, ..] => digits,
            _ => return None,
        };
        let value = BoxedUint::from_be_slice(digits, bits).ok()?;
        let one = BoxedUint::one();
        // In a safe prime's group, only 1 and p - 1 lie in a small subgroup.
        (one < value && value < modulus.wrapping_sub(&one)).then_some(value)
    };
    let theirs = read().ok_or_else(|| KdcError::malformed("the Diffie-Hellman public value"))?;

    count_public_key_operation();
    let exponent = Zeroizing::new(random::<EXPONENT_BYTES>());
    let exponent = BoxedUint::from_be_slice(&*exponent, EXPONENT_BYTES as u32 * 8);
    let exponent = Zeroizing::new(exponent.expect("the length fits"));
    let raise = |base| {
        let power = Zeroizing::new(BoxedMontyForm::new(base, &group).pow(&exponent));
        Wiped::from(Zeroizing::new(power.retrieve()).to_be_bytes().into_vec())
    };
    let generator = BoxedUint::from_be_slice(GENERATOR, bits).expect("it is small");
    Ok((unsigned(&raise(generator)), raise(theirs)))
}

fn primes() -> [Vec<u8>; 2] {
    [GROUP_14, GROUP_16].map(|prime| hex::decode(prime).expect("it is hexadecimal"))
}

/// The order that follows prime and generator is not looked at, since the prime fixes it.
fn names_group(algorithm: &[u8], prime: &[u8]) -> Option<bool> {
    let mut fields = DerReader(algorithm);
    let kind = fields.next(OBJECT_IDENTIFIER)?;
    let mut parameters = DerReader(fields.only(SEQUENCE)?);
    Some(
        kind == DH_PUBLIC_NUMBER
            && parameters.whole(INTEGER)? == unsigned(prime)
            && parameters.next(INTEGER)? == GENERATOR,
    )
}

/// The content of a group's `AlgorithmIdentifier`.
fn describe(prime: &[u8]) -> Vec<u8> {
    let order = (BoxedUint::from_be_slice_vartime(prime) >> 1u32).to_be_bytes();
    let parameters =
        element(SEQUENCE, &[&unsigned(prime), &unsigned(GENERATOR), &unsigned(&order)]);
    [element(OBJECT_IDENTIFIER, &[DH_PUBLIC_NUMBER]), parameters].concat()
}

/// It lists the groups, so that the client can try again.
fn unknown_group() -> KdcError {
    let groups = primes().map(|prime| element(SEQUENCE, &[&describe(&prime)])).concat();
    let error = KdcError::new(KdcError::BAD_GROUP, "use MODP group 14 or 16 of RFC 3526");
    error.with(&der::typed(0, TD_DH_PARAMETERS, &element(SEQUENCE, &[&groups])))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offer(prime: &[u8], value: &[u8]) -> Result<(Vec<u8>, Wiped), KdcError> {
        agree(
            &[element(SEQUENCE, &[&describe(prime)]), element(BIT_STRING, &[&[0], value])].concat(),
        )
    }

    #[test]
    fn only_a_sound_value_in_a_known_group_is_raised() {
        for prime in primes() {
            // The generator is the public value of the exponent 1.
            let (public, secret) = offer(&prime, &unsigned(GENERATOR)).unwrap();
            assert_eq!((unsigned(&secret), secret.len()), (public, prime.len()));

            let mut just_below = prime.clone();
            *just_below.last_mut().unwrap() -= 1;
            for unsound in [&[0][..], &[1], &just_below, &prime, &[1; 600]] {
                assert!(offer(&prime, &unsigned(unsound)).is_err());
            }
            assert!(offer(&prime, &[INTEGER, 1, 0xfe]).is_err(), "it is negative");
            assert!(offer(&prime[1..], &unsigned(GENERATOR)).is_err());
        }
    }
}
