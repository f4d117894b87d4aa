//! In every role, a broken file keeps its last good contents and holds back no other change.

use obol_protocol::encoding::from_base64url;
use obol_protocol::kerberos::{EncryptionType, Key, Keytab, KeytabEntry};
use obol_transport::Clock;
use serde_json::Value;

use crate::town::{Town, eventually, http, parse};

const BROKEN: &str = "half an upload";
const SITE: &str = "[merchant.site]\npaywall = \"paywall.html\"\n";
const CONSORTIUM: &str = r#"
[[merchant.offer]]
path = "/staff/**"
price = "1.00"
[[merchant.offer.member]]
group = "staff"
under = "consortium.pem"
price = "0.20"
"#;

impl Town {
    /// Breaks each file, and waits until the daemon has named it in its log.
    pub(super) async fn break_files(&self, daemon: &str, files: &[&str]) {
        files.iter().for_each(|file| self.write(file, BROKEN));
        let is_named = |file: &&str| self.log(daemon).contains(&format!("{file}: "));
        eventually("each is reported", async || files.iter().all(is_named)).await;
    }

    fn append(&self, file: &str, text: &str) {
        self.write(file, [&self.read(file), text.as_bytes()].concat());
    }

    fn renew(&self, name: &str, role: &str) {
        let issue =
            format!("authority issue ca --role {role} --name {name}.localhost --out {name}");
        self.run(&issue).ok();
    }

    /// Gives the daemon an anchor file that no other reads, as `<name>-anchor.pem`.
    async fn own_anchor(&self, name: &str) {
        let anchor = format!("{name}-anchor.pem");
        self.write(&anchor, self.read("ca/anchor.pem"));
        self.edit(&format!("{name}.toml"), "ca/anchor.pem", &anchor);
        self.start(name).await;
    }

    fn write_keytab(&self, file: &str, service: &str) {
        let key = Key::generate(EncryptionType::default());
        let keytab = Keytab(vec![KeytabEntry { service: parse(service), version: 1, key }]);
        self.write(file, &*keytab.to_bytes(Clock::system().now()));
    }

    /// Whether the JWS carries the certificate that is now in `<name>.pem`.
    fn is_signed_by_current(&self, name: &str, signed: &str) -> bool {
        let header = from_base64url(signed.split('.').next().unwrap()).unwrap();
        let header: Value = serde_json::from_slice(&header).unwrap();
        let pem = String::from_utf8(self.read(&format!("{name}.pem"))).unwrap();
        pem.replace(['\r', '\n'], "").contains(header["x5c"][0].as_str().unwrap())
    }

    /// Makes a sale, and returns the endorsement that the bank kept and the receipt that it gave.
    async fn endorsement_and_receipt(&self) -> (String, String) {
        let alice = self.raw("alice", &Clock::system());
        let delivery = alice.receive("/papers/a", &[], "alice").await;
        let decision = alice.client.call(&alice.shop, &alice.sign(&delivery)).await.unwrap();
        let select = sqlx::query_scalar("SELECT endorsement FROM orders WHERE id = $1");
        let select = select.bind(delivery.order.id.to_string());
        let endorsement = select.fetch_one(&mut self.database("bank.db").await).await.unwrap();
        (endorsement, decision.receipt.as_str().into())
    }
}

#[tokio::test]
async fn a_merchant_takes_a_new_price_and_crl_while_all_its_other_files_are_broken() {
    let town = Town::new().await;
    town.write("consortium.pem", town.read("ca/anchor.pem"));
    town.write("paywall.html", "Our own wall: {{link}}");
    town.append("shop.toml", &[CONSORTIUM, SITE].concat());
    town.own_anchor("shop").await;
    town.stock("/staff/a", 10);
    town.admit("alice", "uni", "staff");
    let alice = town.raw("alice", &Clock::system());
    let staff = alice.credential(&town.url("uni"), "staff", None).await.unwrap();
    let price = async || alice.quote("/staff/a", &[&staff]).await.unwrap().price.to_string();

    std::fs::rename(town.path("goods"), town.path("away")).unwrap();
    let files = ["consortium.pem", "paywall.html", "shop-anchor.pem", "shop.key"];
    town.break_files("shop", &files).await;
    eventually("the folder is reported", async || town.log("shop").contains("goods: ")).await;
    town.reloading(&["shop"], || town.edit("shop.toml", "\"0.20\"", "\"0.15\"")).await;
    std::fs::rename(town.path("away"), town.path("goods")).unwrap();
    eventually("the new price", async || price().await == "0.15").await;
    let page = http::send(town.port("shop"), "GET /staff/a", &[("Accept", "text/html")], b"").await;
    page.shows(402, "Our own wall");

    town.break_files("shop", &["shop.toml"]).await;
    town.run("authority revoke ca uni.localhost").ok();
    eventually("the issuer no longer counts", async || price().await == "1.00").await;
}

#[tokio::test]
async fn a_broken_file_still_stops_a_start_and_fails_the_check() {
    let town = Town::new().await;
    town.write("consortium.pem", town.read("ca/anchor.pem"));
    town.write("paywall.html", "{{link}}");
    town.append("shop.toml", &[CONSORTIUM, SITE].concat());
    town.kill("shop");
    let config = obol_daemon::Config::load(&town.path("shop.toml")).unwrap();
    let clock = Clock::system();
    for file in ["consortium.pem", "paywall.html", "shop.key", "ca/anchor.pem", "ca/crl.pem"] {
        obol_daemon::check(&config, &clock).await.unwrap();
        let sound = town.read(file);
        town.write(file, BROKEN);
        let checked = obol_daemon::check(&config, &clock).await.err();
        let started = obol_daemon::Daemon::start(&config, clock.clone()).await.err();
        for error in [checked, started] {
            assert!(error.unwrap().to_string().contains(file));
        }
        town.write(file, sound);
    }
}

#[tokio::test]
async fn renewed_certificates_reach_endorsements_and_receipts_whatever_else_is_broken() {
    let town = Town::new().await;
    town.write("consortium.pem", town.read("ca/anchor.pem"));
    town.append("shop.toml", CONSORTIUM);
    town.start("shop").await;
    town.own_anchor("bank").await;
    town.stock("/papers/a", 10);
    for is_broken in [false, true] {
        if is_broken {
            town.break_files("shop", &["consortium.pem", "shop.toml"]).await;
            town.break_files("bank", &["bank-anchor.pem", "bank.toml"]).await;
        }
        town.reloading(&["shop"], || town.renew("shop", "merchant")).await;
        town.reloading(&["bank"], || town.renew("bank", "bank")).await;
        eventually("both sign with their new certificates", async || {
            let (endorsement, receipt) = town.endorsement_and_receipt().await;
            town.is_signed_by_current("shop", &endorsement)
                && town.is_signed_by_current("bank", &receipt)
        })
        .await;
    }

    town.run("authority revoke ca alice@example.org").ok();
    eventually("she is refused", async || town.run_as("alice", "wallet balance").code != Some(0))
        .await;
    town.run_as("alice", "wallet balance").exits(4, "is revoked");
}

#[tokio::test]
async fn an_issuer_signs_with_its_new_certificate_while_its_keytabs_are_broken_or_clash() {
    let town = Town::new().await;
    for (file, realm) in [("north.keytab", "NORTH.EDU"), ("south.keytab", "SOUTH.EDU")] {
        town.write_keytab(file, &format!("HTTP/uni.localhost@{realm}"));
        town.append(
            "uni.toml",
            &format!("[[issuer.campus]]\nkeytab = \"{file}\"\ngroup = \"a\"\n"),
        );
    }
    town.write_keytab("service.keytab", "HTTP/wiki.localhost@NORTH.EDU");
    town.append("uni.toml", "[tickets]\nkeytab = \"service.keytab\"\n");
    town.start("uni").await;
    town.admit("alice", "uni", "student");
    let alice = town.raw("alice", &Clock::system());
    let renew = async || {
        town.renew("uni", "issuer");
        eventually("the new certificate", async || {
            let issued = alice.credential(&town.url("uni"), "student", None).await.unwrap();
            town.is_signed_by_current("uni", &issued.credential)
        })
        .await;
    };

    town.break_files("uni", &["north.keytab", "service.keytab"]).await;
    renew().await;

    town.write_keytab("north.keytab", "HTTP/uni.localhost@SOUTH.EDU");
    town.write_keytab("service.keytab", "krbtgt/NORTH.EDU@NORTH.EDU");
    renew().await;
    eventually("both are reported", async || {
        let log = town.log("uni");
        log.contains("are for SOUTH.EDU") && log.contains("a KDC's own name")
    })
    .await;
}

#[tokio::test]
async fn an_authority_takes_new_settings_and_signs_crls_while_its_keys_are_broken() {
    let town = Town::empty().await;
    town.authority().await;
    town.break_files("ca/authority", &["ca/anchor.key", "ca/passports.key"]).await;
    town.edit("ca/authority.toml", "crl = \"crl.pem\"", "crl = \"moved.pem\"");
    eventually("it writes the CRL anew", async || town.path("ca/moved.pem").exists()).await;
    let crls = obol_transport::files::read_crls(&town.path("ca/moved.pem")).unwrap();
    assert!(crls[0].is_from(town.trust().anchors()[0].certificate()));
}

#[tokio::test]
async fn a_crl_at_a_url_arrives_while_its_anchor_is_broken_and_another_url_is_unreachable() {
    let town = Town::new().await;
    town.stock("/papers/a", 10);
    town.authority().await;
    town.run(&format!("authority init other --realm other.org --url {}", town.url("other"))).ok();
    let other = town.start_here("other/authority", &Clock::system()).await;
    let crl_of = |name| format!("{}/.well-known/obol/crl.pem", town.url(name));
    let first = format!(
        "crl_refresh_seconds = 1\n[[trust]]\nanchor = \"other/anchor.pem\"\n\
         realms = [\"other.org\"]\ncrl = [\"{}\"]\n[[trust]]",
        crl_of("other")
    );
    town.edit("shop.toml", "[[trust]]", &first);
    town.edit("shop.toml", "ca/crl.pem", &crl_of("ca"));
    town.own_anchor("shop").await;
    let alice = town.raw("alice", &Clock::system());
    alice.quote("/papers/a", &[]).await.unwrap();

    other.stop().await;
    town.break_files("shop", &["shop-anchor.pem"]).await;
    town.run("authority revoke ca alice@example.org").ok();
    eventually("the revocation arrives", async || {
        let quote = alice.quote("/papers/a", &[]).await;
        quote.is_err_and(|refusal| refusal.to_string().contains("is revoked"))
    })
    .await;
}
