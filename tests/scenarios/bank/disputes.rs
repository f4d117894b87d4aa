//! Disputes, true and false, and the evidence that they leave.

use obol_protocol::encoding::{Blob, from_base64url, to_base64url};
use obol_protocol::goods::ciphertext_bytes;
use obol_protocol::payment::{DisputeRequest, DisputeStep, Evidence};
use obol_protocol::refusal::Code;
use obol_transport::{CallError, Clock};

use super::junk;
use crate::town::raw::Raw;
use crate::town::{Run, Town, parse};

impl Town {
    fn dispute(&self, name: &str) -> Run {
        self.run_as(
            name,
            &format!("wallet dispute {} --reason blank --json", self.last_order(name)),
        )
    }

    fn dispute_files(&self) -> usize {
        std::fs::read_dir(self.path("disputes")).unwrap().count()
    }

    /// The file of her latest goods.
    fn ciphertext(&self, name: &str) -> String {
        self.run_as(name, "library list --json").json()[0]["file"].as_str().unwrap().into()
    }
}

async fn send(
    buyer: &Raw,
    order: &str,
    size_bytes: usize,
    offset: u64,
    piece: &[u8],
) -> Result<DisputeStep, CallError> {
    let merchant = parse("shop.localhost");
    let order = parse(order);
    let piece = Blob(piece.into());
    let size_bytes = size_bytes as u64;
    let request = DisputeRequest { merchant, order, complaint: None, size_bytes, offset, piece };
    buyer.client.call(&buyer.bank, &request).await
}

#[tokio::test(flavor = "multi_thread")]
async fn goods_that_do_not_decrypt_are_refunded_whatever_the_merchant_does() {
    let town = Town::new().await;
    town.set_terms("fee = \"10%\"").await;
    junk::replace_shop(&town).await;
    town.get("alice", "/papers/junk --max-price 1 -o junk").exits(1, "obol wallet dispute");
    let order = town.last_order("alice");
    town.run(&format!("merchant refund shop.toml {order} --amount 0.10 --ref hush")).ok();
    town.run("bank payout bank.toml --ref flight").exits(0, "Nothing is due");
    town.run("bank freeze bank.toml shop").ok();

    for _ in 0..2 {
        assert_eq!(
            town.dispute("alice").exits(0, "refunded 0.50 USD").json()["ruling"],
            "refunded"
        );
    }
    let again = send(&town.raw("alice", &Clock::system()), &order, 0, 0, &[]).await;
    assert!(matches!(again, Ok(DisputeStep::Ruled(_))));
    assert_eq!([town.balance("alice"), town.balance("shop")], ["10.00", "0.00"]);
    assert_eq!((town.dispute_files(), town.stored_files("alice")), (0, 0));
    assert!(town.run("merchant sales shop.toml").text().contains(",0.50,0.00,0.50,0.00,USD,"));
    assert_eq!(town.run("bank disputes bank.toml --json").json()[0]["ruling"], "refunded");
    town.audit();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_purchase_is_disputed_from_its_receipt_page() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let dispute = async || {
        let path = format!("/wallet/orders/shop.localhost/{}", town.last_order("alice"));
        browser.submit(&browser.open(&path).await, &format!("{path}/dispute"), &[]).await
    };
    town.buy("alice", "/papers/a");
    dispute().await.shows(200, "nothing was refunded").shows(200, ".evidence");
    junk::replace_shop(&town).await;
    town.get("alice", "/papers/junk --max-price 1 -o junk").exits(1, "altered");
    let page = dispute().await.shows(200, "the bank refunded the price");
    assert!(!page.text().contains("Dispute this purchase"));
    assert_eq!(town.balance("alice"), "9.50");
}

#[tokio::test]
async fn a_false_dispute_earns_nothing_and_leaves_evidence_that_stands_alone() {
    let town = Town::new().await;
    let goods = town.stock("/papers/a", 600_000);
    town.buy("alice", "/papers/a");
    let file = town.ciphertext("alice");
    let sound = town.read(&town.ciphertext("alice"));
    for spoilt in [&sound[..300_000], &[&sound[..], &[0]].concat(), &vec![0; sound.len()], &[]] {
        town.write(&file, spoilt);
        town.dispute("alice").exits(1, "not the goods that were delivered");
        assert_eq!(town.dispute_files(), 0);
    }
    town.write(&file, &sound);
    let ruling = town.dispute("alice").exits(0, "nothing was refunded").json();
    assert_eq!((town.balance("alice").as_str(), town.dispute_files()), ("9.50", 1));
    assert_eq!(town.buy("alice", "/papers/a"), "0.00");

    town.kill("bank");
    let whole = town.read(&format!("disputes/{}", ruling["file"].as_str().unwrap()));
    let verify = |evidence: &[u8], options: &str| {
        town.write("case", evidence);
        town.run(&format!("bank verify-evidence case --anchor {options}"))
    };
    let facts = verify(&whole, "ca/anchor.pem -o seen --json").ok().json();
    assert_eq!([&facts["buyer"], &facts["complaint"]], ["alice@example.org", "blank"]);
    assert!(town.read("seen") == goods);

    town.run("authority init other --realm example.org").ok();
    verify(&whole, "other/anchor.pem").exits(1, "bank.localhost");
    verify(&whole[..whole.len() - 1], "ca/anchor.pem -o cut").exits(1, "digest in the order");
    assert!(!town.path("cut").exists());
    verify(b"", "ca/anchor.pem").exits(1, "not an evidence file");

    let head = str::from_utf8(&whole[..whole.len() - sound.len() - 1]).unwrap();
    let payload = from_base64url(head.split('.').nth(1).unwrap()).unwrap();
    let genuine: Evidence = serde_json::from_slice(&payload).unwrap();
    let unsigned = |signed: &obol_protocol::Jws| {
        let signed = signed.as_str().rsplit_once('.').unwrap().0;
        obol_protocol::Jws::new(format!("{signed}.{}", to_base64url(&[1; 64])))
    };
    let mut forged = [(); 4].map(|()| genuine.clone());
    forged[1].sale.order = unsigned(&genuine.sale.order);
    forged[2].sale.endorsement = unsigned(&genuine.sale.endorsement);
    forged[3].sale.key = obol_protocol::goods::GoodsKey::from_bytes(&[9; 32]).unwrap();
    let faults = [
        ("shop", "bank.localhost"),
        ("bank", "not that of alice@example.org"),
        ("bank", "not that of shop.localhost"),
        ("bank", "the key is not the one"),
    ];
    for (evidence, (signer, fault)) in forged.iter().zip(faults) {
        let head = evidence.sign(&town.identity(signer));
        verify(&[head.as_str().as_bytes(), b"\n", &sound].concat(), "ca/anchor.pem")
            .exits(1, fault);
    }
}

#[tokio::test]
async fn uploads_are_bounded_resumed_and_cleared_away() {
    let town = Town::new().await;
    let clock = Clock::system();
    town.set_terms("dispute_days = 1\n[bank.disputes]\nmax_uploads = 1\nmax_upload_bytes = 80000")
        .await;
    town.person("bob", "1");
    let purchases = [("alice", "/papers/a"), ("alice", "/papers/b"), ("bob", "/papers/a")];
    let [first, second, bobs] = purchases.map(|(name, path)| {
        town.buy(name, path);
        town.last_order(name)
    });
    let _bank = town.start_here("bank", &clock).await;
    let alice = town.raw("alice", &clock);
    let bob = town.raw("bob", &clock);
    let code = |answer: Result<_, CallError>| answer.unwrap_err().code().unwrap();
    let wants = |answer| match answer {
        Ok(DisputeStep::Send { offset, .. }) => offset,
        other => panic!("{other:?}"),
    };
    assert_eq!(code(send(&bob, &first, 100, 0, &[]).await), Code::NotFound, "not his order");
    assert_eq!(
        code(send(&alice, &first, ciphertext_bytes(80_001) as usize, 0, &[]).await),
        Code::TooLarge
    );
    assert_eq!(wants(send(&alice, &second, ciphertext_bytes(80_000) as usize, 0, &[]).await), 0);
    assert_eq!(code(send(&alice, &first, 100, 0, &[1]).await), Code::NotFound, "not begun");
    assert_eq!(wants(send(&alice, &first, 100, 0, &[]).await), 0);
    assert_eq!(code(send(&alice, &first, 100, 0, &[1; 101]).await), Code::TooLarge);
    for (offset, piece) in [(0, &[1; 60][..]), (0, &[1; 60]), (70, &[1]), (0, &[])] {
        assert_eq!(wants(send(&alice, &first, 100, offset, piece).await), 60);
    }
    assert_eq!(code(send(&bob, &bobs, 100, 0, &[]).await), Code::Busy);
    assert_eq!(wants(send(&alice, &second, 100, 0, &[]).await), 0);
    assert_eq!(town.dispute_files(), 1, "her second upload replaces her first");

    clock.shift(11 * 60);
    assert_eq!(wants(send(&bob, &bobs, 100, 0, &[]).await), 0);
    assert_eq!(town.dispute_files(), 1, "hers was abandoned");
    clock.shift(25 * 3600);
    assert_eq!(code(send(&alice, &first, 100, 0, &[]).await), Code::Forbidden);
}

#[tokio::test]
async fn evidence_stops_at_its_limit_and_small_messages_still_carry_an_upload() {
    let town = Town::new().await;
    town.set_terms(
        "[bank.disputes]\nmax_evidence_bytes = 100000\n[limits]\nmax_message_bytes = 16384",
    )
    .await;
    town.buy("alice", "/papers/a");
    town.dispute("alice").ok();
    town.buy("alice", "/papers/b");
    town.dispute("alice").exits(1, "max_evidence_bytes");
    assert_eq!(town.dispute_files(), 1);
    town.run_as("alice", "wallet dispute 17").exits(1, "not the id of one paid order");
}
