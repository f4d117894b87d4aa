//! Kerberos over TCP (RFC 4120 section 7.2.2): a request and a reply, each after its length.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::slots::{ConnectionSlots, WatchedStream};
use super::{Listener, Peer};

impl Listener {
    /// Answers one message on each connection. `answer` gets `None` for one that is over `max_bytes`.
    pub async fn serve_framed<F: Future<Output = Vec<u8>> + Send>(
        self,
        answer: impl Fn(Option<Vec<u8>>, Peer) -> F + Clone + Send + 'static,
        max_bytes: usize,
        patience: Duration,
        stop: CancellationToken,
    ) {
        let serve = move |mut tcp: WatchedStream, peer: Peer| {
            let answer = answer.clone();
            async move {
                let Ok(Ok(request)) = timeout(patience, read_frame(&mut tcp, max_bytes)).await
                else {
                    return;
                };
                let reply = answer(request, peer).await;
                let framed = [&(reply.len() as u32).to_be_bytes()[..], &reply].concat();
                // A client that has gone needs no telling.
                drop(timeout(patience, tcp.write_all(&framed)).await);
            }
        };
        let slots = ConnectionSlots::new(self.max_connections);
        self.accept_each(slots, serve, stop).await;
    }
}

async fn read_frame(tcp: &mut WatchedStream, max_bytes: usize) -> io::Result<Option<Vec<u8>>> {
    let length = tcp.read_u32().await? as usize;
    let mut message = Vec::new();
    if length > max_bytes {
        return Ok(None);
    }
    // It grows as bytes come, so a length alone takes no memory.
    match tcp.take(length as u64).read_to_end(&mut message).await? {
        read if read == length => Ok(Some(message)),
        _ => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}
