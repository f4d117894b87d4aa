//! A merchant with `[merchant.site]`. `tests/interop/sites` has real browsers and real sites.

mod entitlements;
mod forward_auth;
mod passes;
mod patterns;
mod paywall;
mod programs;
mod publisher;
mod relay;
pub mod visitor;

use std::sync::Arc;

use obol_protocol::crypto::{Digest, Secret};
use obol_protocol::pass::PassRequest;
use obol_transport::Clock;

use self::publisher::Publisher;
use self::visitor::Visitor;
use crate::town::{Run, Town, parse};

const OFFERS: &str = r#"
[issuer]

[merchant.site]

[[merchant.offer]]
path = "/licensed/**"
price = "2.00"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
price = "0"

[[merchant.offer]]
path = "/articles/**"
price = "0.50"

[[merchant.offer]]
path = "/films/*/trailer/**"
price = "0.10"
bundle = "/films/*/"

[[merchant.offer]]
path = "/films/**"
price = "2.00"
bundle = "/films/*/"

[[merchant.offer]]
path = "/view"
price = "0.25"
query = ["id"]

[[merchant.offer]]
path = "/api/**"
methods = ["GET", "POST"]
price = "0.01"
charge = "each"

[[merchant.offer]]
path = "/counted/**"
price = "0"
receipt = true

[[merchant.offer]]
path = "/shown/**"
price = "0"
view_only = true

[[merchant.offer]]
path = "/granting/**"
price = "0"
grant = { group = "guest", days = 1 }

[[merchant.offer]]
path = "/**"
public = true
"#;

/// A site in front of a publisher's server. Alice is a student, with 10.00.
async fn open_site() -> (Town, Arc<Publisher>) {
    open_shop(OFFERS).await
}

async fn open_shop(sections: &str) -> (Town, Arc<Publisher>) {
    let town = Town::empty().await;
    town.bank().await;
    town.issuer("uni").await;
    town.person("alice", "10");
    town.enrol("alice");
    town.run("bank open bank.toml shop --holder shop.localhost").ok();
    let head = format!(
        "[merchant]\nbank = \"{}\"\naccount = \"shop\"\nupstream = \"http://127.0.0.1:{}/root\"\n",
        town.url("bank"),
        town.port("upstream")
    );
    town.configure("shop", "merchant", &(head + sections));
    let publisher = Publisher::start(&town).await;
    town.start("shop").await;
    (town, publisher)
}

impl Town {
    /// `obol get` at `shop`, at any price. `request` is a path, then options.
    fn fetch(&self, wallet: &str, request: &str) -> Run {
        self.run_as(wallet, &format!("get {}{request} --max-price 100", self.url("shop")))
    }

    /// Another wallet of alice's, which has none of her purchases.
    fn second_device(&self, wallet: &str) {
        let identity = "--cert alice.pem --key alice.key --trust ca/anchor.pem";
        let init = format!("wallet init {identity} --bank {} --account alice", self.url("bank"));
        self.run_as(wallet, &init).ok();
    }

    /// The address at which a browser with this state trades a new code for her pass.
    async fn code_link(&self, name: &str, state: Digest, clock: &Clock) -> String {
        let raw = self.raw(name, clock);
        let student = raw.credential(&self.url("uni"), "student", None).await;
        let request = PassRequest {
            credentials: student.into_iter().map(|issued| issued.credential).collect(),
            receipts: Vec::new(),
            state_digest: state,
            path: parse("/"),
        };
        let code: Secret = raw.client.call(&raw.shop, &request).await.unwrap().code;
        format!("{}/.well-known/obol/pass?code={}", self.url("shop"), *code.expose_base64url())
    }

    /// A browser with her pass, which shows her studentship if she has one. It has no wallet.
    async fn reader(&self, name: &str) -> Visitor {
        let visitor = Visitor::new(self);
        let link = self.code_link(name, visitor.state().await, &Clock::system()).await;
        assert_eq!(visitor.get(&link).await.status, 303);
        visitor
    }
}
