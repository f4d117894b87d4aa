//! Three years, in which every certificate and key is renewed, some on time and some too late.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use obol_daemon::authority::{Application, Registry, days};
use obol_daemon::{Config, Service};
use obol_protocol::enrolment::{ProvisionRequest, Step};
use obol_protocol::money::Money;
use obol_protocol::name::{Name, Person, ServerName};
use obol_protocol::trust::{Identity, Role};
use obol_transport::{Clock, files, with_network};
use obol_wallet::{Approval, Enrolment, Error, ListRange, NoticeKind, Renewal, Request, Wallet};

use crate::town::servers::Servers;
use crate::town::{OFFERS, Town, parse};

const SECRET: &str = "a long password";
const SERVERS: [(&str, Role, &str, &str); 4] = [
    ("bank", Role::Bank, "bank", "bank.toml"),
    ("ca", Role::Authority, "ca/server", "ca/authority.toml"),
    ("shop", Role::Merchant, "shop", "shop.toml"),
    ("uni", Role::Issuer, "uni", "uni.toml"),
];
/// Ann and Ben enrol, and Cat and Dan have certificates in files. Ann and Cat renew on time.
const PEOPLE: [&str; 4] = ["ann", "ben", "cat", "dan"];

struct Years {
    town: Town,
    registry: Registry,
    clock: Clock,
    wallets: HashMap<&'static str, Arc<Wallet>>,
    /// How many papers each has asked for and got.
    bought: HashMap<&'static str, usize>,
}

#[tokio::test]
async fn nobody_is_stranded_or_pays_again_in_three_years() {
    let mut years = Years::found().await;
    for month in 0..=37 {
        years.renew_servers(month).await;
        let servers = years.start_servers().await;
        with_network(servers.clone(), Box::pin(years.live_through(month, &servers))).await;
        years.clock.shift(30 * 86_400);
    }
    for name in PEOPLE {
        let wallet = &years.wallets[name];
        let bought = years.bought[name];
        let library = wallet.library().list(ListRange::ALL).await.unwrap();
        assert!(bought > 10 && library.len() == bought, "{name} has {} of {bought}", library.len());
        for item in library {
            let goods =
                wallet.library().open(&item).await.unwrap().read_all().next().unwrap().unwrap();
            assert_eq!(goods, item.listing.url.product.path().as_bytes());
        }
        let spent = Money::from_millionths(bought as i64 * 300_000).unwrap();
        assert_eq!(
            years.town.balance(name),
            parse::<Money>("20").saturating_sub(spent).to_string()
        );
    }
    years.town.audit();
}

impl Years {
    async fn found() -> Self {
        let town = Town::empty().await;
        town.configure("bank", "bank", "[bank]\ncurrency = \"USD\"");
        town.configure("uni", "issuer", "[issuer]");
        let bank = town.url("bank");
        let head = format!("[merchant]\nbank = \"{bank}\"\naccount = \"shop\"\nroot = \"goods\"\n");
        town.configure("shop", "merchant", &(head + OFFERS));
        town.write("goods/index.html", "");
        town.run("bank open bank.toml shop --holder shop.localhost").ok();
        for name in ["ann", "ben"] {
            town.account(name, name, "20");
        }
        for name in ["cat", "dan"] {
            town.person(name, "20");
        }
        for name in PEOPLE {
            town.admit(name, "uni", "student");
        }
        let registry = Registry::open(&town.path("ca")).await.unwrap();
        let clock = Clock::stopped_at(Clock::system().now());
        Self { town, registry, clock, wallets: HashMap::new(), bought: HashMap::new() }
    }

    /// On time, then two months late, and then on time with new keys.
    async fn renew_servers(&self, month: u32) {
        self.registry.crl.refresh(self.clock.now()).await.unwrap();
        for (host, role, prefix, _) in SERVERS.into_iter().filter(|_| [11, 25, 36].contains(&month))
        {
            let name: ServerName = parse(&format!("{host}.localhost"));
            self.certify(role, name.into(), prefix, month == 36).await;
        }
    }

    async fn start_servers(&self) -> Arc<Servers> {
        let mut servers = HashMap::new();
        for (host, _, _, file) in SERVERS {
            let config = Config::load(&self.town.path(file)).unwrap();
            match Service::open(&config, self.clock.clone()).await {
                Ok(service) => drop(servers.insert(format!("{host}.localhost"), service)),
                Err(error) => assert!(error.to_string().contains("expired"), "{error}"),
            }
        }
        Servers::new(servers).into()
    }

    async fn live_through(&mut self, month: u32, servers: &Servers) {
        match month {
            0 => self.move_in().await,
            // They leave with an order open, and come back when everything has expired.
            2 => {
                for name in ["ben", "dan"] {
                    self.buy(name, 100).await;
                    servers.are_banks_unheard.store(true, Ordering::SeqCst);
                    let unheard = self.get(name, 101).await;
                    assert!(matches!(unheard, Err(Error::OutcomeUnknown { .. })), "{unheard:?}");
                    servers.are_banks_unheard.store(false, Ordering::SeqCst);
                    *self.bought.get_mut(name).unwrap() += 1;
                }
            }
            12 | 23 | 35 => {
                let warning = self.wallets["cat"].owner().certificate_notice().unwrap();
                assert_eq!(
                    warning.map(|notice| notice.kind()),
                    (month != 23).then_some(NoticeKind::CertificateEnding)
                );
                self.renew_from_files("cat", false).await;
            }
            15 => self.come_back().await,
            _ => {}
        }
        // Once more they let their certificates lapse, and this time they replace their keys.
        if month == 33 {
            self.renew_by_invitation("ben", true).await;
            self.renew_from_files("dan", true).await;
        }
        let is_away = |name| ["ben", "dan"].contains(&name) && matches!(month, 2..15 | 21..33);
        for name in PEOPLE.into_iter().filter(|name| !is_away(*name)) {
            if month == 24 {
                let refusal = self.get(name, month).await.unwrap_err();
                assert!(matches!(refusal, Error::Call(_)), "{refusal}");
            } else {
                self.wallets[name].upkeep().run().await.unwrap();
                self.buy(name, month).await;
            }
            assert!(self.get(name, 0).await.unwrap().is_zero());
        }
        assert!(self.wallets["ann"].owner().certificate_notice().unwrap().is_none());
    }

    async fn move_in(&mut self) {
        for name in ["ann", "ben"] {
            let mut enrolment = self.invite(name).await;
            enrolment.recoverable = name == "ben";
            enrolment.bank = Some(parse(&self.town.url("bank")));
            let folder = self.town.path(&format!("{name}.wallet"));
            let wallet = Wallet::enrol(&folder, enrolment, self.clock.clone()).await.unwrap();
            self.wallets.insert(name, wallet.into());
        }
        for name in ["cat", "dan"] {
            self.wallets.insert(name, self.town.wallet(name, &self.clock).await);
        }
        self.wallets["ben"]
            .passport_authority()
            .convert(None, SECRET, Default::default())
            .await
            .unwrap();
    }

    async fn come_back(&self) {
        let exported = self.wallets["ben"].transfers().export(&self.town.path("exported")).await;
        assert_eq!(exported.unwrap(), (3, 0));
        for name in ["ben", "dan"] {
            assert!(
                self.get(name, 100).await.unwrap().is_zero(),
                "her library needs no certificate"
            );
            let refusal = self.get(name, 102).await.unwrap_err().to_string();
            assert!(refusal.contains("obol wallet enrol"), "{refusal}");
        }
        self.renew_by_invitation("ben", false).await;
        self.renew_from_files("dan", false).await;
        for name in ["ben", "dan"] {
            assert_eq!(self.wallets[name].orders().list_open().await.unwrap().len(), 1);
            assert!(self.get(name, 101).await.unwrap().is_zero());
        }
    }

    async fn invite(&self, name: &str) -> Enrolment {
        let name = parse(&format!("{name}@example.org"));
        let request = ProvisionRequest {
            name,
            attributes: Default::default(),
            step: Step::Invite,
            more: false,
        };
        let provisioned =
            self.registry.invitations.provision(&request, None, self.clock.now()).await.unwrap();
        Enrolment::new(provisioned.invitation.unwrap(), SECRET.to_owned().into())
    }

    async fn renew_by_invitation(&self, name: &str, new_key: bool) {
        assert!(self.wallets[name].owner().certificate_ends().unwrap() < self.clock.now());
        let mut enrolment = self.invite(name).await;
        enrolment.new_key = new_key;
        self.wallets[name].renewals().enrol_again(enrolment).await.unwrap();
    }

    async fn renew_from_files(&self, name: &str, new_key: bool) {
        let person: Person = parse(&format!("{name}@example.org"));
        self.certify(Role::Person, person.into(), name, new_key).await;
        let [chain, key] = ["pem", "key"].map(|suffix| self.town.path(&format!("{name}.{suffix}")));
        let (chain, key) = files::read_identity(&chain, Some(&key), None).unwrap();
        let renewal = Renewal::with_key(Identity::person(&chain, key).unwrap(), None).unwrap();
        self.wallets[name].renewals().renew(renewal).await.unwrap();
    }

    async fn certify(&self, role: Role, name: Name, prefix: &str, new_key: bool) {
        for suffix in ["pem", "key"].into_iter().filter(|_| new_key) {
            std::fs::remove_file(self.town.path(&format!("{prefix}.{suffix}"))).unwrap();
        }
        let application = Application { role, name, key_type: None, lifetime: days(365) };
        self.registry.issue(&application, &self.town.path(prefix), self.clock.now()).await.unwrap();
    }

    async fn buy(&mut self, name: &'static str, paper: u32) {
        let paid = self.get(name, paper).await;
        assert_eq!(paid.unwrap_or_else(|error| panic!("{name}, {paper}: {error}")), parse("0.30"));
        *self.bought.entry(name).or_default() += 1;
    }

    async fn get(&self, name: &str, paper: u32) -> Result<Money, Error> {
        let path = format!("/papers/{paper}");
        self.town.write(&format!("goods{path}"), &path);
        let mut request = Request::new(parse(&format!("{}{path}", self.town.url("shop"))));
        let issuer = parse(&self.town.url("uni"));
        let group = parse("student");
        request.show.push(obol_protocol::purchase_url::Membership { issuer, group }.into());
        let approval = Approval::up_to(parse("0.30"));
        Ok(self.wallets[name].get(request, &approval, &|_| {}).await?.paid)
    }
}
