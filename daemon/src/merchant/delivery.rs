//! Step 4: the quote, the goods under a fresh key, and then the digests.

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;

use axum::body::Body;
use futures_util::stream;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use obol_protocol::crypto::Digest;
use obol_protocol::goods::{CHUNK_BYTES, Encryptor, GoodsKey};
use obol_protocol::payment::{Delivered, PriceReply, Sale};
use obol_protocol::pkda::ReplyWriter;
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::files::InFile;
use tokio::fs::File;
use tokio::io::AsyncReadExt;

use super::folder::Goods;
use super::follow_up::grant_all;
use super::unpaid::OpenDelivery;
use super::{check_size, upstream};
use crate::Error;
use crate::gate::{Admitted, Gate};
use crate::grant::Granter;

/// How much is read from a file at a time.
const READ_BYTES: usize = 4 * CHUNK_BYTES;
/// Room for a frame's length and tags, and for the messages around the goods.
const OVERHEAD_BYTES: usize = 4096;

/// Whether a buyer who stops reading keeps a file or the upstream open. A small file goes at once.
pub(super) fn can_linger(sale: &Sale) -> bool {
    sale.quote.size_bytes.is_none_or(|size| size > READ_BYTES as u64)
}

/// The reply is made as the buyer reads it, so an item of any size takes little memory.
pub(super) fn stream(
    sale: Sale,
    source: Source,
    open: Option<OpenDelivery>,
    call: &Admitted,
    gate: Arc<Gate>,
    granter: Option<Granter>,
) -> Body {
    let mut reply = call.incoming.reply();
    reply.message(&PriceReply { quote: sale.quote.clone(), token: None });
    let (ending, encryptor) = (Ending { sale, gate, granter }, Encryptor::with_fresh_key());
    let delivery = Delivery {
        ending,
        source,
        reply,
        encryptor,
        buffer: Vec::new(),
        sent_bytes: 0,
        _open: open,
    };
    Body::from_stream(stream::unfold(Some(delivery), async |delivery| {
        let (bytes, rest) = delivery?.advance().await;
        Some((Ok::<_, Infallible>(bytes), rest))
    }))
}

struct Delivery {
    ending: Ending,
    source: Source,
    reply: ReplyWriter,
    encryptor: Encryptor,
    /// Plaintext that has been read and not yet sent.
    buffer: Vec<u8>,
    sent_bytes: u64,
    _open: Option<OpenDelivery>,
}

impl Delivery {
    /// Returns the next bytes, and itself if more will follow. A fault ends the reply with a
    /// refusal and no token, so goods that did not all arrive cannot be paid for.
    async fn advance(mut self) -> (Vec<u8>, Option<Self>) {
        let is_last = match self.read().await {
            Ok(is_last) => is_last,
            Err(refusal) => {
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
            self.sent_bytes += self.buffer.drain(..chunks.len() * CHUNK_BYTES).len() as u64;
            return (self.reply.take(), Some(self));
        }
        let (key, digest) = self.reply.data(|out| self.encryptor.finish(rest, out));
        match self.ending.hand_over(key, digest).await {
            Ok(delivered) => self.reply.message(&delivered),
            Err(error) => self.reply.refusal(&error.into()),
        }
        (self.reply.take(), None)
    }

    async fn read(&mut self) -> Result<bool, Refusal> {
        let is_last = self.source.read(&mut self.buffer).await?;
        check_size(self.sent_bytes + self.buffer.len() as u64, &self.ending.gate)?;
        Ok(is_last)
    }
}

struct Ending {
    sale: Sale,
    gate: Arc<Gate>,
    granter: Option<Granter>,
}

impl Ending {
    async fn hand_over(self, key: GoodsKey, ciphertext: Digest) -> Result<Delivered, Error> {
        // The order's clock starts now, and after a long download today's keys may be new.
        let (sale, now) = (self.sale, self.gate.clock().now());
        let acceptor = self.gate.acceptor(now).await?;
        if sale.quote.bank.is_none() {
            grant_all(self.granter.as_ref(), &sale.buyer, &sale.service.grants, None, now).await?;
        }
        Ok(sale.delivered(key, ciphertext, acceptor.keyring(), now))
    }
}

pub(super) enum Source {
    File { file: File, path: PathBuf, remaining_bytes: u64 },
    Upstream(Incoming),
}

impl From<Goods> for Source {
    fn from(Goods { file, path, size_bytes, .. }: Goods) -> Self {
        Self::File { file: File::from_std(file), path, remaining_bytes: size_bytes }
    }
}

impl Source {
    /// Fills the buffer to at least a chunk, or with all that is left, and says if that was all.
    async fn read(&mut self, buffer: &mut Vec<u8>) -> Result<bool, Refusal> {
        match self {
            Self::File { file, path, remaining_bytes } => {
                // A file is read in whole chunks, so nothing is left over from the last time.
                let wanted = (*remaining_bytes).min(READ_BYTES as u64);
                buffer.resize(wanted as usize, 0);
                match file.read_exact(buffer).await {
                    Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                        let why = "the goods changed while they were being sent";
                        return Err(Refusal::new(Code::QuoteExpired, why));
                    }
                    read => read.in_file(path).map_err(Error::from)?,
                };
                *remaining_bytes -= wanted;
                Ok(*remaining_bytes == 0)
            }
            Self::Upstream(body) => {
                while buffer.len() < CHUNK_BYTES {
                    match tokio::time::timeout(upstream::SILENCE, body.frame()).await {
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
