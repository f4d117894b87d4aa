//! What the parties do: honest buyers, a cheating buyer and a crooked merchant.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use obol_protocol::money::Money;
use obol_protocol::payment::{Order, Ruling, Settlement};
use obol_protocol::purchase_url::Membership;
use obol_wallet::{Approval, Error, ListRange, OrderState, Presentation, Request, Wallet};

use super::model::Told;
use super::planted::Fault;
use super::world::{ACCOUNT_MARK, BUYERS, CHEAT, CROOK, PRODUCTS, World};
use crate::town::parse;
use crate::town::rogue::{Trick, unfold};

pub const TRICKS: [Trick; 11] = [
    Trick::None,
    Trick::AlterGoods,
    Trick::CutGoods,
    Trick::HangUp,
    Trick::Junk,
    Trick::RaisePrice,
    Trick::WithholdOrder,
    Trick::VanishAfterPayment,
    Trick::WrongKeyToBuyer,
    Trick::WrongKeyToBank,
    Trick::ReuseOrderId,
];

impl World {
    /// One thing happens. It may happen in the middle of another.
    pub fn step(self: &Arc<Self>) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            self.pass_time();
            let (drawn, buyer, is_cheat_busy) = {
                let state = &mut *self.state();
                let idle: Vec<_> =
                    BUYERS.into_iter().filter(|buyer| !state.busy.contains(buyer)).collect();
                (state.rng.u32(..100), state.rng.choice(idle), state.busy.contains(&CHEAT))
            };
            match (drawn, buyer) {
                (0..70, _) if is_cheat_busy => self.race_cancel().await,
                (0..30, Some(buyer)) => self.buy(buyer).await,
                (30..58, Some(buyer)) => self.run_errand(buyer).await,
                (58..62, Some(buyer)) => self.look_at_price(buyer).await,
                (62..72, _) if !is_cheat_busy => self.cheat().await,
                (72..76, Some(buyer)) => self.recover(buyer).await,
                (76..78, Some(buyer)) => self.dispute(buyer).await,
                (78..82, _) => self.submit_late().await,
                (82..84, _) => self.keep_up().await,
                _ => self.deliver_late().await,
            }
        })
    }

    /// Stops the faults, and lets everyone do what they would do unprompted.
    pub async fn calm(self: &Arc<Self>) {
        self.end_storm();
        for buyer in BUYERS {
            self.recover(buyer).await;
        }
        let signed = self.state().cheats_orders.len();
        for at in 0..signed {
            self.settle_as_cheat(at).await;
        }
        // What is still on its way must now change nothing.
        while !self.state().hoarded.is_empty() || !self.state().in_flight.is_empty() {
            self.submit_late().await;
            self.deliver_late().await;
        }
        for buyer in BUYERS {
            let wallet = self.wallet(buyer);
            for order in wallet.orders().list(None, ListRange::ALL).await.unwrap() {
                if order.merchant().as_str().starts_with(CROOK)
                    && order.item.is_some()
                    && !self.can_read(&wallet, &order).await
                {
                    // A refusal leaves her charged for what she cannot read, which the model reports.
                    let ruling = self.run_as(buyer, wallet.disputes().submit(&order, None)).await;
                    self.state().count(if matches!(ruling, Some(Ok(Ruling::Refunded))) {
                        "true dispute"
                    } else {
                        "failed dispute"
                    });
                }
            }
        }
    }

    pub fn wallet(&self, buyer: &str) -> Arc<Wallet> {
        self.state().wallets[buyer].clone()
    }

    async fn buy(self: &Arc<Self>, buyer: &'static str) {
        let (merchant, product, approved, shows) = self.choose_purchase();
        let mut request = Request::new(parse(&format!("{}{product}", self.town.url(merchant))));
        request.account = Some(parse(&format!("{ACCOUNT_MARK}{buyer}")));
        let mut student = Presentation::from(Membership {
            issuer: parse(&self.town.url("uni")),
            group: parse("student"),
        });
        student
            .claims
            .extend((self.fault == Some(Fault::WalletShowsEverything)).then(|| parse("year")));
        request.show.extend(shows.then_some(student));
        let approval = Approval::up_to(if self.fault == Some(Fault::WalletExceedsApproval) {
            Money::MAX
        } else {
            approved
        });
        if self.fault == Some(Fault::WalletForgetsWhatSheOwns) {
            self.tamper(
                &format!("{buyer}.wallet/wallet.db"),
                "UPDATE items SET product = ''; UPDATE orders SET item = NULL",
            )
            .await;
        }

        let wallet = self.wallet(buyer);
        let (outcome, told) = match self
            .run_as(buyer, wallet.get(request, &approval, &|_| {}))
            .await
        {
            Some(Ok(bought)) if bought.paid.is_zero() => ("free or owned", Told::NotCharged),
            Some(Ok(bought)) => ("paid", Told::Paid { order: bought.order.unwrap().to_string() }),
            Some(Err(Error::OutcomeUnknown { .. })) => ("unknown at first", Told::Nothing),
            Some(Err(Error::Declined { .. })) => ("declined", Told::NotCharged),
            Some(Err(Error::Cancelled { .. })) => ("cancelled", Told::NotCharged),
            Some(Err(Error::Call(_) | Error::NotApproved { .. })) => {
                ("stopped before an order", Told::NotCharged)
            }
            Some(Err(error)) => panic!("the wallet failed: {error}"),
            None => ("wallet crashed", Told::Nothing),
        };
        self.search_crook();
        let state = &mut *self.state();
        state.count(format!("outcome {outcome}"));
        state.model.attempted(
            (buyer.into(), format!("{merchant}{product}")),
            approved.millionths(),
            true,
            told,
        );
    }

    fn choose_purchase(&self) -> (&'static str, String, Money, bool) {
        let state = &mut *self.state();
        state.purchases += 1;
        // Early on there are few products, so that even a short run wants some of them twice.
        let number = state.rng.u32(..=(state.purchases as u32 / 20).min(PRODUCTS - 1));
        let is_thrifty =
            state.rng.u32(..8) == 0 || self.fault == Some(Fault::WalletExceedsApproval);
        let approved = parse(if is_thrifty { "0.30" } else { "0.50" });
        let shows = state.rng.u32(..3) > 0;
        // Only the crook looks through what it is shown.
        let kinds = if self.fault == Some(Fault::WalletShowsEverything) { 4 } else { 10 };
        match state.rng.u32(..kinds) {
            0..4 => {
                let trick = state.rng.choice(TRICKS).unwrap();
                *state.crook.as_ref().unwrap().trick.lock().unwrap() = trick;
                state.count(format!("trick {trick:?}"));
                (CROOK, format!("/{}", state.purchases), approved, shows)
            }
            4..9 => ("shop", format!("/papers/{number}"), approved, shows),
            _ => ("shop", format!("/archive/{number}"), approved, shows),
        }
    }

    /// Looks through all that the crook has been sent, and lets it keep the orders.
    fn search_crook(&self) {
        let state = &mut *self.state();
        let crook = state.crook.clone().unwrap();
        state.hoarded.append(&mut crook.endorsed.lock().unwrap());
        for message in crook.learnt.lock().unwrap().drain(..) {
            if unfold(&message.to_string()).contains(ACCOUNT_MARK) {
                state
                    .model
                    .witnessed
                    .push("5: the merchant learnt an account or an unchosen claim".into());
            }
        }
    }

    async fn recover(self: &Arc<Self>, buyer: &'static str) {
        self.run_as(buyer, self.wallet(buyer).settlements().recover()).await.transpose().unwrap();
    }

    /// She disputes her latest order, though its goods are sound.
    async fn dispute(self: &Arc<Self>, buyer: &'static str) {
        let wallet = self.wallet(buyer);
        let latest =
            wallet.orders().list(None, ListRange { skip: 0, limit: 1 }).await.unwrap().pop();
        if let Some(order) =
            latest.filter(|order| order.state == OrderState::Paid && order.item.is_some())
            && self.can_read(&wallet, &order).await
        {
            let ruling = self.run_as(buyer, wallet.disputes().submit(&order, None)).await;
            let state = &mut *self.state();
            state.count("false dispute");
            if matches!(ruling, Some(Ok(Ruling::Refunded))) {
                state
                    .model
                    .witnessed
                    .push(format!("3: the false dispute of {} was refunded", order.id));
            }
        }
    }

    /// She signs for too little or from another's account, pays, and sends old orders again.
    async fn cheat(self: &Arc<Self>) {
        let (manner, earlier) = {
            let state = &mut *self.state();
            state.purchases += 1;
            (state.rng.u32(..6), state.rng.usize(..=state.cheats_orders.len()))
        };
        let account = format!("{ACCOUNT_MARK}{}", if manner == 0 { "alice" } else { CHEAT });
        let work = async {
            let mut delivery = self.cheat.try_receive("/calls/0", &[], &account).await.ok()?;
            if manner == 1 {
                delivery.order.price = parse("0.001");
            }
            let at = {
                let state = &mut *self.state();
                let want = (CHEAT.into(), "shop/calls/0".into());
                state.model.attempted(
                    want,
                    delivery.order.price.millionths(),
                    false,
                    Told::Nothing,
                );
                state.cheats_orders.push((self.cheat.sign(&delivery), false));
                state.cheats_orders.len() - 1
            };
            for at in [at, earlier.min(at)] {
                let request = self.state().cheats_orders[at].0.clone();
                self.note_key(at, self.cheat.pay(&request).await.ok());
            }
            Some(())
        };
        self.state().count("cheat's purchase");
        self.run_as(CHEAT, work).await;
    }

    /// While her order is on its way to the bank, she asks the bank to cancel it.
    async fn race_cancel(self: &Arc<Self>) {
        let latest = self.state().cheats_orders.len().checked_sub(1);
        if let Some(at) = latest {
            self.state().count("racing cancel");
            self.settle_as_cheat(at).await;
        }
    }

    async fn settle_as_cheat(self: &Arc<Self>, at: usize) {
        let (request, has_key) = self.state().cheats_orders[at].clone();
        if !has_key {
            self.note_key(
                at,
                self.run_as(CHEAT, self.cheat.settle(&request.order)).await.and_then(Result::ok),
            );
        }
    }

    fn note_key(&self, at: usize, settlement: Option<Settlement>) {
        let (request, has_key) = &mut self.state().cheats_orders[at];
        let key = settlement.and_then(|settlement| Some(settlement.key?.digest()));
        *has_key |= key == Some(Order::read_unverified(&request.order).unwrap().key_digest);
    }

    async fn submit_late(self: &Arc<Self>) {
        let (endorsed, crook) = {
            let state = &mut *self.state();
            (take_any(&mut state.rng, &mut state.hoarded), state.crook.clone().unwrap())
        };
        if let Some(endorsed) = endorsed {
            self.state().count("late order");
            self.run_as(CROOK, crook.raw.client.call(&crook.raw.bank, &endorsed)).await;
        }
    }

    async fn deliver_late(self: &Arc<Self>) {
        let request = {
            let state = &mut *self.state();
            take_any(&mut state.rng, &mut state.in_flight)
        };
        if let Some(request) = request {
            self.state().count("late message");
            self.deliver(request).await;
        }
    }
}

/// Mostly one of the latest, since those are the ones that can still do harm.
fn take_any<T>(rng: &mut fastrand::Rng, waiting: &mut Vec<T>) -> Option<T> {
    let oldest = if rng.bool() { waiting.len().saturating_sub(2) } else { 0 };
    (!waiting.is_empty()).then(|| waiting.remove(rng.usize(oldest..waiting.len())))
}
