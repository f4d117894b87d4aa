//! One honest purchase, with every object that it makes.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use obol_protocol::Jws;
use obol_protocol::credential::{CredentialVerifier, Statement};
use obol_protocol::crypto::{Digest, KeyType, SigningKey};
use obol_protocol::encoding::{Blob, V1, from_json};
use obol_protocol::goods::Encryptor;
use obol_protocol::limits::Limits;
use obol_protocol::name::Name;
use obol_protocol::payment::{
    BankTermsRequest, BuyerNote, DeliveryDigests, Endorsed, Evidence, KeyRelease, Order, Outcome,
    PayRequest, Payer, Receipt, Sale,
};
use obol_protocol::pkda::{
    Acceptor, Caller, Generation, Hello, Keyring, ReplayCache, Session, TicketPolicy, TicketRequest,
};
use obol_protocol::time::Time;
use obol_protocol::trust::{Anchor, Authority, Identity, Role, Trust};

use super::{messages, parse};

pub const YEAR: Duration = Duration::from_secs(365 * 86_400);

pub static SCENE: LazyLock<Scene> = LazyLock::new(Scene::new);

pub fn now() -> Time {
    Time::from_unix(1_800_000_000)
}

/// Every key is Ed25519, under which a message has only one valid signature.
pub struct Scene {
    pub authority: Authority,
    pub crl: String,
    pub trust: Arc<Trust>,
    pub alice: Identity,
    pub shop: Server,
    pub bank: Server,
    pub at_bank: Session,
    pub alice_at_shop: Caller,
    pub shop_at_bank: Caller,
    pub verifier: CredentialVerifier,
    pub credential: String,
    pub quote_token: Blob,
    pub pay: PayRequest,
    pub order: Order,
    pub endorsed: Endorsed,
    pub receipt: Jws,
    pub note: Blob,
    pub evidence: Jws,
}

pub struct Server {
    pub identity: Identity,
    pub acceptor: Acceptor,
}

impl Scene {
    fn new() -> Self {
        let authority = Authority::create("Test root", &key(), now(), YEAR).unwrap();
        let anchor = Anchor::new(authority.certificate().clone()).unwrap();
        let anchor = anchor.for_realms(vec![parse("*")]).for_servers(vec![parse("*")]);
        let trust = Arc::new(Trust::new(vec![anchor], &Limits::default()));
        let alice = certify(&authority, Role::Person, "alice@example.org");
        let shop = Server::new(certify(&authority, Role::Merchant, "shop.localhost"), &trust);
        let bank = Server::new(certify(&authority, Role::Bank, "bank.localhost"), &trust);
        let alice_at_shop = shop.caller(&alice);
        let shop_at_bank = bank.caller(&shop.identity);
        let at_bank = bank.session(&alice);
        let keyring = shop.acceptor.keyring();

        let statement = Statement {
            kind: Default::default(),
            member: parse("alice@example.org"),
            group: parse("student"),
            claims: [(parse("year"), parse("2")), (parse("school"), parse("Law"))].into(),
            account: None,
            expires: now() + YEAR,
        };
        let issuer = certify(&authority, Role::Issuer, "uni.localhost");
        let credential = statement.sign(&issuer, now()).unwrap().credential;

        let quote = from_json(messages::expand("$quote").as_bytes()).unwrap();
        let buyer = alice.name().clone();
        let request = Digest::of(b"request").to_string().parse().unwrap();
        let sale =
            Sale { buyer, request_digest: Some(request), quote, service: Default::default() };
        let (goods_key, ciphertext) = Encryptor::with_fresh_key().finish(b"goods", &mut Vec::new());
        let delivered = sale.clone().delivered(goods_key, ciphertext, keyring, now());
        let KeyRelease::Pay { key_digest, token } = delivered.key_release else {
            panic!("K was given away")
        };
        let payer = Payer { account: parse("alice"), nonces: vec![], memo: None };
        let merchant = shop.acceptor.name();
        let digests = DeliveryDigests { request, ciphertext, key: key_digest };
        let order = Order::new(merchant, &sale.quote, digests, &payer, &at_bank, now()).unwrap();
        let pay = PayRequest { order: order.sign(&alice), token };
        let (_, _, endorsed) = Sale::endorse(
            pay.clone(),
            &alice_at_shop,
            &shop.identity,
            &parse("shop"),
            keyring,
            now(),
        )
        .unwrap();

        let digest = pay.order.order_digest();
        let verified = endorsed.clone().verify(&shop_at_bank, &bank.acceptor, &parse("USD"), now());
        let note = verified.unwrap().buyer().unwrap().seal_note(&digest, &BuyerNote::default());
        let evidence = Evidence {
            v: V1,
            sale: endorsed.clone(),
            paid: now(),
            disputed: now(),
            refunded: parse("0"),
            complaint: None,
            size_bytes: 29,
        };
        Self {
            crl: authority
                .sign_crl(&[(issuer.chain()[0].id().unwrap(), now())], 1, now(), YEAR)
                .unwrap(),
            verifier: CredentialVerifier::new(trust.clone(), &Limits::default()),
            quote_token: sale.token(keyring),
            receipt: Receipt::new(&order, digest, Outcome::Paid, None, now()).sign(&bank.identity),
            evidence: evidence.sign(&bank.identity),
            authority,
            trust,
            alice,
            shop,
            bank,
            at_bank,
            alice_at_shop,
            shop_at_bank,
            credential,
            pay,
            order,
            endorsed,
            note,
        }
    }
}

impl Server {
    fn new(identity: Identity, trust: &Arc<Trust>) -> Self {
        let policy = TicketPolicy::default();
        let generations =
            policy.generations(now()).map(|it| Generation::generate(it, policy.enctype));
        let keyring = Keyring::new(generations.collect(), now()).unwrap();
        let acceptor = Acceptor::new(&identity, keyring, trust.clone(), policy, Limits::default());
        Self { identity, acceptor: acceptor.unwrap() }
    }

    pub fn ticket_request(&self, client: &Identity) -> (TicketRequest, Vec<u8>) {
        let hello = self.acceptor.hello().as_str().as_bytes();
        let hello = Hello::verify(hello, self.acceptor.name(), self.acceptor.trust(), now());
        TicketRequest::new(client, hello.unwrap(), &Limits::default(), now()).unwrap()
    }

    fn session(&self, client: &Identity) -> Session {
        let (request, message) = self.ticket_request(client);
        request.finish(&self.acceptor.grant(&message, now()).unwrap()).unwrap().unwrap()
    }

    fn caller(&self, client: &Identity) -> Caller {
        let call = self.session(client).seal(&BankTermsRequest {}, &Limits::default(), now());
        self.acceptor.open_call(&call.message, &ReplayCache::default(), now()).unwrap().caller
    }
}

fn key() -> SigningKey {
    SigningKey::generate(KeyType::Ed25519).unwrap()
}

fn certify(authority: &Authority, role: Role, name: &str) -> Identity {
    let name = parse(name);
    let key = key();
    let chain = [authority.issue(role, &name, &key, now(), YEAR).unwrap()];
    match &name {
        Name::Person(_) => Identity::person(&chain, key).unwrap(),
        Name::Server(server) => Identity::server(server, &chain, key).unwrap(),
    }
}
