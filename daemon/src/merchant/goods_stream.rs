//! The reply of step 4: the quote, the goods under a fresh key, and then the digests.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use futures_util::stream;
use http_body_util::BodyExt;
use obol_protocol::crypto::CiphertextDigest;
use obol_protocol::goods::{CHUNK_BYTES, Encryptor, GoodsKey};
use obol_protocol::payment::{Delivered, PriceReply, Sale};
use obol_protocol::pkda::ReplyWriter;
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::BackendBody;
use obol_transport::files::InFile;
use tokio::time::{Instant, timeout};

use super::folder::GoodsFile;
use super::grants::Grants;
use super::refusals::check_size;
use super::unpaid::OpenDelivery;
use super::unpaid_posts::UnpaidPost;
use super::upstream;
use crate::Error;
use crate::gate::{Admitted, Gate};

/// How much is read from a file at a time.
const READ_BYTES: usize = 4 * CHUNK_BYTES;
/// How often the wallet hears that a slow upstream is still sending.
const SIGN_OF_LIFE: Duration = Duration::from_secs(5);
/// Room for a frame's length and tags, and for the messages around the goods.
const OVERHEAD_BYTES: usize = 2048;

/// Whether a buyer who stops reading keeps a file or the upstream open. A small file goes at once.
pub(super) fn can_linger(sale: &Sale) -> bool {
    sale.quote.size_bytes.is_none_or(|size| size > READ_BYTES as u64)
}

/// The reply is made as the buyer reads it, so an item of any size takes little memory.
pub(super) async fn stream(
    sale: Sale,
    plaintext: Plaintext,
    open: Option<OpenDelivery>,
    call: &Admitted,
    gate: Arc<Gate>,
    grants: Arc<Grants>,
) -> Body {
    let mut reply = call.incoming.reply();
    let is_small = !can_linger(&sale);
    reply.message(&PriceReply { quote: sale.quote.clone(), token: None });
    let ending = Ending { sale, gate, grants };
    let encryptor = Encryptor::with_fresh_key();
    let goods = Box::new(GoodsStream {
        ending,
        plaintext,
        reply,
        encryptor,
        buffer: Vec::new(),
        sent_bytes: 0,
        _open: open,
    });
    if is_small && matches!(goods.plaintext, Plaintext::File { .. }) {
        // One read takes it all, so it can leave with its headers and its length.
        return goods.advance().await.0.into();
    }
    Body::from_stream(stream::unfold(Some(goods), async |goods| {
        let (bytes, rest) = goods?.advance().await;
        Some((Ok::<_, Infallible>(bytes), rest))
    }))
}

/// A reply that is under way.
struct GoodsStream {
    ending: Ending,
    plaintext: Plaintext,
    reply: ReplyWriter,
    encryptor: Encryptor,
    /// Plaintext that has been read and not yet sent.
    buffer: Vec<u8>,
    sent_bytes: u64,
    _open: Option<OpenDelivery>,
}

impl GoodsStream {
    /// Returns the next bytes, and itself if more will follow. A fault ends the reply with a
    /// refusal and no token, so goods that did not all arrive cannot be paid for.
    async fn advance(mut self: Box<Self>) -> (Vec<u8>, Option<Box<Self>>) {
        let is_last = match self.read().await {
            Ok(is_last) => is_last,
            Err(refusal) => {
                self.plaintext.abandon().await;
                self.reply.refusal(&refusal);
                return (self.reply.take(), None);
            }
        };
        self.reply.reserve(self.buffer.len() + OVERHEAD_BYTES);
        let (chunks, rest) = self.buffer.as_chunks();
        for chunk in chunks {
            self.reply.data(|out| self.encryptor.chunk(chunk, out));
        }
        if !is_last {
            if chunks.is_empty() {
                self.reply.data(|_| {});
            }
            let sent_bytes = chunks.len() * CHUNK_BYTES;
            self.sent_bytes += sent_bytes as u64;
            // A file is read in whole chunks, over what was there.
            if matches!(self.plaintext, Plaintext::Upstream { .. }) {
                self.buffer.drain(..sent_bytes);
            }
            return (self.reply.take(), Some(self));
        }
        let mut reply = self.reply;
        let encryptor = self.encryptor;
        let (key, digest) = reply.data(|out| encryptor.finish(rest, out));
        match self.ending.hand_over(key, digest).await {
            Ok(delivered) => reply.message(&delivered),
            Err(error) => {
                self.plaintext.abandon().await;
                reply.refusal(&error.into());
            }
        }
        (reply.take(), None)
    }

    async fn read(&mut self) -> Result<bool, Refusal> {
        let is_last = self.plaintext.read(&mut self.buffer).await?;
        check_size(
            self.sent_bytes + self.buffer.len() as u64,
            self.ending.gate.limits().max_goods_bytes,
        )?;
        Ok(is_last)
    }
}

/// What the last message needs.
struct Ending {
    sale: Sale,
    gate: Arc<Gate>,
    grants: Arc<Grants>,
}

impl Ending {
    /// Free goods come with their key. For any others the key is sealed into a token that the buyer
    /// brings back at step 5, so the merchant stores nothing meanwhile.
    async fn hand_over(
        self,
        key: GoodsKey,
        ciphertext: CiphertextDigest,
    ) -> Result<Delivered, Error> {
        // The order's clock starts now, and after a long download today's keys may be new.
        let sale = self.sale;
        let now = self.gate.clock().now();
        let acceptor = self.gate.acceptor(now).await?;
        if sale.quote.bank.is_none() && !sale.service.grants.is_empty() {
            // Free goods never reach step 5, so their grants are made here.
            Box::pin(self.grants.grant_free(&sale.buyer, &sale.service.grants, now)).await?;
        }
        Ok(sale.delivered(key, ciphertext, acceptor.keyring(), now))
    }
}

/// Where the goods are read from.
pub(super) enum Plaintext {
    File { goods: GoodsFile, remaining_bytes: u64 },
    Upstream { body: BackendBody, silence: Duration, unpaid: Option<UnpaidPost> },
}

impl From<GoodsFile> for Plaintext {
    fn from(goods: GoodsFile) -> Self {
        Self::File { remaining_bytes: goods.size_bytes, goods }
    }
}

impl Plaintext {
    /// The delivery failed on this side, so it is not one that she has left unpaid.
    async fn abandon(self) {
        if let Self::Upstream { unpaid: Some(post), .. } = self {
            Box::pin(post.release()).await;
        }
    }

    /// Fills the buffer to at least a chunk, unless that takes long, and says if that was all.
    async fn read(&mut self, buffer: &mut Vec<u8>) -> Result<bool, Refusal> {
        match self {
            Self::File { goods, remaining_bytes } => {
                let wanted = (*remaining_bytes).min(READ_BYTES as u64);
                buffer.resize(wanted as usize, 0);
                match goods.read_exact(buffer).await {
                    Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                        let why = "the goods changed while they were being sent";
                        return Err(Refusal::new(Code::QuoteExpired, why));
                    }
                    read => read.in_file(&goods.path).map_err(Error::from)?,
                };
                *remaining_bytes -= wanted;
                Ok(*remaining_bytes == 0)
            }
            Self::Upstream { body, silence, .. } => {
                let began = Instant::now();
                while buffer.len() < CHUNK_BYTES && began.elapsed() < SIGN_OF_LIFE {
                    match timeout(*silence, body.frame()).await {
                        Ok(None) => return Ok(true),
                        Ok(Some(Ok(frame))) => {
                            buffer.extend_from_slice(&frame.into_data().unwrap_or_default());
                        }
                        _ => return Err(upstream::failed("broke off its answer")),
                    }
                }
                Ok(false)
            }
        }
    }
}
