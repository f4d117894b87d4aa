//! Step 4: getting the goods of a sale from the folder or the upstream, and sending them encrypted.

use std::num::NonZeroU32;
use std::sync::Arc;

use axum::body::Body;
use obol_protocol::address::Product;
use obol_protocol::offer::{ItemName, Offer, Post};
use obol_protocol::payment::Sale;
use obol_protocol::refusal::{Code, Refusal, UpstreamAnswer};
use obol_protocol::time::Time;

use super::goods_stream::{self, Plaintext};
use super::grants::Grants;
use super::inventory::Inventory;
use super::ownership::Ownership;
use super::quoting::QuotedSale;
use super::refusals::check_size;
use super::setup::GoodsLocation;
use super::unpaid::UnpaidDeliveries;
use super::unpaid_posts::UnpaidPosts;
use super::upstream::{Fetched, Redirect, Upstream, failed};
use crate::gate::{Admitted, Gate};

/// Sends goods before they are paid for, and bounds how much of that one buyer can ask.
pub(super) struct Delivery {
    inventory: Arc<Inventory>,
    ownership: Arc<Ownership>,
    grants: Arc<Grants>,
    unpaid_deliveries: UnpaidDeliveries,
    unpaid_posts: UnpaidPosts,
    max_unpaid: NonZeroU32,
    gate: Arc<Gate>,
}

impl Delivery {
    pub(super) fn new(
        inventory: Arc<Inventory>,
        ownership: Arc<Ownership>,
        grants: Arc<Grants>,
        unpaid_posts: UnpaidPosts,
        max_unpaid: NonZeroU32,
        gate: Arc<Gate>,
    ) -> Self {
        let unpaid_deliveries = UnpaidDeliveries::default();
        Self { inventory, ownership, grants, unpaid_deliveries, unpaid_posts, max_unpaid, gate }
    }

    pub(super) async fn deliver(
        &self,
        quoted: QuotedSale<'_>,
        call: &Admitted,
    ) -> Result<Body, Refusal> {
        let QuotedSale { mut sale, offer, source, file, post } = quoted;
        let open = (sale.quote.bank.is_some() && goods_stream::can_linger(&sale))
            .then(|| self.unpaid_deliveries.open(&sale.buyer, self.max_unpaid))
            .transpose()?;
        let plaintext = match (&self.inventory.location, file) {
            (_, Some(file)) => file.into(),
            (GoodsLocation::Folder(folder), None) => {
                let file = self.inventory.open_file(folder, &source).await?;
                if sale.quote.size_bytes != Some(file.size_bytes) {
                    let why = "the goods have changed since the quote";
                    return Err(Refusal::new(Code::QuoteExpired, why));
                }
                file.into()
            }
            (GoodsLocation::Upstream(upstream), None) => {
                // Boxed, or the sale of a file would carry room for it.
                Box::pin(self.fetch(upstream, &mut sale, &source, offer, post, call.now)).await?
            }
        };
        Ok(goods_stream::stream(
            sale,
            plaintext,
            open,
            call,
            self.gate.clone(),
            self.grants.clone(),
        )
        .await)
    }

    /// A priced POST counts as unpaid from before the upstream is asked, unless that brings no goods.
    async fn fetch(
        &self,
        upstream: &Upstream,
        sale: &mut Sale,
        source: &Product,
        offer: &Offer,
        post: Option<Post>,
        now: Time,
    ) -> Result<Plaintext, Refusal> {
        let mut unpaid = None;
        if post.is_some() && sale.quote.bank.is_some() {
            unpaid = Some(Box::pin(self.unpaid_posts.admit(sale, now)).await?);
        }
        let fetched = match upstream.fetch(sale, source, offer, post).await {
            Ok(Fetched::Goods(body)) => {
                let limit = self.gate.limits().max_goods_bytes;
                check_size(sale.quote.size_bytes.unwrap_or(0), limit).map(|()| body)
            }
            Ok(Fetched::Redirect(redirect)) => {
                Err(Box::pin(self.explain_redirect(sale, redirect, now)).await)
            }
            Err(refusal) => Err(refusal),
        };
        match fetched {
            Ok(body) => Ok(Plaintext::Upstream { body, silence: upstream.silence(), unpaid }),
            Err(refusal) => {
                if let Some(unpaid) = unpaid {
                    Box::pin(unpaid.release()).await;
                }
                Err(refusal)
            }
        }
    }

    /// What a wallet is told when a site answers the request for goods with a redirect.
    ///
    /// A wallet follows `Moved` with the approval that it has. A temporary redirect may lead to a
    /// login page, which she must not pay for, or to a secret download, which must not go free.
    async fn explain_redirect(&self, sale: &Sale, redirect: Redirect, now: Time) -> Refusal {
        let Redirect { target, is_lasting } = redirect;
        let listed =
            self.inventory.catalogue.find(&target).ok().filter(|listed| !listed.offer.public);
        let is_hers = match &listed {
            Some(listed) if let Ok(source) = listed.offer.source_of(&listed.product) => {
                match self.ownership.owns(&sale.buyer, listed, &source, now).await {
                    Ok(is_hers) => is_hers,
                    Err(refusal) => return refusal,
                }
            }
            _ => false,
        };
        let page = |product| ItemName::on_site(product).as_str().replacen("/?", "?", 1);
        let is_same_page =
            page(&target).trim_end_matches('/') == page(&sale.quote.product).trim_end_matches('/');
        if is_lasting || is_same_page || is_hers {
            let refusal = Refusal::new(Code::NotFound, format!("it has moved to {target}"));
            return refusal.because_of(UpstreamAnswer::Moved(target));
        }
        match listed {
            Some(_) => {
                failed(format_args!("leads to {target} for now; ask for that if you want it"))
            }
            None => failed("answered with a redirect"),
        }
    }
}
