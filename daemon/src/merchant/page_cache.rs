//! Opening and reading files that the kernel already holds in memory, with no wait for the disk.
//!
//! Handing such a file to a blocking thread costs several times what serving it does. Whatever
//! fails here, for any reason, is tried again on such a thread.

use std::fs::File;
use std::path::Path;

/// Opens the path if all of it is cached and none of it is a link. It may not be a plain file.
#[cfg(target_os = "linux")]
pub(super) fn open(path: &Path) -> Option<File> {
    use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, openat2};
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    let resolve = ResolveFlags::CACHED | ResolveFlags::NO_SYMLINKS;
    openat2(CWD, path, flags, Mode::empty(), resolve).ok().map(File::from)
}

/// Reads on from the file's position, and returns how many bytes were at hand.
#[cfg(target_os = "linux")]
pub(super) fn read(file: &File, buffer: &mut [u8]) -> usize {
    use rustix::io::{ReadWriteFlags, preadv2};
    const AT_POSITION: u64 = u64::MAX;
    let buffers = &mut [std::io::IoSliceMut::new(buffer)];
    preadv2(file, buffers, AT_POSITION, ReadWriteFlags::NOWAIT).unwrap_or(0)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn open(_: &Path) -> Option<File> {
    None
}

#[cfg(not(target_os = "linux"))]
pub(super) fn read(_: &File, _: &mut [u8]) -> usize {
    0
}
