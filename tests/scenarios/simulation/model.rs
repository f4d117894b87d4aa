//! What must be true at the end, worked out from what people asked for and were told.
//!
//! It shares no code with the wallet or the ledger. Amounts are plain millionths.

use std::collections::{BTreeMap, BTreeSet};

/// A buyer, and a merchant's name followed by a product.
pub type Want = (String, String);

/// What a buyer was told of one attempt to buy.
pub enum Told {
    Paid {
        order: String,
    },
    NotCharged,
    /// The outcome was unknown, or she crashed before she heard.
    Nothing,
}

#[derive(Default)]
pub struct Model {
    pub deposits: BTreeMap<String, i64>,
    wants: BTreeMap<Want, Attempts>,
    errands: BTreeMap<String, Errand>,
    /// Breaches that were seen as they happened.
    pub witnessed: Vec<String>,
}

#[derive(Default)]
struct Attempts {
    approved: i64,
    is_sold_once: bool,
    paid: BTreeSet<String>,
    unheard: usize,
}

/// One thing that a buyer asked for, however many attempts it took.
struct Errand {
    /// The buyer, the product and the body.
    request: String,
    has_key: bool,
    /// The order whose goods she was given.
    served: Option<String>,
}

/// The state of the world once every fault has stopped and every wallet has recovered.
#[derive(Default)]
pub struct Observed {
    pub balances: BTreeMap<String, i64>,
    pub charges: Vec<Charge>,
    /// The orders whose goods she can read, byte for byte.
    pub readable: BTreeSet<(String, String)>,
    pub open_orders: usize,
    pub audit_faults: Vec<String>,
}

pub struct Charge {
    pub want: Want,
    pub order: String,
    pub merchant: String,
    pub memo: Option<String>,
    pub amount: i64,
    pub refunded: i64,
}

impl Model {
    pub fn attempted(&mut self, want: Want, approved: i64, is_sold_once: bool, told: Told) {
        let attempts = self.wants.entry(want).or_default();
        attempts.approved = attempts.approved.max(approved);
        attempts.is_sold_once = is_sold_once;
        match told {
            Told::Paid { order } => drop(attempts.paid.insert(order)),
            Told::Nothing => attempts.unheard += 1,
            Told::NotCharged => {}
        }
    }

    /// Returns the errand's name.
    pub fn begin_errand(&mut self, request: String, has_key: bool) -> String {
        let name = format!("errand {}", self.errands.len());
        self.errands.insert(name.clone(), Errand { request, has_key, served: None });
        name
    }

    pub fn served(&mut self, errand: &str, order: &str) {
        self.errands.get_mut(errand).unwrap().served = Some(order.into());
    }

    /// Each errand is paid for once, and each payment serves one. Errands that are alike and have
    /// no keys may serve each other, since nothing tells them apart.
    fn check_errands(&self, charges: &[Charge]) -> Vec<String> {
        let mut breaches = Vec::new();
        let mut served = BTreeMap::new();
        for (name, errand) in &self.errands {
            if let Some(order) = &errand.served
                && served.insert(order, (name, errand)).is_some()
            {
                breaches.push(format!("4: order {order} served two errands"));
            }
        }
        let mut paid = BTreeSet::new();
        for Charge { order, memo, .. } in charges {
            let Some((name, errand)) = memo.as_ref().and_then(|it| self.errands.get_key_value(it))
            else {
                continue;
            };
            match served.remove(order).filter(|(other, _)| *other != name) {
                Some((_, other))
                    if other.request == errand.request && !other.has_key && !errand.has_key => {}
                Some((other, _)) => breaches.push(format!("3: {other} got the goods of {name}")),
                None if paid.insert(name) => {}
                None => {
                    let key = if errand.has_key { "with" } else { "without" };
                    breaches
                        .push(format!("2: {name} was paid twice {key} a key: {}", errand.request));
                }
            }
        }
        breaches.extend(served.keys().map(|order| format!("4: no errand paid for order {order}")));
        breaches
    }

    /// Every breach, each beginning with the number of its promise.
    pub fn check(&self, observed: &Observed) -> Vec<String> {
        let mut breaches = [self.witnessed.clone(), self.check_errands(&observed.charges)].concat();
        let mut require =
            |holds: bool, breach: &dyn Fn() -> String| breaches.extend((!holds).then(breach));

        let mut expected = self.deposits.clone();
        let mut charged = BTreeMap::<&Want, Vec<&str>>::new();
        let mut kept = BTreeSet::new();
        for Charge { want, order, merchant, amount, refunded, .. } in &observed.charges {
            *expected.entry(want.0.clone()).or_default() -= amount - refunded;
            *expected.entry(merchant.clone()).or_default() += amount - refunded;
            let approved = self.wants.get(want).map_or(0, |attempts| attempts.approved);
            require(*amount <= approved, &|| {
                format!("2: {want:?} was charged {amount}, and {approved} was approved")
            });
            let orders = charged.entry(want).or_default();
            require(!orders.contains(&order.as_str()), &|| {
                format!("2: order {order} was charged twice")
            });
            orders.push(order);
            if refunded < amount {
                kept.insert((want.0.clone(), order.clone()));
            }
        }
        for (account, balance) in &observed.balances {
            let due = expected.get(account).copied().unwrap_or(0);
            require(*balance == due && due >= 0, &|| {
                format!("1: {account} holds {balance}, and should hold {due}")
            });
        }
        require(observed.audit_faults.is_empty(), &|| {
            format!("1: the audit found {:?}", observed.audit_faults)
        });

        for (want, Attempts { is_sold_once, paid, unheard, .. }) in &self.wants {
            let orders = charged.get(want).map_or(&[][..], Vec::as_slice);
            let most = if *is_sold_once { 1 } else { usize::MAX }.min(paid.len() + unheard);
            require(orders.len() <= most, &|| {
                format!("2: {want:?} was charged {} times, not {most}", orders.len())
            });
            for order in paid {
                require(orders.contains(&order.as_str()), &|| {
                    format!("7: order {order} was acknowledged, and is lost")
                });
            }
        }
        for unread in kept.difference(&observed.readable) {
            require(false, &|| format!("3: {unread:?} was charged and cannot be read"));
        }
        for unpaid in observed.readable.difference(&kept) {
            require(false, &|| format!("4: {unpaid:?} can be read and was not charged"));
        }
        require(observed.open_orders == 0, &|| {
            format!("3: {} orders are still open", observed.open_orders)
        });
        breaches
    }
}
