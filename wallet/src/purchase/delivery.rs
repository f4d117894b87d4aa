//! Steps 3 and 4: accepting a quote, and taking in the ciphertext, whole and checked.

use std::sync::Arc;

use obol_protocol::goods::{self, CiphertextHasher, GoodsKey};
use obol_protocol::payment::{AcceptRequest, Delivered};
use obol_protocol::pkda::Frame;
use obol_transport::ReplyStream;

use super::outcome::Progress;
use super::quoted::{Deal, NextStep, Quoted};
use crate::banks::Banks;
use crate::error::Error;
use crate::library::{CiphertextFiles, Download, InlineCiphertext, Library};
use crate::owner::Owner;
use crate::records::{Item, Listing};

/// The goods are on their way.
pub(super) struct AcceptedQuote {
    pub(super) deal: Deal,
    pub(super) stream: ReplyStream,
}

/// The ciphertext has the size that was quoted and the digest that the merchant gave.
pub(super) struct ReceivedGoods {
    pub(super) deal: Deal,
    pub(super) listing: Listing,
    pub(super) ciphertext: Ciphertext,
    pub(super) delivered: Delivered,
}

/// It stays in memory for as long as it would fit in its order.
pub(super) enum Ciphertext {
    Small(InlineCiphertext),
    Large(Download),
}

/// Gets the ciphertext of a quote from the merchant. Nothing here costs her anything.
pub(crate) struct Deliveries {
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    files: Arc<CiphertextFiles>,
    library: Arc<Library>,
}

impl Deliveries {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        files: &Arc<CiphertextFiles>,
        library: &Arc<Library>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            banks: banks.clone(),
            files: files.clone(),
            library: library.clone(),
        })
    }

    /// Step 3: accept. It sends nothing if the goods came with the quote.
    ///
    /// The reply repeats the quote. The terms that were approved stand, whatever it says, and it
    /// only describes goods that the merchant had not yet seen.
    pub(super) async fn accept(&self, quoted: Quoted) -> Result<AcceptedQuote, Error> {
        let Quoted { mut deal, next, .. } = quoted;
        let stream = match next {
            NextStep::Receive(stream) => *stream,
            NextStep::Accept(token) => {
                let call = AcceptRequest { token, post: deal.request.post.clone() };
                let (reply, stream) =
                    self.owner.client()?.stream(&deal.request.item.merchant, &call).await?;
                if deal.terms.size_bytes.is_none() {
                    deal.terms.size_bytes = reply.quote.size_bytes;
                    deal.terms.media_type = reply.quote.media_type;
                    deal.terms.labels = reply.quote.labels;
                    deal.check(self.banks.current().name(), self.owner.limits())?;
                }
                stream
            }
        };
        Ok(AcceptedQuote { deal, stream })
    }

    /// Step 4: goods. She cannot read them yet, so all that can be checked is their size and digest.
    pub(super) async fn receive(
        &self,
        accepted: AcceptedQuote,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<ReceivedGoods, Error> {
        let AcceptedQuote { deal, mut stream } = accepted;
        let total_bytes = deal.terms.size_bytes.map(goods::ciphertext_bytes);
        let most_bytes =
            total_bytes.unwrap_or(goods::ciphertext_bytes(self.owner.limits().max_goods_bytes));
        // What was abandoned may be the very space that this one needs.
        if let Err(error) = self.files.sweep().await {
            tracing::warn!(%error, "abandoned downloads could not be deleted");
        }
        let mut ciphertext = Ciphertext::Small(InlineCiphertext::default());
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
                    ciphertext = ciphertext.extend(&bytes, &self.files).await?;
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

        let listing = Listing {
            url: deal.url(),
            description: deal.terms.description.clone(),
            shared_description: deal.terms.shared_description,
            own_title: None,
            media_type: deal.terms.media_type.clone(),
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
        Ok(ReceivedGoods { deal, listing, ciphertext, delivered })
    }

    /// Ends a purchase whose key came with the goods.
    pub(super) async fn keep_free(
        &self,
        received: ReceivedGoods,
        key: GoodsKey,
    ) -> Result<Item, Error> {
        let ReceivedGoods { deal, listing, ciphertext, .. } = received;
        let download = ciphertext.into_download(&self.files).await?;
        self.library.add_free(download, key, listing, deal.terms.currency).await
    }
}

impl Ciphertext {
    async fn extend(self, bytes: &[u8], files: &CiphertextFiles) -> Result<Self, Error> {
        match self {
            Self::Small(mut inline)
                if inline.0.len() + bytes.len() <= InlineCiphertext::MAX_BYTES =>
            {
                inline.0.extend_from_slice(bytes);
                Ok(Self::Small(inline))
            }
            so_far => {
                let mut download = so_far.into_download(files).await?;
                download.write(bytes).await.map(|()| Self::Large(download))
            }
        }
    }

    async fn into_download(self, files: &CiphertextFiles) -> Result<Download, Error> {
        match self {
            Self::Large(download) => Ok(download),
            Self::Small(inline) => {
                let mut download = files.begin_download().await?;
                download.write(&inline.0).await.map(|()| download)
            }
        }
    }
}
