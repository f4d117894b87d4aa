//! Steps 1 and 2: asking the price, and checking the quote.

use std::sync::Arc;

use obol_protocol::Jws;
use obol_protocol::payment::{PriceReply, PriceRequest};
use obol_protocol::pkda::Call;

use super::quoted::{Deal, NextStep, Quoted};
use crate::accounts::Accounts;
use crate::cards::Cards;
use crate::credentials::Credentials;
use crate::disputes::Disputes;
use crate::error::Error;
use crate::notice::{Notice, NoticeKind, Notices};
use crate::owner::Owner;
use crate::passport::Passports;
use crate::request::Request;

/// Asks merchants for prices. This is where they learn her name and what she has chosen to show.
pub(crate) struct Prices {
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    passports: Arc<Passports>,
    credentials: Arc<Credentials>,
    cards: Arc<Cards>,
    disputes: Arc<Disputes>,
}

impl Prices {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        passports: &Arc<Passports>,
        credentials: &Arc<Credentials>,
        cards: &Arc<Cards>,
        disputes: &Arc<Disputes>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            accounts: accounts.clone(),
            passports: passports.clone(),
            credentials: credentials.clone(),
            cards: cards.clone(),
            disputes: disputes.clone(),
        })
    }

    /// Asks the price. `receipts` show a site what she has bought before.
    pub(super) async fn ask(
        &self,
        request: Request,
        receipts: Vec<Jws>,
        notices: &mut Notices,
    ) -> Result<Quoted, Error> {
        // The quote keeps its own notices too, for a caller that gives it to `buy` without them.
        let mut arisen = Notices::new();
        let asked = self.ask_merchant(request, receipts, &mut arisen).await;
        notices.add_all(arisen.clone());
        let mut quoted = asked?;
        quoted.deal.notices = arisen;
        Ok(quoted)
    }

    async fn ask_merchant(
        &self,
        request: Request,
        receipts: Vec<Jws>,
        notices: &mut Notices,
    ) -> Result<Quoted, Error> {
        let client = self.owner.client()?;
        let merchant = &request.item.merchant;
        let account = self.accounts.named_or_default(request.account.as_ref()).await;
        self.owner.check_certificate()?;
        notices.add_all(self.owner.certificate_notice()?);
        self.passports.ensure_ready(notices).await?;
        let credentials = self.credentials.disclose(&request, &account, notices).await?;
        let shown: Vec<_> = credentials.iter().map(|prepared| prepared.shown.clone()).collect();
        let memberships = shown.iter().filter(|shown| shown.membership.is_some()).count();

        // Step 1: price.
        let call = PriceRequest {
            product: request.item.product.clone(),
            credentials: credentials.iter().map(|prepared| prepared.sd_jwt.clone()).collect(),
            bid: request.bid,
            // Zero or a price that the merchant has itself named, so it never learns her limit.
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

        // Step 2: quote.
        for ignored in &terms.ignored {
            let Some(shown) = shown.get(ignored.credential) else { continue };
            notices.add(Notice::new(
                NoticeKind::NotAccepted,
                format!("{} did not accept {shown}: {}", merchant.name(), ignored.reason),
            ));
            if let Some(membership) = &shown.membership {
                self.credentials.discard(membership, &account).await?;
            }
        }

        let deal = Deal {
            request,
            request_digest: call.digest(),
            account,
            credentials,
            terms,
            notices: Notices::new(),
        };
        deal.check(self.accounts.bank().name(), self.owner.limits())?;
        notices.add_all(Box::pin(self.disputes.size_notice(&deal.terms)).await?);
        if let Some(card) = &deal.request.keep {
            let counted =
                deal.terms.counted.iter().filter_map(|counted| shown.get(counted.credential));
            self.cards.keep_if_counted(card, counted.collect(), notices).await?;
        }
        let next = match token {
            Some(token) => {
                rest.finish().await;
                NextStep::Accept(token)
            }
            None => NextStep::Receive(rest.into()),
        };
        Ok(Quoted { deal, next, replaces: None, earlier_payments: 0 })
    }
}
