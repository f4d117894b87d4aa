//! Proving a login at an existing Kerberos realm, beside an Obol ticket.

use serde::{Deserialize, Serialize};

use super::wire::{from_kerberos_time, read_principal};
use super::{ApRequest, AuthenticatorKeys, CachedTicket, Key, Keytab, Principal};
use crate::crypto::Digest;
use crate::encoding::Blob;
use crate::limits::Limits;
use crate::name::Group;
use crate::pkda::{Call, Caller, Session};
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// Positions among a ticket's flags.
const INVALID: usize = 7;
const ANONYMOUS: usize = 16;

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
    /// Its group.
    pub group: Group,
    /// Its last day, if it has one.
    pub until: Option<jiff::civil::Date>,
}

impl JoinRequest {
    /// It counts only in a call that is made under `at_issuer`.
    pub fn new(campus: &CachedTicket, service: Principal, at_issuer: &Session, now: Time) -> Self {
        let (keys, binding) =
            (AuthenticatorKeys::new(&campus.session_key), binding(at_issuer.session_key()));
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
        let refuse =
            |why: &str| Refusal::new(Code::Untrusted, format_args!("the campus ticket {why}"));
        let request = ApRequest::decode(&self.proof.0)?;
        let ticket = request.ticket.to_ticket()?;
        let (named, version) = (ticket.service()?, ticket.key_version());
        if named != self.service {
            return Err(refuse(&format!("is for {named}, not {}", self.service)));
        }
        let mut keys =
            keytab.0.iter().filter(|entry| version.is_none_or(|version| version == entry.version));
        let part = keys.find_map(|entry| ticket.decrypt(&entry.key).ok());
        let part = part.ok_or_else(|| refuse("does not open with a key in the issuer's keytab"))?;

        let client = read_principal(&part.crealm, &part.cname)?;
        let has_flag = |at: usize| part.flags.0.get(at).is_some_and(|flag| *flag);
        let starts = from_kerberos_time(part.start_time.as_ref().unwrap_or(&part.auth_time));
        if has_flag(INVALID)
            || starts > now + limits.max_skew()
            || from_kerberos_time(&part.end_time) <= now
        {
            return Err(refuse("has expired, or is not yet valid"));
        }
        if part.caddr.as_ref().is_some_and(|addresses| !addresses.is_empty()) {
            return Err(refuse("is limited to certain addresses; get one with kinit -A"));
        }
        // A visitor from another realm is not of this campus, and alice/admin is alice again.
        if has_flag(ANONYMOUS) || client.realm != named.realm || client.parts.len() != 1 {
            return Err(refuse(&format!("is not that of a person's own login at {}", named.realm)));
        }
        let keys =
            AuthenticatorKeys::new(&Key::from_bytes(part.key.r#type.try_into()?, &part.key.value)?);
        match request.verify(&keys, &client, &binding(caller.session_key()).0) {
            None => Err(refuse("was not shown for this Obol ticket")),
            Some(sent) if sent.distance(now) > limits.max_skew() => Err(Refusal::skew(sent, now)),
            Some(_) => Ok(client),
        }
    }
}

/// Only the caller and the issuer know the session key, so the proof is of no use to anyone else.
fn binding(session_key: &Key) -> Digest {
    Digest::of_parts(&[b"obol campus join", session_key.expose()])
}

#[cfg(test)]
mod tests {
    use super::super::{EncryptionType, KeytabEntry, TicketContents, TicketSealer};
    use super::*;
    use crate::fixtures::{HOUR, World, now, parse};
    use crate::pkda::tests::Server;

    #[test]
    fn a_proof_counts_only_under_the_obol_ticket_that_it_was_made_for() {
        let (world, service): (_, Principal) = (World::new(), parse("obol/uni@CAMPUS"));
        let (issuer, key) =
            (Server::new(&world, "uni.localhost"), Key::generate(EncryptionType::Aes256Sha1));
        let keytab =
            Keytab(vec![KeytabEntry { service: service.clone(), version: 3, key: key.clone() }]);
        let [alice, mallory] = ["alice@example.org", "mallory@example.org"]
            .map(|name| issuer.session(&world.identity(name)));
        let join = |login: &str, expires: Time, made_at: Time, sent_under: &Session| {
            let (client, session_key) = (parse(login), Key::generate(key.enctype()));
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
