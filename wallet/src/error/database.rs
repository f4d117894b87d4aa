//! SQLite's faults, in words for the wallet's owner.

use std::error::Error;

use rusqlite::{ErrorCode, ffi};

/// SQLite's own message stays in the error's `source()`.
pub(super) fn describe(cause: &(dyn Error + Send + Sync + 'static)) -> String {
    let Some(rusqlite::Error::SqliteFailure(failure, message)) = cause.downcast_ref() else {
        return "it holds something that this release cannot read".into();
    };
    let words = match (failure.code, message) {
        // The schema's triggers speak for themselves.
        (_, Some(message)) if failure.extended_code == ffi::SQLITE_CONSTRAINT_TRIGGER => message,
        (ErrorCode::DiskFull, _) => "the disk is full",
        (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked, _) => "another program is using it",
        (ErrorCode::ReadOnly | ErrorCode::PermissionDenied, _) => "it may not be changed",
        (ErrorCode::CannotOpen, _) => "its file cannot be opened",
        (ErrorCode::SystemIoFailure, _) => "the disk could not read or write it",
        (ErrorCode::OutOfMemory, _) => "this computer is out of memory",
        (ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase, _) => "its file is damaged",
        _ => "it does not hold what the wallet expects",
    };
    words.into()
}

#[cfg(test)]
mod tests {
    use rusqlite::Connection;

    use crate::error::Error;

    #[test]
    fn sqlites_own_words_are_not_shown() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, [b'x'; 4096]).unwrap();
        let told = |connection: Connection| {
            Error::from(connection.execute_batch("SELECT * FROM items").unwrap_err()).to_string()
        };
        assert!(told(Connection::open(&file).unwrap()).ends_with(": its file is damaged"));
        assert!(told(Connection::open_in_memory().unwrap()).ends_with("what the wallet expects"));
    }
}
