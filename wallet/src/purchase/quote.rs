//! Steps 1 to 3: the price, and accepting it.

use obol_protocol::Jws;
use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::RequestDigest;
use obol_protocol::encoding::{Blob, Invalid};
use obol_protocol::name::Account;
use obol_protocol::payment::{AcceptRequest, PriceReply, PriceRequest, Quote};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::Code;
use obol_transport::{Failure, ReplyStream};

use super::delivery::Accepted;
use super::{Approval, Repeat, Request};
use crate::credentials::Prepared;
use crate::{Error, Item, Notice, NoticeKind, Shown, Wallet, notice};

/// A merchant's terms, checked against what was asked.
pub struct Quoted {
    pub(super) deal: Deal,
    goods: Goods,
    /// The copy that she has, if this quote is for a newer one at no charge.
    pub(super) replaces: Option<Box<Item>>,
    /// How many times she had paid for the item when this quote came.
    pub(super) earlier_payments: usize,
}

/// What a purchase carries from step to step.
pub(super) struct Deal {
    pub(super) request: Request,
    pub(super) request_digest: RequestDigest,
    pub(super) account: Account,
    pub(super) credentials: Vec<Prepared>,
    pub(super) terms: Quote,
    /// What arose from asking for these terms.
    pub(super) notices: Vec<Notice>,
}

enum Goods {
    OnAcceptance(Blob),
    Arriving(Box<ReplyStream>),
}

impl Quoted {
    /// The terms.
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

    fn check(&self, wallet: &Wallet) -> Result<(), Error> {
        let ItemUrl { merchant, product } = &self.request.item;
        let terms = &self.terms;
        if terms.product != *product && terms.product != product.as_file() {
            return Err(self.bad_reply(format_args!("it quoted {}, not {product}", terms.product)));
        }
        if let Some(origin) = terms.opens_at().filter(|origin| origin.name() != merchant.name()) {
            return Err(self.bad_reply(format_args!("its site is at {origin}")));
        }
        if terms.size_bytes > Some(wallet.limits.max_goods_bytes) {
            return Err(self.bad_reply(format_args!(
                "the item is over {} bytes (max_goods_bytes)",
                wallet.limits.max_goods_bytes
            )));
        }
        if terms.view_only && self.request.for_export {
            return Err(Error::ViewOnly);
        }
        match &terms.bank {
            Some(theirs) if theirs != wallet.bank().name() => Err(Error::OtherBank {
                merchant: merchant.name().clone(),
                theirs: theirs.clone(),
                ours: wallet.bank().name().clone(),
            }),
            Some(_) if terms.currency.is_none() => {
                Err(self.bad_reply("its quote names no currency"))
            }
            None if !terms.price.is_zero() => Err(self.bad_reply("its quote names no bank")),
            _ => Ok(()),
        }
    }
}

impl Wallet {
    /// The credentials that a request shows, once the log of disclosures says so.
    pub(crate) async fn disclose(
        &self,
        request: &Request,
        account: &Account,
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<Prepared>, Error> {
        if request.show.len() > self.limits.max_credentials {
            return Err(Invalid(format!(
                "at most {} memberships can be shown at once (max_credentials)",
                self.limits.max_credentials
            ))
            .into());
        }
        let mut credentials = self.prepare(&request.show, account, notices).await?;
        credentials.extend(self.prepare_own_word(&request.asserted, notices)?);
        // The ticket comes first, so that nothing is logged for a merchant that was never reached.
        self.client()?.session(&request.item.merchant).await?;
        let shown: Vec<_> = credentials.iter().map(|prepared| prepared.shown.clone()).collect();
        self.log_disclosure(request.item.merchant.name(), &shown).await?;
        Ok(credentials)
    }

    pub(super) async fn ask_price(
        &self,
        request: Request,
        receipts: Vec<Jws>,
        notices: &mut Vec<Notice>,
    ) -> Result<Quoted, Error> {
        let mut arisen = Vec::new();
        let asked = self.ask_merchant(request, receipts, &mut arisen).await;
        notice::merge(notices, arisen.clone());
        let mut quoted = asked?;
        quoted.deal.notices = arisen;
        Ok(quoted)
    }

    async fn ask_merchant(
        &self,
        request: Request,
        receipts: Vec<Jws>,
        notices: &mut Vec<Notice>,
    ) -> Result<Quoted, Error> {
        let client = self.client()?;
        let merchant = &request.item.merchant;
        let account = self.account_or_default(request.account.as_ref()).await;
        self.check_certificate()?;
        notices.extend(self.certificate_notice()?);
        self.ready_passport(notices).await?;
        let credentials = self.disclose(&request, &account, notices).await?;
        let shown: Vec<_> = credentials.iter().map(|prepared| prepared.shown.clone()).collect();
        let memberships = shown.iter().filter(|shown| shown.membership.is_some()).count();

        let call = PriceRequest {
            product: request.item.product.clone(),
            credentials: credentials.iter().map(|prepared| prepared.sd_jwt.clone()).collect(),
            bid: request.bid,
            deliver_at: request.post.is_none().then(|| request.seen_price.unwrap_or_default()),
            deliver_small: request.is_approved_ahead,
            post: request.post.clone(),
            receipt: request.receipt,
            receipts,
            prefers_pass: request.prefers_pass,
        };
        // Only what this request shows, and only once the log says so.
        client.embed(merchant, &call.credentials[..memberships]).await;
        let (PriceReply { quote: terms, token }, rest) = client.stream(merchant, &call).await?;
        for ignored in &terms.ignored {
            let Some(shown) = shown.get(ignored.credential) else { continue };
            notices.push(Notice::new(
                NoticeKind::NotAccepted,
                format!("{} did not accept {shown}: {}", merchant.name(), ignored.reason),
            ));
            if let Some(membership) = &shown.membership {
                self.discard_credential(membership, &account).await?;
            }
        }

        let deal = Deal {
            request,
            request_digest: call.digest(),
            account,
            credentials,
            terms,
            notices: Vec::new(),
        };
        deal.check(self)?;
        notices.extend(Box::pin(self.dispute_notice(&deal.terms)).await?);
        if let Some(card) = &deal.request.keep {
            let counted =
                deal.terms.counted.iter().filter_map(|counted| shown.get(counted.credential));
            self.keep_if_counted(card, counted.collect(), notices).await?;
        }
        let goods = match token {
            Some(token) => {
                rest.finish().await;
                Goods::OnAcceptance(token)
            }
            None => Goods::Arriving(rest.into()),
        };
        Ok(Quoted { deal, goods, replaces: None, earlier_payments: 0 })
    }

    /// A quote that ran out while the owner was deciding is replaced, within the same approval.
    pub(super) async fn accept(
        &self,
        quoted: Quoted,
        approval: &Approval,
    ) -> Result<Accepted, Error> {
        let url = quoted.url();
        let again = Request { seen_price: Some(quoted.terms().price), ..quoted.request().clone() };
        match self.accept_as_quoted(quoted).await {
            Err(Error::Call(error)) if error.code() == Some(Code::QuoteExpired) => {
                let renewed = self.ask_price(again, Vec::new(), &mut Vec::new()).await?;
                if renewed.url() != url {
                    return Err(error.into());
                }
                self.check_approval(&renewed, approval).await?;
                self.accept_as_quoted(renewed).await
            }
            accepted => accepted,
        }
    }

    /// The reply repeats the quote. The terms that were approved stand, whatever it says, and it
    /// only describes goods that the merchant had not yet seen.
    async fn accept_as_quoted(
        &self,
        Quoted { mut deal, goods, .. }: Quoted,
    ) -> Result<Accepted, Error> {
        let stream = match goods {
            Goods::Arriving(stream) => *stream,
            Goods::OnAcceptance(token) => {
                let call = AcceptRequest { token, post: deal.request.post.clone() };
                let (reply, stream) =
                    self.client()?.stream(&deal.request.item.merchant, &call).await?;
                if deal.terms.size_bytes.is_none() {
                    deal.terms.size_bytes = reply.quote.size_bytes;
                    deal.terms.media_type = reply.quote.media_type;
                    deal.terms.labels = reply.quote.labels;
                    deal.check(self)?;
                }
                stream
            }
        };
        Ok(Accepted { deal, stream })
    }
}
