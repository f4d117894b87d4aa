//! The parties, their clocks, and starting and stopping them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::Router;
use axum::extract::Request;
use axum::http::Uri;
use axum::response::Response;
use obol_daemon::{Config, Service};
use obol_protocol::payment::{Endorsed, PayRequest};
use obol_protocol::time::Time;
use obol_transport::Clock;
use obol_wallet::Wallet;
use tokio::net::TcpListener;

use super::Tally;
use super::errands::Errand;
use super::model::Model;
use super::planted::Fault;
use crate::town::raw::Raw;
use crate::town::rogue::Rogue;
use crate::town::{OFFERS, Town};

/// Real wallets. Carol is poor, so that orders are declined.
pub const BUYERS: [&str; 3] = ["alice", "bob", "carol"];
/// A buyer with a client of her own making.
pub const CHEAT: &str = "mallory";
/// A merchant with a server of its own making.
pub const CROOK: &str = "crook";
/// A merchant that sells the answers of an upstream to POSTs.
pub const API: &str = "api";
/// Two nodes of one bank and of one shop, that merchant, and an issuer.
const NODES: [&str; 6] = ["bank", "bank2", "shop", "shop2", API, "uni"];
/// All goods hold this, so that it can be looked for where it must not be.
pub const MARK: &[u8] = b"plaintext of priced goods";
/// Every buyer's account begins with this, for the same reason.
pub const ACCOUNT_MARK: &str = "secret-";
/// How many products the shop has in each folder.
pub const PRODUCTS: u32 = 200;

pub struct World {
    pub town: Town,
    pub fault: Option<Fault>,
    pub cheat: Raw,
    clocks: HashMap<&'static str, Clock>,
    truth: Clock,
    state: Mutex<State>,
}

pub struct State {
    pub rng: fastrand::Rng,
    pub model: Model,
    pub tally: Tally,
    pub purchases: u64,
    /// Whether faults are being injected.
    pub is_stormy: bool,
    /// The parties whose work is under way, the innermost last.
    pub busy: Vec<&'static str>,
    /// Messages that will arrive some day, in any order.
    pub in_flight: Vec<http::Request<Vec<u8>>>,
    /// Orders that the crook may submit, or submit again, whenever it likes.
    pub hoarded: Vec<Endorsed>,
    /// Every order that the cheat has signed, and whether she has got its key.
    pub cheats_orders: Vec<(PayRequest, bool)>,
    /// The errands that have not been finished.
    pub errands: Vec<Errand>,
    pub wallets: HashMap<&'static str, Arc<Wallet>>,
    pub crook: Option<Arc<Rogue>>,
    services: HashMap<&'static str, Arc<Service>>,
    wild_clock: Option<&'static str>,
}

impl State {
    pub fn count(&mut self, event: impl Into<String>) {
        *self.tally.entry(event.into()).or_default() += 1;
    }
}

pub fn goods(product: &str) -> Vec<u8> {
    [MARK, product.as_bytes()].concat().repeat(8)
}

impl World {
    pub async fn new(seed: u64, fault: Option<Fault>) -> Arc<Self> {
        let town = Town::empty().await;
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut model = Model::default();
        found(&town, &mut model);
        serve_upstream(&town).await;
        // Some hour of tomorrow, so that midnight falls at the same step on any day.
        let start = Time::from_unix(
            (Clock::system().now().unix() / 86_400 + 1) * 86_400 + rng.i64(0..86_400),
        );
        let parties = NODES.into_iter().chain(BUYERS).chain([CHEAT, CROOK]);
        let clocks: HashMap<_, _> =
            parties.clone().map(|party| (party, Clock::stopped_at(start))).collect();
        let (tally, busy, in_flight, hoarded, cheats_orders, wallets, crook, services, wild_clock) =
            Default::default();
        let state = State {
            rng,
            model,
            tally,
            purchases: 0,
            is_stormy: true,
            busy,
            in_flight,
            hoarded,
            cheats_orders,
            errands: Vec::new(),
            wallets,
            crook,
            services,
            wild_clock,
        };
        let cheat = town.raw(CHEAT, &clocks[CHEAT]);
        let truth = Clock::stopped_at(start);
        let world = Arc::new(Self { town, fault, cheat, clocks, truth, state: state.into() });
        for party in parties {
            world.start(party).await;
        }
        world
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn now(&self) -> Time {
        self.truth.now()
    }

    pub fn config(&self, name: &str) -> Config {
        Config::load(&self.town.path(&format!("{name}.toml"))).unwrap()
    }

    /// Any node of the server may get any message.
    pub fn node_for(&self, request: &http::Request<Vec<u8>>) -> &'static str {
        let server = request.uri().host().unwrap().trim_end_matches(".localhost");
        let nodes: Vec<_> =
            NODES.into_iter().chain([CROOK]).filter(|node| node.starts_with(server)).collect();
        self.state().rng.choice(nodes).unwrap()
    }

    pub async fn respond(&self, node: &'static str, request: Request) -> Response {
        if node != CROOK {
            let service = self.state().services[node].clone();
            return service.respond(request).await;
        }
        if !self.state().crook.as_ref().unwrap().has_todays_keys() {
            self.start(CROOK).await;
        }
        let crook = self.state().crook.clone().unwrap();
        crook.respond(request).await
    }

    /// All that the party held in memory is lost. Only what it had stored is left.
    pub async fn restart(&self, party: &'static str) {
        self.state().count(format!("restart {party}"));
        self.start(party).await;
    }

    /// Moves every clock on, and now and then sets one wrong.
    pub fn pass_time(&self) {
        let state = &mut *self.state();
        let seconds =
            if state.rng.u32(..100) == 0 { state.rng.i64(300..1500) } else { state.rng.i64(0..30) };
        self.advance(seconds);
        if state.is_stormy && state.rng.u32(..12) == 0 {
            state.wild_clock.take().iter().for_each(|party| self.set_skew(party, 0));
            let party = state
                .rng
                .choice(NODES.into_iter().chain(BUYERS).chain([CHEAT, CROOK]).collect::<Vec<_>>())
                .unwrap();
            let is_wild = state.rng.u32(..8) == 0;
            self.set_skew(
                party,
                if is_wild { state.rng.i64(-1000..1000) } else { state.rng.i64(-140..140) },
            );
            state.wild_clock = is_wild.then_some(party);
            state.count(if is_wild { "wild clock" } else { "skewed clock" });
        }
    }

    /// Stops the faults, and sets every clock right.
    pub fn end_storm(&self) {
        self.state().is_stormy = false;
        self.clocks.keys().for_each(|party| self.set_skew(party, 0));
        self.advance(3600);
    }

    pub async fn keep_up(self: &Arc<Self>) {
        let node = self.state().rng.choice(NODES).unwrap();
        let service = self.state().services[node].clone();
        self.run_as(node, service.keep_up()).await.transpose().unwrap();
    }

    fn advance(&self, seconds: i64) {
        self.clocks.values().chain([&self.truth]).for_each(|clock| clock.shift(seconds));
    }

    fn set_skew(&self, party: &str, seconds: i64) {
        let clock = &self.clocks[party];
        clock.shift(self.truth.now().unix() + seconds - clock.now().unix());
    }

    async fn start(&self, party: &'static str) {
        let clock = &self.clocks[party];
        if BUYERS.contains(&party) {
            let wallet = self.town.wallet(party, clock).await;
            self.state().wallets.insert(party, wallet);
        } else if party == CROOK {
            self.state().crook = Some(Rogue::new(&self.town, CROOK, clock, goods("")));
        } else if party != CHEAT {
            let service = Service::open(&self.config(party.trim_end_matches('2')), clock.clone())
                .await
                .unwrap();
            self.state().services.insert(party, service.into());
        }
    }
}

/// The merchant reaches it over loopback, and it never fails.
async fn serve_upstream(town: &Town) {
    let listener = TcpListener::bind(("127.0.0.1", town.port("upstream"))).await.unwrap();
    let answer = async |uri: Uri, _body: String| goods(uri.path());
    tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
}

fn found(town: &Town, model: &mut Model) {
    town.configure("bank", "bank", "[bank]\ncurrency = \"USD\"");
    town.configure("uni", "issuer", "[issuer]");
    let head = format!(
        "[merchant]\nbank = \"{}\"\naccount = \"shop\"\nroot = \"goods\"\n",
        town.url("bank")
    );
    town.configure("shop", "merchant", &(head + OFFERS));
    let api = format!(
        "[merchant]\nbank = \"{}\"\naccount = \"api\"\nupstream = \"http://127.0.0.1:{}\"\n\
         [[merchant.offer]]\npath = \"/calls/*\"\nmethods = [\"POST\"]\nprice = \"0.01\"",
        town.url("bank"),
        town.port("upstream")
    );
    town.configure(API, "merchant", &api);
    town.run("authority issue ca --role merchant --name crook.localhost --out crook").ok();
    for merchant in ["shop", API, CROOK] {
        town.run(&format!("bank open bank.toml {merchant} --holder {merchant}.localhost")).ok();
        model.deposits.insert(merchant.into(), 0);
    }
    for (name, units) in [("alice", 100_000), ("bob", 100_000), ("carol", 8), (CHEAT, 1000)] {
        town.run(&format!("authority issue ca --role person --name {name} --out {name}")).ok();
        town.account(&format!("{ACCOUNT_MARK}{name}"), name, &units.to_string());
        town.init_wallet(name);
        model.deposits.insert(name.into(), units * 1_000_000);
    }
    town.admit("alice", "uni", "student --claim year=secret-year");
    town.admit("bob", "uni", &format!("student --account {ACCOUNT_MARK}bob"));
    for folder in ["papers", "archive", "calls"] {
        for product in (0..PRODUCTS).map(|number| format!("/{folder}/{number}")) {
            town.write(&format!("goods{product}"), goods(&product));
        }
    }
}
