//! Step 4: the ciphertext, whole and on disk.

use obol_protocol::goods::{self, GoodsKey};
use obol_protocol::money::Money;
use obol_protocol::payment::Delivered;
use obol_protocol::pkda::Frame;
use obol_transport::ReplyStream;

use super::Progress;
use super::quote::Deal;
use crate::database::Sql;
use crate::download::{Download, Syncing};
use crate::{Error, Item, Listing, Wallet, library};

/// The goods are on their way.
pub(super) struct Accepted {
    pub(super) deal: Deal,
    pub(super) stream: ReplyStream,
}

/// The ciphertext has the size that was quoted and the digest that the merchant gave.
pub(super) struct Received {
    pub(super) deal: Deal,
    pub(super) listing: Listing,
    pub(super) download: Download,
    pub(super) syncing: Syncing,
    pub(super) delivered: Delivered,
}

impl Accepted {
    pub(super) async fn receive(
        self,
        wallet: &Wallet,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Received, Error> {
        let Self { deal, mut stream } = self;
        let total_bytes = deal.terms.size_bytes.map(goods::ciphertext_bytes);
        let most_bytes =
            total_bytes.unwrap_or(goods::ciphertext_bytes(wallet.limits.max_goods_bytes));
        let mut download = wallet.begin_download().await?;
        let delivered: Delivered = loop {
            progress(Progress { received_bytes: download.written_bytes, total_bytes });
            match stream.next_frame().await? {
                Frame::Data(bytes) if download.written_bytes + bytes.len() as u64 > most_bytes => {
                    return Err(deal.bad_reply(
                        "it sent more than was quoted, or than max_goods_bytes allows",
                    ));
                }
                Frame::Data(bytes) => download.write(&bytes).await?,
                last => break stream.parse(last)?,
            }
        };
        stream.finish().await;

        let size_bytes =
            goods::plaintext_bytes(download.written_bytes).map_err(|cut| deal.bad_reply(cut))?;
        if deal.terms.size_bytes.is_some_and(|quoted| quoted != size_bytes) {
            return Err(deal.bad_reply("it sent less than was quoted"));
        }
        if download.digest() != delivered.ciphertext {
            return Err(deal.bad_reply("the goods do not have the digest that it gave"));
        }
        let syncing = download.start_sync().await?;
        let (description, media_type) =
            (deal.terms.description.clone(), deal.terms.media_type.clone());
        let listing = Listing {
            url: deal.url(),
            description,
            media_type,
            size_bytes,
            charge: deal.terms.charge,
            posted: deal.request.posted(),
            view_only: deal.terms.view_only,
        };
        if listing.view_only && listing.shown_as().is_none() {
            return Err(deal.bad_reply(format_args!(
                "the goods are view-only, and nothing can show {}",
                listing.media_type
            )));
        }
        Ok(Received { deal, listing, download, syncing, delivered })
    }
}

impl Received {
    /// Ends a purchase whose key came with the goods.
    pub(super) async fn shelve(self, wallet: &Wallet, key: GoodsKey) -> Result<Item, Error> {
        let Self { deal, listing, mut download, syncing, .. } = self;
        syncing.finish().await?;
        let (file, currency, acquired) = (download.name, deal.terms.currency, wallet.clock.now());
        let key = wallet.wrap_key(key, file).await?;
        let mut item =
            Item { id: file, listing, price: Money::ZERO, currency, order: None, acquired, file };
        let store = move |sql: Sql<'_>| {
            let replaced = library::shelve(sql, &mut item, &key)?;
            download.keep();
            Ok((item, replaced, download))
        };
        let (item, replaced, download) = wallet.database.write(store).await?;
        download.committed();
        wallet.discard_file(replaced).await;
        Ok(item)
    }
}
