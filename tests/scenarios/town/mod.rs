//! A small deployment on loopback, set up through the command line as an operator would.

mod files;
mod guide;
pub mod http;
mod ports;
mod process;
pub mod raw;
pub mod rogue;
pub mod servers;

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use obol_daemon::{Config, Daemon};
use obol_transport::Clock;
use obol_wallet::Wallet;
use serde_json::Value;
use tempfile::TempDir;
use tokio::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

pub use self::process::{Process, Run};

pub const OFFERS: &str = r#"
[[merchant.offer]]
path = "/index.html"
public = true

[[merchant.offer]]
path = "/papers/**"
price = "0.50"
floor = "0.25"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
discount = "40%"

[[merchant.offer]]
path = "/archive/**"
price = "2.00"
[[merchant.offer.member]]
group = ["student", "staff*"]
issuer = "uni.localhost"
price = "0"

[[merchant.offer]]
path = "/comics/**"
price = "0.05"
members_only = true
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"

[[merchant.offer]]
path = "/stacked/**"
price = "1.00"
combine = "sum"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
discount = "40%"
[[merchant.offer.member]]
group = "member"
issuer = "club.localhost"
claims = ["branch"]
discount = "25%"

[[merchant.offer]]
path = "/calls/**"
price = "0.01"
charge = "each"
"#;

/// Held for writing by a test that must have the process to itself.
static COMPANY: RwLock<()> = RwLock::const_new(());

thread_local! {
    /// The towns of one test share a guard. A second guard would wait behind a test that wants to
    /// be alone, which waits for the first.
    static OWN_GUARD: RefCell<Weak<RwLockReadGuard<'static, ()>>> = RefCell::default();
}

type Company = (Option<Arc<RwLockReadGuard<'static, ()>>>, Option<RwLockWriteGuard<'static, ()>>);

/// Dropping it kills every process that it started.
pub struct Town {
    running: Mutex<HashMap<String, Process>>,
    ports: Mutex<HashMap<String, ports::Port>>,
    home: TempDir,
    _company: Company,
}

impl Town {
    /// An authority for `example.org` in `ca/`, and nothing else.
    pub async fn empty() -> Self {
        let guard = match OWN_GUARD.with_borrow(Weak::upgrade) {
            Some(guard) => guard,
            None => Arc::new(COMPANY.read().await),
        };
        OWN_GUARD.set(Arc::downgrade(&guard));
        Self::with_company((Some(guard), None))
    }

    /// A running bank, issuer `uni` and merchant `shop` with [`OFFERS`], and alice with 10.00.
    pub async fn new() -> Self {
        Self::empty().await.populate().await
    }

    /// The same, while no other town exists in this process.
    pub async fn alone() -> Self {
        Self::with_company((None, Some(COMPANY.write().await))).populate().await
    }

    fn with_company(company: Company) -> Self {
        let town = Self {
            running: Mutex::default(),
            ports: Mutex::default(),
            home: TempDir::new().unwrap(),
            _company: company,
        };
        town.run(&format!("authority init ca --realm example.org --url {}", town.url("ca"))).ok();
        town
    }

    async fn populate(self) -> Self {
        self.bank().await;
        self.issuer("uni").await;
        self.shop("shop", OFFERS).await;
        self.person("alice", "10");
        self
    }

    pub async fn bank(&self) {
        self.configure("bank", "bank", "[bank]\ncurrency = \"USD\"");
        self.start("bank").await;
    }

    /// Runs the authority's daemon, as `ca/authority`.
    pub async fn authority(&self) {
        self.start_at("ca/authority", self.port("ca")).await;
    }

    /// Has her wallet's commands see a machine with these components, as `name=value` words.
    pub fn move_to_machine(&self, wallet: &str, components: &str) {
        let pairs: HashMap<_, _> =
            components.split_whitespace().filter_map(|pair| pair.split_once('=')).collect();
        self.write(&format!("{wallet}.machine"), serde_json::to_string(&pairs).unwrap());
    }

    pub async fn issuer(&self, name: &str) {
        self.configure(name, "issuer", "[issuer]");
        self.start(name).await;
    }

    /// A merchant over `goods/`, paid into the account of its own name.
    pub async fn shop(&self, name: &str, offers: &str) {
        fs::create_dir_all(self.path("goods")).unwrap();
        self.run(&format!("bank open bank.toml {name} --holder {name}.localhost")).ok();
        let head = format!(
            "[merchant]\nbank = \"{}\"\naccount = \"{name}\"\nroot = \"goods\"\n",
            self.url("bank")
        );
        self.configure(name, "merchant", &(head + offers));
        self.start(name).await;
    }

    /// Certifies `<name>.localhost` and writes `<name>.toml`.
    pub fn configure(&self, name: &str, role: &str, sections: &str) {
        self.run(&format!("authority issue ca --role {role} --name {name}.localhost --out {name}"))
            .ok();
        let url = self.url(name);
        let port = self.port(name);
        let config = format!(
            "url = \"{url}\"\nlisten = \"127.0.0.1:{port}\"\ncertificate = \"{name}.pem\"\nkey = \"{name}.key\"\n\
             database = \"{name}.db\"\n\n[[trust]]\nanchor = \"ca/anchor.pem\"\nrealms = [\"example.org\"]\n\
             servers = [\"*.localhost\"]\ncrl = [\"ca/crl.pem\"]\n\n{sections}\n"
        );
        self.write(&format!("{name}.toml"), config);
    }

    /// A certificate, an account of her own name with these funds, and a wallet.
    pub fn person(&self, name: &str, funds: &str) {
        self.run(&format!(
            "authority issue ca --role person --name {name}@example.org --out {name}"
        ))
        .ok();
        self.account(name, name, funds);
        self.init_wallet(name);
    }

    /// A wallet from `<name>.pem` and `<name>.key`.
    pub fn init_wallet(&self, name: &str) {
        let bank = self.url("bank");
        let init = format!(
            "wallet init --cert {name}.pem --key {name}.key --trust ca/anchor.pem --bank {bank} --account {name}"
        );
        self.run_as(name, &init).ok();
    }

    pub fn account(&self, account: &str, holder: &str, funds: &str) {
        self.run(&format!("bank open bank.toml {account} --holder {holder}@example.org")).ok();
        self.run(&format!("bank deposit bank.toml {account} {funds} --ref first-{account}")).ok();
    }

    /// Puts her on the issuer's roster. `group` may go on with more options.
    pub fn admit(&self, name: &str, issuer: &str, group: &str) {
        self.run(&format!("issuer add {issuer}.toml {name}@example.org --group {group}")).ok();
    }

    /// Has her wallet show the membership to `shop`. `group` may go on with more options.
    pub fn associate(&self, name: &str, issuer: &str, group: &str) {
        self.run_as(
            name,
            &format!(
                "wallet associate {} --issuer {} --group {group}",
                self.url("shop"),
                self.url(issuer)
            ),
        )
        .ok();
    }

    /// Makes her a student, and has her show it.
    pub fn enrol(&self, name: &str) {
        self.admit(name, "uni", "student");
        self.associate(name, "uni", "student");
    }

    /// Puts that many bytes on sale at `path`, and returns them.
    pub fn stock(&self, path: &str, size: usize) -> Vec<u8> {
        let mut goods = vec![0; size];
        fastrand::Rng::with_seed(
            path.bytes().fold(0, |seed, byte| seed % (1 << 50) * 257 + u64::from(byte)),
        )
        .fill(&mut goods);
        self.write(&format!("goods{path}"), &goods);
        goods
    }

    /// `obol get` at `shop`, stocking the path if need be. `request` is a path, then options.
    pub fn get(&self, name: &str, request: &str) -> Run {
        let path = request.split([' ', '?', ';']).next().unwrap();
        if !self.path(&format!("goods{path}")).exists() {
            self.stock(path, 70_000);
        }
        self.run_as(name, &format!("get {}{request}", self.url("shop")))
    }

    /// Buys at any price, checks the bytes against the shop's, and returns what was paid.
    pub fn buy(&self, name: &str, request: &str) -> String {
        let out = format!("out-{}", fastrand::u64(..));
        let report =
            self.get(name, &format!("{request} --max-price 100 -o {out} --json")).ok().json();
        let path = request.split([' ', '?', ';']).next().unwrap();
        assert!(self.read(&out) == self.read(&format!("goods{path}")), "{path} arrived changed");
        report["paid"].as_str().unwrap().into()
    }

    pub fn balance(&self, account: &str) -> String {
        self.run(&format!("bank balance bank.toml {account} --json")).ok().json()["balance"]
            .as_str()
            .unwrap()
            .into()
    }

    pub fn audit(&self) -> Value {
        self.run("bank audit bank.toml --json").ok().json()
    }

    /// The states of her orders, the newest first.
    pub fn order_states(&self, name: &str) -> Vec<String> {
        let orders = self.run_as(name, "wallet orders --json").ok().json();
        orders
            .as_array()
            .unwrap()
            .iter()
            .map(|order| order["state"].as_str().unwrap().into())
            .collect()
    }

    /// How many files of ciphertext her wallet holds.
    pub fn stored_files(&self, name: &str) -> usize {
        fs::read_dir(self.path(&format!("{name}.wallet/library"))).unwrap().count()
    }

    /// Her wallet, opened in this process.
    pub async fn wallet(&self, name: &str, clock: &Clock) -> Arc<Wallet> {
        Wallet::open(&self.path(&format!("{name}.wallet")), clock.clone()).await.unwrap().into()
    }

    /// Runs `obol serve <name>.toml` until it is ready, ending any earlier run first.
    pub async fn start(&self, name: &str) {
        self.start_at(name, self.port(name)).await;
    }

    async fn start_at(&self, name: &str, port: u16) {
        self.kill(name);
        until_closed(port).await;
        let mut process = self.spawn(name, "nobody", &format!("serve {name}.toml"));
        eventually(&format!("{name} listens"), async || {
            assert!(process.is_running(), "{name} stopped: {}", self.log(name));
            self.log(name).contains("listening")
                && std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
        })
        .await;
        self.running.lock().unwrap().insert(name.into(), process);
    }

    /// Moves a server into this process, where its clock can be shifted.
    pub async fn start_here(&self, name: &str, clock: &Clock) -> Daemon {
        self.kill(name);
        let config = Config::load(&self.path(&format!("{name}.toml"))).unwrap();
        until_closed(config.listen.port()).await;
        Daemon::start(&config, clock.clone()).await.unwrap()
    }

    /// `kill -9`.
    pub fn kill(&self, name: &str) {
        self.running.lock().unwrap().remove(name);
    }

    pub fn port(&self, name: &str) -> u16 {
        self.ports.lock().unwrap().entry(name.into()).or_insert_with(ports::Port::reserve).number
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://{name}.localhost:{}", self.port(name))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    /// Replaces the first `from` in a text file.
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = String::from_utf8(self.read(name)).unwrap();
        assert!(text.contains(from), "{name} has no {from}");
        self.write(name, text.replacen(from, to, 1));
    }

    /// What a spawned process has written to stdout and stderr.
    pub fn log(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.read(&format!("{name}.log"))).into()
    }
}

/// Waits for something that must come to pass. The bound only ends a test that has failed.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..6000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("never happened: {what}");
}

/// A listener that this process has closed lives on in any child that another test is just starting.
async fn until_closed(port: u16) {
    let is_closed = async || std::net::TcpStream::connect(("127.0.0.1", port)).is_err();
    eventually(&format!("port {port} is closed"), is_closed).await;
}

pub fn parse<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}
