use std::time::Duration;

use super::endorsement::Endorsement;
use super::*;
use crate::credential::account_binding;
use crate::crypto::{CiphertextDigest, Digest, GoodsKeyDigest, RequestDigest, Secret};
use crate::encoding::{Blob, V1};
use crate::fixtures::{HOUR, World, now, parse};
use crate::goods::{Encryptor, GoodsKey};
use crate::jws::Jws;
use crate::offer::Charge;
use crate::pkda::Session;
use crate::pkda::tests::Server;
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::Identity;

/// A purchase at the moment when the buyer is about to sign.
struct Scene {
    world: World,
    shop: Server,
    bank: Server,
    alice: Identity,
    at_bank: Session,
    sale: Sale,
    order: Order,
    token: Blob,
    key: GoodsKey,
}

impl Scene {
    /// The price rests on a membership that is limited to the account `grant`.
    fn paying_from(account: &str) -> Self {
        let world = World::new();
        let shop = Server::new(&world, "shop.localhost");
        let bank = Server::new(&world, "bank.localhost");
        let alice = world.identity("alice@example.org");
        let nonce = Secret::generate();
        let quote = Quote {
            view_only: false,
            order: OrderId::generate(now()),
            product: parse("/a"),
            description: parse("a"),
            shared_description: false,
            media_type: parse("text/plain"),
            size_bytes: Some(5),
            list_price: parse("0.50"),
            price: parse("0.30"),
            currency: Some(parse("USD")),
            bank: Some(parse("bank.localhost")),
            charge: Charge::Once,
            counted: vec![Counted {
                credential: 0,
                binding: Some(account_binding(&parse("grant"), &nonce)),
            }],
            ignored: vec![],
            item: None,
            site: None,
            labels: Default::default(),
            expires: now() + ORDER_LIFETIME,
        };
        let sale = Sale {
            buyer: alice.name().clone(),
            request_digest: Some(RequestDigest(Digest::of(b"request"))),
            quote,
            service: Default::default(),
        };
        let (key, ciphertext) = Encryptor::with_fresh_key().finish(b"goods", &mut Vec::new());
        let delivered =
            sale.clone().delivered(key.clone(), ciphertext, shop.acceptor.keyring(), now());
        let KeyRelease::Pay { key_digest, token } = delivered.key_release else {
            panic!("K was given away")
        };
        let at_bank = bank.session(&alice);
        let payer = Payer { account: parse(account), nonces: vec![nonce], memo: None };
        let digests =
            DeliveryDigests { request: sale.request_digest.unwrap(), ciphertext, key: key_digest };
        let order = Order::new(shop.acceptor.name(), &sale.quote, digests, &payer, &at_bank, now())
            .unwrap();
        Self { world, shop, bank, alice, at_bank, sale, order, token, key }
    }

    fn new() -> Self {
        Self::paying_from("grant")
    }

    fn endorse(&self, order: &Order, sender: &Identity, at: Time) -> Result<Endorsed, Refusal> {
        let request = PayRequest { order: order.sign(&self.alice), token: self.token.clone() };
        let caller = self.shop.caller(sender);
        let keyring = self.shop.acceptor.keyring();
        Sale::endorse(request, &caller, &self.shop.identity, &parse("shop"), keyring, at)
            .map(|(_, _, endorsed)| endorsed)
    }

    /// What a merchant that skips its own checks would send.
    fn endorse_anything(&self, order: Jws) -> Endorsed {
        let endorsement = Endorsement {
            v: V1,
            order_digest: order.order_digest(),
            account: parse("shop"),
            bindings: vec![],
            item: None,
        };
        Endorsed {
            order,
            endorsement: Jws::sign(&endorsement, &self.shop.identity),
            key: self.key.clone(),
        }
    }

    fn submit(
        &self,
        endorsed: Endorsed,
        sender: &Identity,
        at: Time,
    ) -> Result<EndorsedOrder, Refusal> {
        endorsed.verify(&self.bank.caller(sender), &self.bank.acceptor, &parse("USD"), at)
    }

    fn decline(&self, endorsed: Endorsed, at: Time) -> Option<Decline> {
        self.submit(endorsed, &self.shop.identity, at).unwrap().verdict().err()
    }
}

#[test]
fn an_honest_order_becomes_a_transfer_and_only_the_buyer_reads_the_note() {
    let scene = Scene::new();
    let endorsed = scene.endorse(&scene.order, &scene.alice, now()).unwrap();
    let digest = endorsed.order.order_digest();
    let receipt = endorsed.order.clone();
    let verified = scene.submit(endorsed, &scene.shop.identity, now()).unwrap();
    let transfer = verified.verdict().unwrap();
    assert_eq!((transfer.from.as_str(), transfer.to.as_str()), ("grant", "shop"));

    let note = BuyerNote { balance: Some(parse("9.70")), ..BuyerNote::default() };
    let decision = Decision {
        receipt,
        key: None,
        note: Some(verified.buyer().unwrap().seal_note(&digest, &note)),
    };
    assert_eq!(
        decision.clone().open(&digest, &scene.bank.session(&scene.shop.identity)).note,
        None
    );
    assert_eq!(decision.open(&digest, &scene.at_bank).note, Some(note));
}

#[test]
fn the_merchant_endorses_only_what_it_quoted_and_sent() {
    let scene = Scene::new();
    let changes: [fn(&mut Order); 10] = [
        |order| order.price = parse("0.29"),
        |order| order.id = OrderId::generate(now()),
        |order| order.buyer = parse("bob@example.org"),
        |order| order.merchant = parse("other.localhost"),
        |order| order.bank = parse("other.localhost"),
        |order| order.product = parse("/b"),
        |order| order.currency = parse("EUR"),
        |order| order.request_digest = RequestDigest(Digest::of(b"")),
        |order| order.ciphertext_digest = CiphertextDigest(Digest::of(b"")),
        |order| order.key_digest = GoodsKeyDigest(Digest::of(b"")),
    ];
    for change in changes {
        let mut order = scene.order.clone();
        change(&mut order);
        assert_eq!(
            scene.endorse(&order, &scene.alice, now()).unwrap_err().code,
            Code::OrderMismatch
        );
    }
}

#[test]
fn tokens_are_for_one_buyer_one_step_and_ten_minutes() {
    let scene = Scene::new();
    let bob = scene.world.identity("bob@example.org");
    let late = now() + ORDER_LIFETIME;
    assert_eq!(scene.endorse(&scene.order, &bob, now()).unwrap_err().code, Code::Forbidden);
    assert_eq!(
        scene.endorse(&scene.order, &scene.alice, late).unwrap_err().code,
        Code::QuoteExpired
    );

    let keyring = scene.shop.acceptor.keyring();
    let accept = |token, who, at| {
        Sale::accepted(token, &scene.shop.caller(who), keyring, at).err().map(|no| no.code)
    };
    let token = scene.sale.token(keyring);
    assert_eq!(accept(&token, &scene.alice, now()), None);
    assert_eq!(accept(&token, &bob, now()), Some(Code::Forbidden));
    assert_eq!(accept(&token, &scene.alice, late), Some(Code::QuoteExpired));
    assert_eq!(accept(&scene.token, &scene.alice, now()), Some(Code::QuoteExpired));
}

#[test]
fn a_price_that_the_merchant_altered_is_declined() {
    let scene = Scene::new();
    let honest = scene.order.sign(&scene.alice);
    let dearer = Order { price: parse("9"), ..scene.order.clone() }.sign(&scene.shop.identity);
    let honest: Vec<_> = honest.as_str().split('.').collect();
    let forged: Vec<_> = dearer.as_str().split('.').collect();
    for order in [Jws::new([honest[0], forged[1], honest[2]].join(".")), dearer.clone()] {
        assert_eq!(
            scene.decline(scene.endorse_anything(order), now()),
            Some(Decline::BuyerNotTrusted)
        );
    }
}

#[test]
fn the_bank_checks_key_currency_expiry_and_revocation() {
    let mut scene = Scene::new();
    let honest = scene.endorse(&scene.order, &scene.alice, now()).unwrap();
    let wrong_key = Endorsed { key: GoodsKey::from_bytes(&[1; 32]).unwrap(), ..honest.clone() };
    assert_eq!(scene.decline(wrong_key, now()), Some(Decline::WrongKey));
    let euros = Order { currency: parse("EUR"), ..scene.order.clone() }.sign(&scene.alice);
    assert_eq!(scene.decline(scene.endorse_anything(euros), now()), Some(Decline::WrongCurrency));
    assert_eq!(scene.decline(honest.clone(), now() + ORDER_LIFETIME), None);
    assert_eq!(
        scene.decline(honest.clone(), now() + ORDER_LIFETIME + Duration::from_secs(1)),
        Some(Decline::Expired)
    );
    scene.bank.reload(scene.world.trust_revoking(&[&scene.alice]), now());
    assert_eq!(scene.decline(honest, now()), Some(Decline::BuyerNotTrusted));
}

#[test]
fn a_membership_limited_to_one_account_does_not_pay_from_another() {
    let scene = Scene::paying_from("private");
    let endorsed = scene.endorse(&scene.order, &scene.alice, now()).unwrap();
    assert_eq!(scene.decline(endorsed, now()), Some(Decline::AccountBinding));
}

#[test]
fn a_merchant_cannot_enclose_its_own_ticket_to_read_a_balance() {
    let scene = Scene::new();
    let payer = Payer { account: parse("grant"), nonces: vec![], memo: None };
    let own = scene.bank.session(&scene.shop.identity);
    let digests = DeliveryDigests {
        request: scene.order.request_digest,
        ciphertext: scene.order.ciphertext_digest,
        key: scene.order.key_digest,
    };
    let mut order =
        Order::new(&scene.order.merchant, &scene.sale.quote, digests, &payer, &own, now()).unwrap();
    order.buyer = scene.alice.name().clone();
    let forged = scene.endorse_anything(order.sign(&scene.shop.identity));
    assert!(scene.submit(forged, &scene.shop.identity, now()).unwrap().buyer().is_none());
}

#[test]
fn only_the_named_merchant_submits_and_only_to_the_named_bank() {
    let scene = Scene::new();
    let honest = scene.endorse(&scene.order, &scene.alice, now()).unwrap();
    let code = |endorsed, sender| scene.submit(endorsed, sender, now()).err().unwrap().code;
    let rival = scene.world.identity("rival.localhost");
    assert_eq!(code(honest.clone(), &rival), Code::Forbidden);
    let elsewhere =
        Order { bank: parse("other.localhost"), ..scene.order.clone() }.sign(&scene.alice);
    assert_eq!(code(scene.endorse_anything(elsewhere), &scene.shop.identity), Code::WrongServer);
    let another = Order { expires: now() + HOUR, ..scene.order.clone() }.sign(&scene.alice);
    assert_eq!(
        code(Endorsed { order: another, ..honest }, &scene.shop.identity),
        Code::OrderMismatch
    );
}

#[test]
fn a_receipt_counts_only_from_the_orders_bank_and_hides_the_accounts_state() {
    let scene = Scene::new();
    let digest = scene.order.sign(&scene.alice).order_digest();
    let receipt = Receipt::new(
        &scene.order,
        digest,
        Outcome::Declined,
        Some(Decline::InsufficientFunds),
        now(),
    );
    assert_eq!(receipt.reason, Some(Decline::BuyerAccount));
    let verify =
        |signed: Jws| Receipt::verify(&signed, &scene.order, &scene.world.trust, now()).ok();
    assert_eq!(verify(receipt.sign(&scene.bank.identity)), Some(receipt.clone()));
    assert_eq!(verify(receipt.sign(&scene.shop.identity)), None);
    assert_eq!(
        verify(Receipt { id: OrderId::generate(now()), ..receipt }.sign(&scene.bank.identity)),
        None
    );
}

#[test]
fn an_item_that_the_merchant_did_not_check_is_left_off_the_receipt() {
    let scene = Scene::new();
    let order = Order { item: Some(parse("/films/a/**")), ..scene.order.clone() };
    let Endorsed { endorsement, .. } = scene.endorse_anything(order.sign(&scene.alice));
    assert_eq!(order.as_endorsed(Some(endorsement.as_str())).item, None);
}
