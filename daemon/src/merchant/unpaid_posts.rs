//! The POSTs that the upstream has worked on and their buyers have not paid for.

use std::num::NonZeroU32;
use std::sync::Arc;

use obol_protocol::name::Name;
use obol_protocol::payment::{ORDER_LIFETIME, OrderId, Sale};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::{query, query_scalar};

use super::follow_ups::FollowUps;
use super::unpaid::commit_within_limit;
use crate::Error;
use crate::store::Store;

/// Counts against its buyer until it is paid, expires or is released. Dropping it leaves it
/// counted, so she gains nothing by hanging up.
pub(super) struct UnpaidPost {
    store: Store,
    buyer: Name,
    order: OrderId,
    expires: Time,
}

/// Counts each buyer's unpaid POSTs, across all nodes.
pub(super) struct UnpaidPosts {
    store: Store,
    follow_ups: Arc<FollowUps>,
    max_unpaid: NonZeroU32,
}

impl UnpaidPosts {
    pub(super) fn new(store: Store, follow_ups: Arc<FollowUps>, max_unpaid: NonZeroU32) -> Self {
        Self { store, follow_ups, max_unpaid }
    }

    /// Counts a POST against its buyer, since the upstream works for it before she pays.
    pub(super) async fn admit(&self, sale: &Sale, now: Time) -> Result<UnpaidPost, Refusal> {
        let post = UnpaidPost {
            store: self.store.clone(),
            buyer: sale.buyer.clone(),
            order: sale.quote.order,
            expires: sale.quote.expires + ORDER_LIFETIME,
        };
        self.follow_ups.making_room(&sale.buyer, now, || self.count(&post, now)).await?;
        Ok(post)
    }

    async fn count(&self, post: &UnpaidPost, now: Time) -> Result<(), Refusal> {
        let count = async {
            let mut transaction = self.store.write().await?;
            query("DELETE FROM merchant_unpaid_posts WHERE buyer = $1 AND expires <= $2")
                .bind(post.buyer.as_str())
                .bind(now.unix())
                .execute(&mut *transaction)
                .await?;
            // A repeat moves the expiry, so that `release` no longer finds the row. Otherwise she
            // could clear a POST that was answered by making a repeat of it fail.
            query(
                "INSERT INTO merchant_unpaid_posts VALUES ($1, $2, $3)
                 ON CONFLICT (buyer, order_id) DO UPDATE SET expires = excluded.expires + 1",
            )
            .bind(post.buyer.as_str())
            .bind(post.order.to_string())
            .bind(post.expires.unix())
            .execute(&mut *transaction)
            .await?;
            let unpaid =
                query_scalar("SELECT COUNT(*) FROM merchant_unpaid_posts WHERE buyer = $1")
                    .bind(post.buyer.as_str())
                    .fetch_one(&mut *transaction)
                    .await?;
            Ok::<_, Error>((transaction, unpaid))
        };
        let (transaction, unpaid) = count.await?;
        commit_within_limit(transaction, unpaid, self.max_unpaid).await
    }
}

impl UnpaidPost {
    /// Stops counting a POST that brought no answer which she could pay for.
    pub(super) async fn release(self) {
        let delete = query(
            "DELETE FROM merchant_unpaid_posts WHERE buyer = $1 AND order_id = $2 AND expires = $3",
        )
        .bind(self.buyer.as_str())
        .bind(self.order.to_string())
        .bind(self.expires.unix());
        if let Err(error) = delete.execute(self.store.pool()).await {
            tracing::error!(order = %self.order, %error, "a failed POST still counts as unpaid");
        }
    }
}
