use std::fs::Metadata;
use std::path::Path;
use std::time::SystemTime;

/// Enough about a file to tell that it has changed, gone or appeared.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(Option<(u64, Option<SystemTime>, [i64; 3])>);

impl Stamp {
    pub(crate) fn of(path: &Path) -> Self {
        Self(
            path.metadata()
                .ok()
                .map(|found| (found.len(), found.modified().ok(), identity(&found))),
        )
    }
}

/// A copy can keep a file's length and its time of modification, but not these.
#[cfg(unix)]
fn identity(found: &Metadata) -> [i64; 3] {
    use std::os::unix::fs::MetadataExt;
    [found.ino().cast_signed(), found.ctime(), found.ctime_nsec()]
}

#[cfg(not(unix))]
fn identity(_: &Metadata) -> [i64; 3] {
    [0; 3]
}
