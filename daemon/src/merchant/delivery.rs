//! Step 4: the quote, the goods under a fresh key, and then the digests.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use futures_util::stream;
use obol_protocol::goods::{CHUNK_BYTES, Encryptor};
use obol_protocol::payment::{PriceReply, Sale};
use obol_protocol::pkda::ReplyWriter;
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::files::InFile;
use tokio::fs::File;
use tokio::io::AsyncReadExt;

use super::folder::Goods;
use crate::Error;
use crate::gate::{Admitted, Gate};

/// How much is read from the file at a time.
const READ_BYTES: usize = 4 * CHUNK_BYTES;
/// Room for a frame's length and tags, and for the messages around the goods.
const OVERHEAD_BYTES: usize = 4096;

/// The reply is made as the buyer reads it, so an item of any size takes little memory.
pub(super) fn stream(sale: Sale, goods: Goods, call: &Admitted, gate: Arc<Gate>) -> Body {
    let mut reply = call.incoming.reply();
    reply.message(&PriceReply { quote: sale.quote.clone(), token: None });
    let Goods { file, path, size_bytes, .. } = goods;
    let source = Source {
        file: File::from_std(file),
        path,
        remaining_bytes: size_bytes,
        buffer: Vec::new(),
    };
    let delivery = Delivery { sale, source, gate, reply, encryptor: Encryptor::with_fresh_key() };
    Body::from_stream(stream::unfold(Some(delivery), async |delivery| {
        let (bytes, rest) = delivery?.advance().await;
        Some((Ok::<_, Infallible>(bytes), rest))
    }))
}

struct Delivery {
    sale: Sale,
    source: Source,
    gate: Arc<Gate>,
    reply: ReplyWriter,
    encryptor: Encryptor,
}

impl Delivery {
    /// Returns the next bytes, and itself if more will follow. A fault ends the reply with a
    /// refusal and no token, so goods that did not all arrive cannot be paid for.
    async fn advance(mut self) -> (Vec<u8>, Option<Self>) {
        let (plaintext, is_last) = match self.source.read().await {
            Ok(read) => read,
            Err(refusal) => {
                self.reply.refusal(&refusal);
                return (self.reply.take(), None);
            }
        };
        self.reply.reserve(plaintext.len() + OVERHEAD_BYTES);
        let (chunks, rest) = plaintext.as_chunks();
        for chunk in chunks {
            self.reply.data(|out| self.encryptor.chunk(chunk, out));
        }
        if !is_last {
            return (self.reply.take(), Some(self));
        }
        let (key, digest) = self.reply.data(|out| self.encryptor.finish(rest, out));
        // The order's clock starts now, and after a long download today's keys may be new.
        let now = self.gate.clock().now();
        match self.gate.acceptor(now).await {
            Ok(acceptor) => {
                self.reply.message(&self.sale.delivered(key, digest, acceptor.keyring(), now))
            }
            Err(error) => self.reply.refusal(&error.into()),
        }
        (self.reply.take(), None)
    }
}

struct Source {
    file: File,
    path: std::path::PathBuf,
    remaining_bytes: u64,
    buffer: Vec<u8>,
}

impl Source {
    /// Reads whole chunks, or all that is left, and says which.
    async fn read(&mut self) -> Result<(&[u8], bool), Refusal> {
        let wanted = self.remaining_bytes.min(READ_BYTES as u64) as usize;
        self.buffer.resize(wanted, 0);
        match self.file.read_exact(&mut self.buffer).await {
            Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                return Err(Refusal::new(
                    Code::QuoteExpired,
                    "the goods changed while they were being sent",
                ));
            }
            read => read.in_file(&self.path).map_err(Error::from)?,
        };
        self.remaining_bytes -= wanted as u64;
        Ok((&self.buffer, self.remaining_bytes == 0))
    }
}
