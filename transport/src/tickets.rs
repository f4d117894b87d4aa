//! The client's tickets, in memory and between runs.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use lru::LruCache;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Digest;
use obol_protocol::pkda::Session;

use crate::files::{self, Access, InFile};

const SERVERS_IN_MEMORY: NonZeroUsize = NonZeroUsize::new(1024).expect("it is not zero");

/// One server's ticket. Whoever holds the lock fetches it, and the others wait and share it.
pub(crate) type TicketSlot = Arc<tokio::sync::Mutex<Option<Arc<Session>>>>;

pub(crate) struct TicketCache {
    slots: Mutex<LruCache<ServerUrl, TicketSlot>>,
    directory: Option<PathBuf>,
    /// Tickets that were got under another certificate or other anchors are not picked up.
    owner: Digest,
}

impl TicketCache {
    pub(crate) fn new(directory: Option<PathBuf>, owner: Digest) -> Self {
        Self { slots: Mutex::new(LruCache::sparse(SERVERS_IN_MEMORY)), directory, owner }
    }

    pub(crate) fn slot(&self, server: &ServerUrl) -> TicketSlot {
        let mut slots = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        slots.get_or_insert_ref(server, || Arc::new(self.load(server).into())).clone()
    }

    /// A ticket can always be fetched again, so this is not synced, and a failure is only logged.
    pub(crate) fn save(&self, server: &ServerUrl, session: Option<&Session>) {
        let Some(path) = self.path(server) else { return };
        let saved = match session {
            Some(session) => files::staged_with(&path, &session.to_bytes(), Access::Private)
                .and_then(|staged| staged.persist(&path).map(drop).in_file(&path)),
            None if path.exists() => std::fs::remove_file(&path).in_file(&path),
            None => Ok(()),
        };
        if let Err(error) = saved {
            tracing::warn!(%error, "the ticket cache could not be updated");
        }
    }

    fn load(&self, server: &ServerUrl) -> Option<Arc<Session>> {
        let session = Session::from_bytes(&files::read(&self.path(server)?).ok()?).ok()?;
        (session.server() == server.name()).then(|| Arc::new(session))
    }

    fn path(&self, server: &ServerUrl) -> Option<PathBuf> {
        let name = Digest::of_parts(&[&self.owner.0, server.to_string().as_bytes()]).to_hex();
        Some(self.directory.as_ref()?.join(name))
    }
}
