use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::exchange::{RequestPayload, seal_request};
use super::*;
use crate::credential::CredentialVerifier;
use crate::crypto::{Digest, KeyType};
use crate::fixtures::{DAY, HOUR, World, now, parse};
use crate::jws::Unverified;
use crate::kerberos::EncryptionType;
use crate::limits::Limits;
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::{Identity, Trust};

const ALICE: &str = "alice@example.org";

#[derive(Serialize, Deserialize)]
struct Echo(String);

impl Call for Echo {
    const OPERATION: &'static str = "test.echo";
    type Reply = String;
}

pub(crate) struct Server {
    pub(crate) identity: Identity,
    pub(crate) acceptor: Acceptor,
    generations: Vec<Generation>,
    policy: TicketPolicy,
    replays: ReplayCache,
}

impl Server {
    pub(crate) fn new(world: &World, name: &str) -> Self {
        Self::with_policy(world, name, TicketPolicy::default())
    }

    fn with_policy(world: &World, name: &str, policy: TicketPolicy) -> Self {
        let generate = |version| Generation::generate(version, policy.enctype);
        let generations: Vec<_> = policy.generations(now()).map(generate).collect();
        let identity = world.identity(name);
        let keyring = Keyring::new(generations.clone(), now()).unwrap();
        let acceptor =
            Acceptor::new(&identity, keyring, world.trust.clone(), policy, Limits::default());
        Self {
            identity,
            acceptor: acceptor.unwrap(),
            generations,
            policy,
            replays: ReplayCache::default(),
        }
    }

    pub(crate) fn reload(&mut self, trust: Arc<Trust>, at: Time) {
        self.generations.retain(|kept| self.policy.generations(at).contains(&kept.version));
        let keyring = Keyring::new(self.generations.clone(), at).unwrap();
        self.acceptor =
            Acceptor::new(&self.identity, keyring, trust, self.policy, Limits::default()).unwrap();
    }

    fn request(&self, client: &Identity, at: Time) -> (TicketRequest, Vec<u8>) {
        let hello = self.acceptor.hello().as_str().as_bytes();
        let hello =
            Hello::verify(hello, self.acceptor.name(), self.acceptor.trust(), now()).unwrap();
        TicketRequest::new(client, hello, &Limits::default(), at).unwrap()
    }

    fn exchange(&self, client: &Identity, client_time: Time, at: Time) -> Result<Session, Refusal> {
        let (request, message) = self.request(client, client_time);
        request.finish(&self.acceptor.grant(&message, at)?).unwrap()
    }

    pub(crate) fn session(&self, client: &Identity) -> Session {
        self.exchange(client, now(), now()).unwrap()
    }

    pub(crate) fn caller(&self, client: &Identity) -> Caller {
        self.caller_under(&self.session(client))
    }

    pub(crate) fn caller_under(&self, session: &Session) -> Caller {
        self.open(&echo(session, now()).message, now()).unwrap().caller
    }

    /// A caller whose ticket embeds what `verifier` makes of these credentials.
    pub(crate) fn caller_showing(
        &self,
        client: &Identity,
        credentials: &[String],
        verifier: &CredentialVerifier,
    ) -> Caller {
        let keyring = Keyring::new(self.generations.clone(), now()).unwrap();
        let trust = self.acceptor.trust();
        let limits = Limits::default();
        let node = Acceptor::with_embedding(
            &self.identity,
            keyring,
            trust.clone(),
            self.policy,
            limits.clone(),
            true,
        )
        .unwrap();
        let hello = Hello::verify(node.hello().as_str().as_bytes(), node.name(), trust, now());
        let (request, message) = TicketRequest::showing(
            client,
            hello.unwrap(),
            credentials,
            TicketStorage::Kept,
            &limits,
            now(),
        )
        .unwrap();
        let grant = node.grant_embedding(&message, Some(verifier), now()).unwrap();
        let session = request.finish(&grant).unwrap().unwrap();
        self.open(&echo(&session, now()).message, now()).unwrap().caller
    }

    fn open(&self, message: &[u8], at: Time) -> Result<Incoming, Refusal> {
        self.acceptor.open_call(message, &self.replays, at)
    }

    fn code(&self, message: &[u8], at: Time) -> Option<Code> {
        self.open(message, at).err().map(|refusal| refusal.code)
    }
}

fn echo(session: &Session, at: Time) -> SealedCall {
    session.seal(&Echo("hello".into()), &Limits::default(), at)
}

fn shop_and_session() -> (World, Server, Session) {
    let world = World::new();
    let shop = Server::new(&world, "shop.localhost");
    let session = shop.session(&world.identity(ALICE));
    (world, shop, session)
}

fn contains(haystack: &[u8], needle: &str) -> bool {
    haystack.windows(needle.len()).any(|window| window.eq_ignore_ascii_case(needle.as_bytes()))
}

#[test]
fn a_call_goes_there_and_back_under_every_encryption_type() {
    let world = World::new();
    for enctype in EncryptionType::ALL {
        let shop =
            Server::with_policy(&world, "shop.localhost", TicketPolicy { enctype, lifetime: HOUR });
        let stored = shop.session(&world.identity(ALICE)).to_bytes();
        let session = Session::from_bytes(&stored).unwrap();
        assert_eq!(session.session_key().enctype(), enctype);

        let mut call = echo(&session, now());
        let incoming = shop.open(&call.message, now()).unwrap();
        assert_eq!((incoming.caller.name().as_str(), incoming.operation()), (ALICE, "test.echo"));
        let mut reply = incoming.reply();
        reply.message(&incoming.parse::<Echo>().unwrap().0);
        for byte in reply.take() {
            assert!(call.reader.next_frame().unwrap().is_none());
            call.reader.push(&[byte]);
        }
        let frame = call.reader.next_frame().unwrap().unwrap();
        assert_eq!(frame.parse::<String>().unwrap().unwrap(), "hello");
    }
}

#[test]
fn a_ticket_lasts_ten_hours_and_never_outlives_the_chain() {
    let (world, shop, session) = shop_and_session();
    assert_eq!(session.expires(), now() + 10 * HOUR);
    assert_eq!(
        shop.code(&echo(&session, now() + 10 * HOUR).message, now() + 10 * HOUR),
        Some(Code::Stale)
    );
    assert_eq!(shop.session(&world.certify(ALICE, KeyType::P256, HOUR)).expires(), now() + HOUR);
}

#[test]
fn an_observer_does_not_learn_the_client_even_from_a_refusal() {
    let (world, shop, session) = shop_and_session();
    let mut seen = echo(&session, now()).message;
    for client in [world.identity(ALICE), world.identity("alice@other.org")] {
        let (_, request) = shop.request(&client, now());
        seen.extend(shop.acceptor.grant(&request, now()).unwrap());
        seen.extend(request);
    }
    assert!(contains(&seen, "shop.localhost") && !contains(&seen, "alice"));
}

#[test]
fn expired_untrusted_and_wrong_realm_certificates_get_no_ticket() {
    let (world, shop, _) = shop_and_session();
    let later = now() + 2 * HOUR;
    for (client, cause) in [
        (world.certify(ALICE, KeyType::Ed25519, HOUR), "expired at"),
        (World::new().identity(ALICE), "trusted anchor"),
        (world.identity("alice@other.org"), "may not vouch"),
    ] {
        let refusal = shop.exchange(&client, later, later).err().unwrap();
        assert!(
            refusal.code == Code::Untrusted && refusal.to_string().contains(cause),
            "{refusal}"
        );
    }
}

#[test]
fn a_server_must_hold_the_name_that_was_asked_for() {
    let (world, shop, _) = shop_and_session();
    let hello = shop.acceptor.hello().as_str().as_bytes();
    let error = Hello::verify(hello, &parse("bank.localhost"), &world.trust, now()).err().unwrap();
    assert_eq!(error.to_string(), "the certificate is for shop.localhost, not for bank.localhost");
    let error =
        Hello::verify(hello, shop.acceptor.name(), &world.trust, now() + 2 * DAY).err().unwrap();
    assert!(error.to_string().contains("sealing key expired"));
}

#[test]
fn a_ticket_request_is_useless_at_another_server() {
    let (world, shop, _) = shop_and_session();
    let bank = Server::new(&world, "bank.localhost");
    let (_, request) = shop.request(&world.identity(ALICE), now());
    assert_eq!(bank.acceptor.grant(&request, now()).unwrap_err().code, Code::Stale);

    // A dishonest shop unseals the request, which tells it the reply key, and seals it to the bank.
    let signed =
        shop.acceptor.keyring().sealing_key().0.open(sealing::TICKET_INFO, &request[33..]).unwrap();
    let signed = String::from_utf8(signed.to_vec()).unwrap().trim_end().to_owned();
    let reply_key = Unverified::<RequestPayload>::parse(&signed).unwrap().payload.reply_key;
    let relayed =
        seal_request(&signed.into(), &bank.acceptor.keyring().sealing_key().0.public).unwrap();
    let mut reader =
        ReplyReader::new(reply_key.expose(), "obol grant", Digest::of(&relayed).0.into(), 9999);
    reader.push(&bank.acceptor.grant(&relayed, now()).unwrap());
    let Some(Frame::Refusal(refusal)) = reader.next_frame().unwrap() else {
        panic!("a ticket was granted")
    };
    assert_eq!(refusal.code, Code::WrongServer);
}

#[test]
fn a_reply_answers_only_its_own_request() {
    let (world, shop, session) = shop_and_session();
    let alice = world.identity(ALICE);
    let (_, first) = shop.request(&alice, now());
    let (second, _) = shop.request(&alice, now());
    assert!(second.finish(&shop.acceptor.grant(&first, now()).unwrap()).is_err());

    let first = echo(&session, now());
    let mut second = echo(&session, now());
    let mut reply = shop.open(&first.message, now()).unwrap().reply();
    reply.message(&"hello");
    second.reader.push(&reply.take());
    assert!(second.reader.next_frame().is_err());
}

#[test]
fn skew_is_reported_with_both_times() {
    let (world, shop, session) = shop_and_session();
    let fast = now() + Duration::from_secs(301);
    let refusals = [
        shop.exchange(&world.identity(ALICE), fast, now()).err().unwrap(),
        shop.open(&echo(&session, fast).message, now()).err().unwrap(),
    ];
    for Refusal { code, message, .. } in refusals {
        assert_eq!(code, Code::Skew);
        assert!(
            message
                .as_str()
                .contains("is 2027-01-15T08:05:01Z and the server's is 2027-01-15T08:00:00Z")
        );
    }
    assert_eq!(shop.code(&echo(&session, now() + Duration::from_secs(300)).message, now()), None);
}

#[test]
fn a_replayed_call_is_refused() {
    let (_, shop, session) = shop_and_session();
    let call = echo(&session, now()).message;
    assert_eq!([shop.code(&call, now()), shop.code(&call, now())], [None, Some(Code::Replay)]);
    assert_eq!(shop.code(&echo(&session, now()).message, now()), None);
}

#[test]
fn no_change_to_a_call_gets_it_accepted_again() {
    let (_, shop, session) = shop_and_session();
    let call = echo(&session, now()).message;
    assert_eq!(shop.code(&call, now()), None);
    for at in 0..call.len() {
        let mut altered = call.clone();
        altered[at] ^= 1 << (at % 8);
        assert!(
            shop.code(&altered, now()).is_some() && shop.code(&call[..at], now()).is_some(),
            "{at}"
        );
    }
}

#[test]
fn an_authenticator_fits_only_its_own_call() {
    let (_, shop, session) = shop_and_session();
    let first = echo(&session, now()).message;
    let second = echo(&session, now()).message;
    let (ap_request, _) = envelope::split(&first[1..]).unwrap();
    let (_, body) = envelope::split(&second[1..]).unwrap();
    let spliced = envelope::join(&[1], ap_request, body);
    assert_eq!(shop.code(&spliced, now()), Some(Code::Altered));
}

#[test]
fn a_ticket_works_only_at_its_own_server() {
    let (world, _, session) = shop_and_session();
    let call = echo(&session, now()).message;
    assert_eq!(Server::new(&world, "bank.localhost").code(&call, now()), Some(Code::WrongServer));
    assert_eq!(Server::new(&world, "shop.localhost").code(&call, now()), Some(Code::Stale));
}

#[test]
fn a_ticket_outlasts_the_rotation_of_its_key() {
    let world = World::new();
    let mut shop = Server::new(&world, "shop.localhost");
    let evening = now() + 15 * HOUR;
    let morning = now() + 20 * HOUR;
    let session = shop.exchange(&world.identity(ALICE), evening, evening).unwrap();
    let (_, old_request) = shop.request(&world.identity(ALICE), morning);
    shop.reload(world.trust.clone(), morning);
    assert_ne!(session.ticket().key_version(), Some(shop.acceptor.keyring().today().version));
    assert_eq!(shop.code(&echo(&session, morning).message, morning), None);
    assert_eq!(shop.acceptor.grant(&old_request, morning).unwrap_err().code, Code::Stale);
}

#[test]
fn revocation_ends_a_live_ticket() {
    let (world, mut shop, other) = shop_and_session();
    let bob = world.identity("bob@example.org");
    let session = shop.session(&bob);
    shop.reload(world.trust_revoking(&[&bob]), now());
    assert_eq!(shop.code(&echo(&session, now()).message, now()), Some(Code::Stale));
    assert_eq!(shop.code(&echo(&other, now()).message, now()), None);
}

#[test]
fn random_damage_to_a_ticket_request_is_refused() {
    let (world, shop, _) = shop_and_session();
    let (_, request) = shop.request(&world.identity(ALICE), now());
    let mut rng = fastrand::Rng::with_seed(4);
    for _ in 0..60 {
        let mut altered = request.clone();
        let at = rng.usize(..request.len());
        altered[at] ^= rng.u8(1..);
        assert!(shop.acceptor.grant(&altered, now()).is_err());
        assert!(shop.acceptor.grant(&request[..at], now()).is_err());
    }
}
