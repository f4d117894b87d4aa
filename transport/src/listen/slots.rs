//! The bound on open connections, and which of them gives way to a new one.

use std::collections::HashMap;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// What one connection may buffer. It bounds a request's headers, and what waits for a client
/// that reads slowly.
pub(super) const BUFFER_BYTES: usize = 256 << 10;
/// Descriptors left for the database, the listeners and the log.
const SPARE_DESCRIPTORS: usize = 64;
/// A connection may also need a file or an upstream, and then the bank.
const DESCRIPTORS_PER_CONNECTION: usize = 3;
/// Strangers keep this fraction of the slots, since every ticket holder arrives as one.
const STRANGERS_SHARE: usize = 4;

/// One slot for each connection that may be open at once.
pub(super) struct ConnectionSlots {
    capacity: usize,
    free: Arc<Semaphore>,
    taken: Mutex<HashMap<u64, Arc<ConnectionState>>>,
    /// Counts arrivals. It orders activity with no clock.
    arrivals: AtomicU64,
}

/// What the listener knows of one open connection.
pub(super) struct ConnectionState {
    pub(super) has_ticket: AtomicBool,
    pub(super) close: CancellationToken,
    /// The count of arrivals when it came, or when it last took bytes of a reply.
    last_active: AtomicU64,
    /// What the connection goes on to do after an upgrade.
    after_upgrade: Mutex<Option<BoxFuture<'static, ()>>>,
}

impl ConnectionState {
    pub(super) fn set_after_upgrade(&self, after_upgrade: BoxFuture<'static, ()>) {
        *self.after_upgrade.lock().unwrap_or_else(PoisonError::into_inner) = Some(after_upgrade);
    }

    pub(super) fn take_after_upgrade(&self) -> Option<BoxFuture<'static, ()>> {
        self.after_upgrade.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// A place among the open connections, until it is dropped.
pub(super) struct Slot {
    pub(super) state: Arc<ConnectionState>,
    slots: Arc<ConnectionSlots>,
    number: u64,
    _permit: OwnedSemaphorePermit,
}

impl ConnectionSlots {
    /// As many as are wanted, or as the process has descriptors for.
    pub(super) fn new(wanted: usize) -> Arc<Self> {
        let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
        let capacity = affordable(&limits).unwrap_or(Semaphore::MAX_PERMITS).min(wanted).max(1);
        if capacity < wanted {
            tracing::info!(capacity, "the limit on open files lowers max_connections");
        }
        let free = Arc::new(Semaphore::new(capacity));
        let taken = Mutex::default();
        Arc::new(Self { capacity, free, taken, arrivals: 0.into() })
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// When all are taken, this closes a connection and waits until it has gone.
    pub(super) async fn take(self: &Arc<Self>, close: CancellationToken) -> Slot {
        if self.free.available_permits() == 0 {
            self.make_room();
        }
        let permit = self.free.clone().acquire_owned().await.expect("it is never closed");
        let number = self.arrivals.fetch_add(1, Relaxed);
        let state = Arc::new(ConnectionState {
            has_ticket: false.into(),
            close,
            last_active: number.into(),
            after_upgrade: Mutex::default(),
        });
        self.lock().insert(number, state.clone());
        Slot { state, slots: self.clone(), number, _permit: permit }
    }

    /// Closes the stranger that has been still for longest or, if they are few, such a ticket holder.
    pub(super) fn make_room(&self) {
        let taken = self.lock();
        let strangers = taken.values().filter(|each| !each.has_ticket.load(Relaxed)).count();
        let spares_holders = strangers > self.capacity / STRANGERS_SHARE;
        let rank = |(number, each): &(&u64, &Arc<ConnectionState>)| {
            // The least rank gives way: first of the kind that is not spared, then the stillest.
            let is_spared = each.has_ticket.load(Relaxed) == spares_holders;
            (is_spared, each.last_active.load(Relaxed), **number)
        };
        if let Some((_, weakest)) = taken.iter().min_by_key(rank) {
            tracing::debug!("a connection gave way to a new one (max_connections)");
            weakest.close.cancel();
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<u64, Arc<ConnectionState>>> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Slot {
    pub(super) fn watch(&self, tcp: TcpStream) -> WatchedStream {
        WatchedStream { tcp, state: self.state.clone(), slots: self.slots.clone() }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.slots.lock().remove(&self.number);
        // Work that never ran holds the connection, which holds this state: a cycle.
        self.state.take_after_upgrade();
    }
}

/// How many connections fit in the descriptors that Linux's `/proc/self/limits` allows.
fn affordable(limits: &str) -> Option<usize> {
    let row = limits.lines().find_map(|line| line.strip_prefix("Max open files"))?;
    let descriptors: usize = row.split_whitespace().next()?.parse().ok()?;
    Some(descriptors.saturating_sub(SPARE_DESCRIPTORS) / DESCRIPTORS_PER_CONNECTION)
}

/// A stream that notes when a reply moves. What the client sends does not count, or a trickle
/// of bytes would hold a slot.
pub(super) struct WatchedStream {
    tcp: TcpStream,
    state: Arc<ConnectionState>,
    slots: Arc<ConnectionSlots>,
}

impl WatchedStream {
    fn note(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.state.last_active.store(self.slots.arrivals.load(Relaxed), Relaxed);
        }
        written
    }
}

impl AsyncRead for WatchedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_read(context, buffer)
    }
}

impl AsyncWrite for WatchedStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.tcp).poll_write(context, bytes);
        self.note(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.tcp).poll_write_vectored(context, slices);
        self.note(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.tcp.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_on_open_files_bounds_the_slots() {
        let limits = "Max processes 63 63 processes\nMax open files   1024   524288   files\n";
        assert_eq!((affordable(limits), affordable("")), (Some(320), None));
    }
}
