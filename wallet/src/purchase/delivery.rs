//! Step 4: the ciphertext, whole and checked.

use obol_protocol::goods::{self, CiphertextHasher, GoodsKey};
use obol_protocol::money::Money;
use obol_protocol::payment::Delivered;
use obol_protocol::pkda::Frame;
use obol_transport::ReplyStream;

use super::Progress;
use super::quote::Deal;
use crate::database::Sql;
use crate::download::{Disowned, Download};
use crate::parcel::Parcel;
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
    pub(super) ciphertext: Ciphertext,
    pub(super) delivered: Delivered,
}

/// It stays in memory for as long as it would fit in its order.
pub(super) enum Ciphertext {
    Small(Parcel),
    Large(Download),
}

impl Ciphertext {
    async fn extend(self, bytes: &[u8], wallet: &Wallet) -> Result<Self, Error> {
        match self {
            Self::Small(mut parcel) if parcel.0.len() + bytes.len() <= Parcel::MAX_BYTES => {
                parcel.0.extend_from_slice(bytes);
                Ok(Self::Small(parcel))
            }
            so_far => {
                let mut download = so_far.into_download(wallet).await?;
                download.write(bytes).await.map(|()| Self::Large(download))
            }
        }
    }

    async fn into_download(self, wallet: &Wallet) -> Result<Download, Error> {
        match self {
            Self::Large(download) => Ok(download),
            Self::Small(parcel) => {
                let mut download = wallet.begin_download().await?;
                download.write(&parcel.0).await.map(|()| download)
            }
        }
    }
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
        // What was abandoned may be the very space that this one needs.
        if let Err(error) = wallet.sweep_downloads().await {
            tracing::warn!(%error, "abandoned downloads could not be deleted");
        }
        let mut ciphertext = Ciphertext::Small(Parcel::default());
        let mut digest = Box::<CiphertextHasher>::default();
        let mut received_bytes = 0;
        let delivered: Delivered = loop {
            progress(Progress { received_bytes, total_bytes });
            match stream.next_frame().await? {
                Frame::Data(bytes) if received_bytes + bytes.len() as u64 > most_bytes => {
                    return Err(deal.bad_reply(
                        "it sent more than was quoted, or than max_goods_bytes allows",
                    ));
                }
                Frame::Data(bytes) => {
                    digest.update(&bytes);
                    received_bytes += bytes.len() as u64;
                    ciphertext = ciphertext.extend(&bytes, wallet).await?;
                }
                last => break stream.parse(last)?,
            }
        };
        stream.finish().await;

        let size_bytes =
            goods::plaintext_bytes(received_bytes).map_err(|cut| deal.bad_reply(cut))?;
        if deal.terms.size_bytes.is_some_and(|quoted| quoted != size_bytes) {
            return Err(deal.bad_reply("it sent less than was quoted"));
        }
        if digest.finish() != delivered.ciphertext_digest {
            return Err(deal.bad_reply("the goods do not have the digest that it gave"));
        }
        let description = deal.terms.description.clone();
        let media_type = deal.terms.media_type.clone();
        let listing = Listing {
            url: deal.url(),
            description,
            media_type,
            size_bytes,
            charge: deal.terms.charge,
            posted: deal.request.posted(),
            view_only: deal.terms.view_only,
            item: deal.terms.item.clone(),
            opens_on_site: deal.terms.opens_at().is_some(),
            labels: deal.terms.labels.clone().cleaned(),
        };
        if listing.view_only && listing.shown_as().is_none() {
            return Err(deal.bad_reply(format_args!(
                "the goods are view-only, and nothing can show {}",
                listing.media_type
            )));
        }
        Ok(Received { deal, listing, ciphertext, delivered })
    }
}

impl Received {
    /// Ends a purchase whose key came with the goods.
    pub(super) async fn shelve(self, wallet: &Wallet, key: GoodsKey) -> Result<Item, Error> {
        let Self { deal, listing, ciphertext, .. } = self;
        let mut download = ciphertext.into_download(wallet).await?;
        download.start_sync().await?.finish().await?;
        let file = download.name;
        let currency = deal.terms.currency;
        let acquired = wallet.clock.now();
        let key = wallet.wrap_key(key, file, None).await?;
        let mut item =
            Item { id: file, listing, price: Money::ZERO, currency, order: None, acquired, file };
        let markers = wallet.home.downloads();
        let store = move |sql: Sql<'_>| {
            let replaced = library::shelve(sql, &mut item, &key)?;
            download.keep();
            Ok((item, replaced.map(|name| Disowned::mark(&markers, name)), download))
        };
        let (item, replaced, download) = wallet.database.write(store).await?;
        download.committed();
        wallet.discard_file(replaced).await;
        Ok(item)
    }
}
