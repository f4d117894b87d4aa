//! What step 2 gives: a merchant's terms.

use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::crypto::RequestDigest;
use obol_protocol::encoding::{Blob, Invalid};
use obol_protocol::limits::Limits;
use obol_protocol::name::{Account, ServerName};
use obol_protocol::payment::Quote;
use obol_transport::{Failure, ReplyStream};

use crate::credentials::ReadyCredential;
use crate::error::Error;
use crate::notice::Notices;
use crate::records::{Item, Shown};
use crate::request::{Repeat, Request};

/// A merchant's terms, checked against what was asked.
pub struct Quoted {
    pub(super) deal: Deal,
    pub(super) next: NextStep,
    /// The copy that she has, if this quote is for a newer one at no charge.
    pub(super) replaces: Option<Box<Item>>,
    /// How many times she had paid for the item when this quote came.
    pub(super) earlier_payments: usize,
}

/// What a purchase carries from step to step.
pub(super) struct Deal {
    pub(super) request: Request,
    /// The digest of step 1 as it was sent. The order repeats it.
    pub(super) request_digest: RequestDigest,
    pub(super) account: Account,
    pub(super) credentials: Vec<ReadyCredential>,
    pub(super) terms: Quote,
    /// What arose from asking for these terms.
    pub(super) notices: Notices,
}

/// How the goods are to be had.
pub(super) enum NextStep {
    /// Step 3, with this token. It is the quote, sealed by the merchant, which keeps no state.
    Accept(Blob),
    /// Step 4 at once: the goods follow the quote in the same reply.
    Receive(Box<ReplyStream>),
}

impl Quoted {
    /// The price and the rest, as the merchant sent them.
    pub fn terms(&self) -> &Quote {
        &self.deal.terms
    }

    /// What was asked.
    pub(crate) fn request(&self) -> &Request {
        &self.deal.request
    }

    /// The item under the merchant's own name for it.
    pub fn url(&self) -> ItemUrl {
        self.deal.url()
    }

    /// Where a pass will open what was asked for, once its price is paid.
    pub fn opens_at(&self) -> Option<ItemUrl> {
        let merchant = self.deal.terms.opens_at()?.clone();
        Some(ItemUrl { merchant, product: self.deal.request.item.product.clone() })
    }

    /// Changes whether buying pays again for something that she has.
    pub fn set_repeat(&mut self, repeat: Repeat) {
        self.deal.request.repeat = repeat;
    }

    /// The account that would pay.
    pub fn account(&self) -> &Account {
        &self.deal.account
    }

    /// Exactly what the merchant was shown, and whether each counted.
    pub fn shown(&self) -> impl Iterator<Item = (&Shown, bool)> {
        let counted = |at| self.deal.terms.counted.iter().any(|counted| counted.credential == at);
        self.deal
            .credentials
            .iter()
            .enumerate()
            .map(move |(at, prepared)| (&prepared.shown, counted(at)))
    }

    /// The ids of the cards that she meant to show, but that could not be had or were not accepted.
    pub fn failed_cards(&self) -> Vec<String> {
        let mut wanted: Vec<_> = self.deal.request.show.iter().map(|it| &it.membership).collect();
        for (at, prepared) in self.deal.credentials.iter().enumerate() {
            if let Some(shown) = &prepared.shown.membership
                && self.deal.terms.ignored.iter().all(|ignored| ignored.credential != at)
            {
                wanted.retain(|wanted| !wanted.is(shown));
            }
        }
        wanted.into_iter().map(Card::id_for).collect()
    }
}

impl Deal {
    pub(super) fn url(&self) -> ItemUrl {
        ItemUrl {
            merchant: self.request.item.merchant.clone(),
            product: self.terms.product.clone(),
        }
    }

    pub(super) fn bad_reply(&self, why: impl std::fmt::Display) -> Error {
        Failure::from(Invalid::new(why)).at(&self.request.item.merchant).into()
    }

    /// Refuses terms that are not for what was asked, or that her bank could not pay.
    pub(super) fn check(&self, bank: &ServerName, limits: &Limits) -> Result<(), Error> {
        let ItemUrl { merchant, product } = &self.request.item;
        let terms = &self.terms;
        if terms.product != *product && terms.product != product.as_file() {
            return Err(self.bad_reply(format_args!("it quoted {}, not {product}", terms.product)));
        }
        if let Some(origin) = terms.opens_at().filter(|origin| origin.name() != merchant.name()) {
            return Err(self.bad_reply(format_args!("its site is at {origin}")));
        }
        if terms.size_bytes > Some(limits.max_goods_bytes) {
            return Err(self.bad_reply(format_args!(
                "the item is over {} bytes (max_goods_bytes)",
                limits.max_goods_bytes
            )));
        }
        if terms.view_only && self.request.for_export {
            return Err(Error::ViewOnly);
        }
        match &terms.bank {
            Some(theirs) if theirs != bank => Err(Error::OtherBank {
                merchant: merchant.name().clone(),
                theirs: theirs.clone(),
                ours: bank.clone(),
            }),
            Some(_) if terms.currency.is_none() => {
                Err(self.bad_reply("its quote names no currency"))
            }
            None if !terms.price.is_zero() => Err(self.bad_reply("its quote names no bank")),
            _ => Ok(()),
        }
    }
}
