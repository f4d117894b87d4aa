use base64::Engine;
use x509_parser::extensions::ParsedExtension;

use base64::engine::general_purpose::STANDARD;

use super::{Certificate, TrustError, names};
use crate::crypto::SigningKey;
use crate::encoding::{Invalid, to_json_text};
use crate::name::{Name, ServerName};
use crate::time::Time;

/// A party's own name, chain and private key.
#[derive(Debug)]
pub struct Identity {
    name: Name,
    chain: Vec<Certificate>,
    x5c: String,
    key: SigningKey,
    not_after: Time,
}

impl Identity {
    /// The identity of whichever person the key's certificate names.
    pub fn person(certificates: &[Certificate], key: SigningKey) -> Result<Self, Invalid> {
        let chain = build_chain(certificates, &key)?;
        let person = chain[0].person().map_err(|cause| Invalid::new(chain[0].unusable(cause)))?;
        Self::new(person.into(), chain, key)
    }

    /// The identity of a server, whose name the key's certificate must hold.
    pub fn server(
        name: &ServerName,
        certificates: &[Certificate],
        key: SigningKey,
    ) -> Result<Self, Invalid> {
        Self::new(name.clone().into(), build_chain(certificates, &key)?, key)
    }

    fn new(name: Name, chain: Vec<Certificate>, key: SigningKey) -> Result<Self, Invalid> {
        names::check_leaf_names(&chain[0], &name)
            .map_err(|error: TrustError| Invalid::new(error))?;
        chain[0].public_key()?;
        let mut not_after = Time::NEVER;
        for certificate in &chain {
            not_after = not_after.min(certificate.validity()?.1);
        }
        let x5c = to_json_text(&Vec::from_iter(
            chain.iter().map(|certificate| STANDARD.encode(certificate.der())),
        ));
        Ok(Self { name, chain, x5c, key, not_after })
    }

    /// The name that it goes by.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The leaf, then its intermediates. The root is left out, since a verifier has its own.
    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    /// The chain as the JSON that a JWS header holds.
    pub(crate) fn x5c(&self) -> &str {
        &self.x5c
    }

    /// The private key of the chain's first certificate.
    pub fn key(&self) -> &SigningKey {
        &self.key
    }

    /// When the first certificate of the chain ends.
    pub fn not_after(&self) -> Time {
        self.not_after
    }
}

/// Picks the leaf by its key, the latest if it was renewed, and then follows the issuers upward.
pub(super) fn build_chain(
    certificates: &[Certificate],
    key: &SigningKey,
) -> Result<Vec<Certificate>, Invalid> {
    let holds_key = |certificate: &&Certificate| {
        certificate
            .parse()
            .is_ok_and(|parsed| *parsed.public_key().subject_public_key.data == *key.public_bytes())
    };
    let end =
        |certificate: &&Certificate| certificate.validity().ok().map(|(_, not_after)| not_after);
    let leaf = certificates.iter().filter(holds_key).max_by_key(end);
    let mut chain = vec![
        leaf.ok_or_else(|| Invalid::new("the key does not belong to any of the certificates"))?,
    ];
    while let Some(issuer) = certificates
        .iter()
        .filter(|candidate| chain.last().is_some_and(|last| is_issued_by(last, candidate)))
        .filter(|candidate| !is_issued_by(candidate, candidate) && !chain.contains(candidate))
        .max_by_key(end)
    {
        chain.push(issuer);
    }
    Ok(chain.into_iter().cloned().collect())
}

/// A CA keeps its name when it changes its key, so the key identifiers count too, if there are any.
fn is_issued_by(certificate: &Certificate, issuer: &Certificate) -> bool {
    let wanted = extensions(certificate).find_map(|extension| match extension {
        ParsedExtension::AuthorityKeyIdentifier(authority) => authority.key_identifier.as_ref(),
        _ => None,
    });
    let own = extensions(issuer).find_map(|extension| match extension {
        ParsedExtension::SubjectKeyIdentifier(key) => Some(key),
        _ => None,
    });
    certificate.names_as_issuer(issuer) && wanted.zip(own).is_none_or(|(wanted, own)| wanted == own)
}

fn extensions(certificate: &Certificate) -> impl Iterator<Item = &ParsedExtension<'_>> {
    certificate
        .parse()
        .into_iter()
        .flat_map(|parsed| parsed.extensions())
        .map(|extension| extension.parsed_extension())
}
