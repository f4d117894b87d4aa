//! Buyers with errands: each wants one answer that is sold by the request, and asks until she has it.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::offer::Post;
use obol_protocol::time::Time;
use obol_wallet::{Approval, Error, Notices, Request};

use super::model::Told;
use super::planted::Fault;
use super::world::{ACCOUNT_MARK, API, World};
use crate::town::parse;

/// Without a key she gives up after this, well within the hour for which her goods wait.
const PATIENCE: Duration = Duration::from_secs(10 * 60);
const PRICE: &str = "0.01";

#[derive(Clone)]
pub struct Errand {
    /// It is the memo of each of its orders, so the bank's statement says what a charge was for.
    name: String,
    buyer: &'static str,
    merchant: &'static str,
    product: String,
    body: Option<&'static str>,
    has_key: bool,
    began: Time,
}

impl World {
    /// She takes up an errand that she has not finished, or begins one.
    pub async fn run_errand(self: &Arc<Self>, buyer: &'static str) {
        let errand = self.unfinished_errand(buyer).unwrap_or_else(|| self.new_errand(buyer));
        let mut request = self.request_for(&errand);
        if self.fault == Some(Fault::WalletForgetsUncollected) {
            self.tamper(&format!("{buyer}.wallet/wallet.db"), "DELETE FROM unclaimed").await;
        }
        if self.fault == Some(Fault::WalletIgnoresKeys) && errand.has_key {
            let fresh = self.state().purchases.to_string();
            request.set_key(&fresh, None).unwrap();
        }
        let wallet = self.wallet(buyer);
        let approval = Approval::up_to(parse(PRICE));
        let outcome = self.run_as(buyer, wallet.get(request, &approval, &|_| {})).await;

        let state = &mut *self.state();
        state.purchases += 1;
        let told = match outcome {
            Some(Ok(bought)) => {
                let order = bought.item.order.unwrap().to_string();
                state.model.served(&errand.name, &order);
                state.count(match (bought.paid.is_zero(), errand.has_key) {
                    (true, true) => "errand found by its key",
                    (true, false) => "errand claimed",
                    (false, _) => "errand paid",
                });
                if bought.paid.is_zero() { Told::NotCharged } else { Told::Paid { order } }
            }
            Some(Err(Error::OutcomeUnknown { .. })) | None => {
                state.errands.push(errand.clone());
                Told::Nothing
            }
            Some(Err(Error::Declined { .. })) => Told::NotCharged,
            Some(Err(Error::Cancelled { .. } | Error::Call(_))) => {
                state.errands.push(errand.clone());
                Told::NotCharged
            }
            Some(Err(error)) => panic!("the wallet failed: {error}"),
        };
        let want = (buyer.into(), format!("{}{}", errand.merchant, errand.product));
        state.model.attempted(want, approval.max_price.millionths(), false, told);
    }

    /// She asks what an unfinished errand costs, and buys nothing.
    pub async fn look_at_price(self: &Arc<Self>, buyer: &'static str) {
        let errand = self.state().errands.iter().rfind(|errand| errand.buyer == buyer).cloned();
        if let Some(errand) = errand {
            self.state().count("look at a price");
            let wallet = self.wallet(buyer);
            let request = self.request_for(&errand);
            self.run_as(buyer, wallet.quote(request, &mut Notices::new())).await;
        }
    }

    fn unfinished_errand(&self, buyer: &str) -> Option<Errand> {
        let state = &mut *self.state();
        let now = self.now();
        state.errands.retain(|errand| errand.has_key || now < errand.began + PATIENCE);
        let at = state.errands.iter().position(|errand| errand.buyer == buyer)?;
        // Often she does something else first.
        state.rng.bool().then(|| state.errands.remove(at))
    }

    /// There are few products and bodies, so that errands meet.
    fn new_errand(&self, buyer: &'static str) -> Errand {
        let state = &mut *self.state();
        let body = state.rng.choice([None, Some("a"), Some("b")]).unwrap();
        let merchant = if body.is_some() { API } else { "shop" };
        let product = format!("/calls/{}", state.rng.u32(..2));
        let has_key = state.rng.u32(..3) == 0;
        let name =
            state.model.begin_errand(format!("{buyer} {merchant}{product} {body:?}"), has_key);
        Errand { name, buyer, merchant, product, body, has_key, began: self.now() }
    }

    fn request_for(&self, errand: &Errand) -> Request {
        let Errand { name, buyer, merchant, product, .. } = errand;
        let mut request = Request::new(parse(&format!("{}{product}", self.town.url(merchant))));
        request.account = Some(parse(&format!("{ACCOUNT_MARK}{buyer}")));
        request.memo = Some(parse(name));
        request.post = errand.body.map(|body| Post::new("text/plain", body.into()).unwrap());
        if errand.has_key {
            request.set_key(name, None).unwrap();
        }
        request
    }
}
