//! An authority and its trust settings, for unit tests.

use std::sync::Arc;
use std::time::Duration;

use crate::crypto::{KeyType, SigningKey};
use crate::limits::Limits;
use crate::name::Name;
use crate::time::Time;
use crate::trust::{Anchor, Authority, Identity, Role, Trust};

pub(crate) const NOW: i64 = 1_800_000_000;
pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);

pub(crate) fn now() -> Time {
    NOW.into()
}

pub(crate) fn parse<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

pub(crate) struct World {
    pub(crate) authority: Authority,
    pub(crate) trust: Arc<Trust>,
}

impl World {
    /// Its anchor may name the people of `example.org` and the servers under `localhost`.
    pub(crate) fn new() -> Self {
        let key = SigningKey::generate(KeyType::P256).unwrap();
        let authority = Authority::create("Test root", &key, now(), 1000 * DAY).unwrap();
        let trust = Arc::new(Trust::new(vec![anchor(&authority)], &Limits::default()));
        Self { authority, trust }
    }

    pub(crate) fn identity(&self, name: &str) -> Identity {
        self.identity_with(name, KeyType::Ed25519)
    }

    pub(crate) fn identity_with(&self, name: &str, key_type: KeyType) -> Identity {
        self.certify(name, key_type, 30 * DAY)
    }

    pub(crate) fn certify(&self, name: &str, key_type: KeyType, lifetime: Duration) -> Identity {
        let name: Name = parse(name);
        let key = SigningKey::generate(key_type).unwrap();
        let role = if matches!(name, Name::Person(_)) { Role::Person } else { Role::Merchant };
        let chain = [self.authority.issue(role, &name, &key, now(), lifetime).unwrap()];
        match &name {
            Name::Person(_) => Identity::person(&chain, key).unwrap(),
            Name::Server(server) => Identity::server(server, &chain, key).unwrap(),
        }
    }

    /// Trust settings with a CRL that lasts a day and lists these identities.
    pub(crate) fn trust_revoking(&self, revoked: &[&Identity]) -> Arc<Trust> {
        let ids: Vec<_> = revoked.iter().map(|who| (who.chain()[0].id().unwrap(), now())).collect();
        let crl = self.authority.sign_crl(&ids, 1, now(), DAY).unwrap();
        let crls = crate::trust::RevocationList::read_all(crl.as_bytes(), "crl.pem").unwrap();
        Arc::new(Trust::new(vec![anchor(&self.authority).with_crls(crls)], &Limits::default()))
    }
}

pub(crate) fn anchor(authority: &Authority) -> Anchor {
    Anchor::new(authority.certificate().clone())
        .unwrap()
        .for_realms(vec![parse("example.org")])
        .for_servers(vec![parse("*.localhost")])
}
