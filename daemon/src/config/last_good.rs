//! What was last read from each file, so that one broken file holds back no other's change.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use obol_transport::files::FileError;

/// The files that one loading of a configuration has read. Its clones share them.
///
/// A first loading has nothing to fall back on, so there a broken file is an error.
#[derive(Clone, Default)]
pub(crate) struct LastGood(Arc<Mutex<Readings>>);

#[derive(Default)]
struct Readings {
    earlier: Contents,
    current: Contents,
    faults: Vec<FileError>,
}

type Contents = HashMap<(TypeId, String), Arc<dyn Any + Send + Sync>>;

impl LastGood {
    /// Returns what `read` gives. If that fails, it notes the fault and returns what the loading
    /// before had under the same type and `settings`.
    ///
    /// `settings` is whatever in the configuration decides the result, usually a path. `read` must
    /// make every check that the contents can fail, or they would be kept as good.
    pub(crate) fn read<T: Clone + Send + Sync + 'static>(
        &self,
        settings: impl fmt::Debug,
        read: impl FnOnce() -> Result<T, FileError>,
    ) -> Result<T, FileError> {
        let key = (TypeId::of::<T>(), format!("{settings:?}"));
        let outcome = read();
        let mut readings = self.lock();
        let earlier = readings.earlier.get(&key).and_then(|kept| kept.downcast_ref::<T>());
        let contents = match (outcome, earlier.cloned()) {
            (Ok(contents), _) => contents,
            (Err(fault), None) => return Err(fault),
            (Err(fault), Some(earlier)) => {
                if readings.faults.iter().all(|noted| noted.path != fault.path) {
                    readings.faults.push(fault);
                }
                earlier
            }
        };
        readings.current.insert(key, Arc::new(contents.clone()));
        Ok(contents)
    }

    /// A new loading, which falls back on this one and does not change it.
    pub(crate) fn next(&self) -> Self {
        let readings = self.lock();
        let mut earlier = readings.earlier.clone();
        earlier.extend(readings.current.clone());
        Self(Arc::new(Mutex::new(Readings { earlier, ..Readings::default() })))
    }

    /// The broken files that earlier contents stood in for.
    pub(crate) fn take_faults(&self) -> Vec<FileError> {
        std::mem::take(&mut self.lock().faults)
    }

    /// Call this once every file has been read. It wipes replaced keys, and keeps a file that is no
    /// longer named from coming back with its old contents.
    pub(crate) fn forget_earlier(&self) {
        self.lock().earlier.clear();
    }

    fn lock(&self) -> MutexGuard<'_, Readings> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It holds keys, so it shows nothing.
impl fmt::Debug for LastGood {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("LastGood").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use obol_transport::files::InFile;

    use super::*;

    fn broken() -> Result<u8, FileError> {
        Err("it is broken").in_file("a".as_ref())
    }

    #[test]
    fn only_a_later_loading_falls_back_and_only_on_the_same_file() {
        let first = LastGood::default();
        first.read("a", || Ok(1_u8)).unwrap();
        assert!(first.read("a", broken).is_err());

        let second = first.next();
        assert!(second.read("b", broken).is_err());
        assert_eq!(second.read("a", broken).unwrap(), 1);
        assert_eq!(second.read("a", broken).unwrap(), 1);
        assert_eq!(second.take_faults().len(), 1);
        second.forget_earlier();
        assert_eq!(second.next().read("a", broken).unwrap(), 1);
    }

    #[test]
    fn a_file_is_forgotten_once_a_whole_loading_has_not_named_it() {
        let first = LastGood::default();
        first.read("a", || Ok(1_u8)).unwrap();
        let second = first.next();
        assert_eq!(second.next().read("a", broken).unwrap(), 1);
        second.forget_earlier();
        assert!(second.next().read("a", broken).is_err());
    }
}
