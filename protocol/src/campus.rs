//! Proving a login at an existing Kerberos realm, beside an Obol ticket.

use serde::{Deserialize, Serialize};

use crate::crypto::Digest;
use crate::encoding::Blob;
use crate::kerberos::{
    ApRequest, AuthenticatorKeys, CachedTicket, Key, Keytab, Principal, verify_login,
};
use crate::limits::Limits;
use crate::name::Group;
use crate::pkda::{Call, Caller, Session};
use crate::refusal::Refusal;
use crate::time::Time;

/// Asks an issuer which realms' people it admits.
#[derive(Debug, Serialize, Deserialize)]
pub struct CampusesRequest {}

impl Call for CampusesRequest {
    const OPERATION: &'static str = "issuer.campuses";
    type Reply = Vec<Campus>;
}

/// A realm whose people an issuer admits.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Campus {
    /// The issuer's name in that realm, for which they get a ticket.
    pub service: Principal,
    /// The group that they join.
    pub group: Group,
}

/// Asks an issuer to put the caller on its roster.
#[derive(Debug, Serialize, Deserialize)]
pub struct JoinRequest {
    /// The service that the campus ticket is for.
    pub service: Principal,
    /// An `AP-REQ` with that ticket, whose authenticator is bound to the caller's Obol ticket.
    pub proof: Blob,
}

impl Call for JoinRequest {
    const OPERATION: &'static str = "issuer.join";
    type Reply = Joined;
}

/// The caller's entry on the roster.
#[derive(Debug, Serialize, Deserialize)]
pub struct Joined {
    /// The group that her campus login has joined her to.
    pub group: Group,
    /// Its last day, if it has one.
    pub until: Option<jiff::civil::Date>,
}

impl JoinRequest {
    /// It counts only in a call that is made under `at_issuer`.
    pub fn new(campus: &CachedTicket, service: Principal, at_issuer: &Session, now: Time) -> Self {
        let keys = AuthenticatorKeys::new(&campus.session_key);
        let binding = binding(at_issuer.session_key());
        Self {
            service,
            proof: Blob(ApRequest::encode(&campus.ticket, &keys, &campus.client, &binding.0, now)),
        }
    }

    /// Returns the campus name of the caller. `keytab` holds the keys of this request's service.
    pub fn verify(
        &self,
        keytab: &Keytab,
        caller: &Caller,
        limits: &Limits,
        now: Time,
    ) -> Result<Principal, Refusal> {
        verify_login(
            &self.proof.0,
            &self.service,
            keytab,
            &binding(caller.session_key()).0,
            limits,
            now,
        )
    }
}

/// Only the caller and the issuer know the session key, so the proof is of no use to anyone else.
fn binding(session_key: &Key) -> Digest {
    Digest::of_parts(&[b"obol campus join", session_key.expose()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{HOUR, World, now, parse};
    use crate::kerberos::{EncryptionType, KeytabEntry, TicketContents, TicketSealer};
    use crate::pkda::tests::Server;

    #[test]
    fn a_proof_counts_only_under_the_obol_ticket_that_it_was_made_for() {
        let world = World::new();
        let service: Principal = parse("obol/uni@CAMPUS");
        let issuer = Server::new(&world, "uni.localhost");
        let key = Key::generate(EncryptionType::Aes256Sha1);
        let keytab =
            Keytab(vec![KeytabEntry { service: service.clone(), version: 3, key: key.clone() }]);
        let [alice, mallory] = ["alice@example.org", "mallory@example.org"]
            .map(|name| issuer.session(&world.identity(name)));
        let join = |login: &str, expires: Time, made_at: Time, sent_under: &Session| {
            let client = parse(login);
            let session_key = Key::generate(key.enctype());
            let contents = TicketContents {
                client: parse("a@b"),
                session_key,
                issued: now(),
                expires,
                authorization: Vec::new(),
            };
            let ticket = TicketSealer::new(&service, &key, 3).seal_as(&client, &contents);
            let held = CachedTicket {
                client,
                service: service.clone(),
                ticket,
                session_key: contents.session_key,
                issued: now(),
                expires,
            };
            let request = JoinRequest::new(&held, service.clone(), &alice, made_at);
            let verified = request.verify(
                &keytab,
                &issuer.caller_under(sent_under),
                &Limits::default(),
                now(),
            );
            verified.map_or_else(|refusal| refusal.to_string(), |name| format!("joined {name}"))
        };
        let later = now() + HOUR;
        assert_eq!(join("jo@CAMPUS", later, now(), &alice), "joined jo@CAMPUS");
        assert!(
            join("jo@CAMPUS", later, now(), &mallory).contains("not shown for this Obol ticket")
        );
        assert!(join("jo@CAMPUS", later, now() - HOUR, &alice).contains("clock skew"));
        assert!(join("jo@CAMPUS", now(), now(), &alice).contains("has expired"));
        for other in ["jo@ELSEWHERE", "jo/admin@CAMPUS"] {
            assert!(join(other, later, now(), &alice).contains("own login at CAMPUS"));
        }
    }
}
