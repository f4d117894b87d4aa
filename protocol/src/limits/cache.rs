//! A cache with a bound on its entries and on their bytes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lru::LruCache;

use crate::crypto::Digest;

/// An entry over this fraction of the bytes is not kept, since it would push out many others.
const LARGEST_SHARE: usize = 16;

/// Forgets what was used least recently.
pub struct Cache<T> {
    max_entries: usize,
    max_bytes: usize,
    kept: Mutex<Kept<T>>,
}

struct Kept<T> {
    entries: LruCache<Digest, (Arc<T>, usize)>,
    bytes: usize,
}

impl<T> Cache<T> {
    /// An empty cache.
    pub fn new(max_entries: usize, max_bytes: usize) -> Self {
        let kept = Mutex::new(Kept { entries: LruCache::unbounded(), bytes: 0 });
        Self { max_entries, max_bytes, kept }
    }

    /// The value, which then counts as just used.
    pub fn get(&self, key: &Digest) -> Option<Arc<T>> {
        self.lock().entries.get(key).map(|(value, _)| value.clone())
    }

    /// `source_bytes` is the size of what the value was read from, which stands for its heap.
    pub fn put(&self, key: Digest, value: Arc<T>, source_bytes: usize) {
        let bytes = size_of::<T>() + source_bytes;
        if bytes > self.max_bytes / LARGEST_SHARE {
            return;
        }
        let kept = &mut *self.lock();
        kept.bytes += bytes;
        kept.bytes -= kept.entries.put(key, (value, bytes)).map_or(0, |(_, replaced)| replaced);
        while (kept.entries.len() > self.max_entries || kept.bytes > self.max_bytes)
            && let Some((_, (_, freed))) = kept.entries.pop_lru()
        {
            kept.bytes -= freed;
        }
    }

    /// Forgets one value.
    pub fn remove(&self, key: &Digest) {
        let kept = &mut *self.lock();
        kept.bytes -= kept.entries.pop(key).map_or(0, |(_, freed)| freed);
    }

    /// Forgets them all.
    pub fn clear(&self) {
        *self.lock() = Kept { entries: LruCache::unbounded(), bytes: 0 };
    }

    fn lock(&self) -> MutexGuard<'_, Kept<T>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cache_keeps_within_its_entries_and_its_bytes() {
        let kept_of_fifty = |max_entries, bytes| {
            let cache = Cache::new(max_entries, 1600);
            for key in (0..50).chain([49; 50]) {
                cache.put(Digest([key; 32]), Arc::new(()), bytes);
            }
            (0..50).filter(|key| cache.get(&Digest([*key; 32])).is_some()).collect::<Vec<_>>()
        };
        assert_eq!(kept_of_fifty(3, 1), [47, 48, 49]);
        assert_eq!(kept_of_fifty(1000, 100), Vec::from_iter(34..50));
        assert!(kept_of_fifty(1000, 101).is_empty() && kept_of_fifty(0, 1).is_empty());
    }
}
