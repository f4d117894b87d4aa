//! The laws that the fuzz targets check: those of the property tests, and the daemon's own.

// The daemon's files are included by path, which saves building its server and database drivers.
// They find the little else that they use under these names.
extern crate self as obol_transport;
type Error = Box<dyn std::error::Error + Send + Sync>;
mod bank {
    pub(crate) use crate::statements as import;
}
mod files {
    use std::path::Path;

    pub type FileError = crate::Error;

    pub enum Access {
        Public,
    }

    pub fn read_text(path: &Path) -> Result<String, FileError> {
        Ok(std::fs::read_to_string(path)?)
    }

    pub fn replace(path: &Path, contents: &[u8], _: Access) -> Result<(), FileError> {
        Ok(std::fs::write(path, contents)?)
    }

    pub trait InFile<T> {
        fn in_file(self, path: &Path) -> Result<T, FileError>;
    }

    impl<T, E: Into<crate::Error>> InFile<T> for Result<T, E> {
        fn in_file(self, _: &Path) -> Result<T, FileError> {
            self.map_err(Into::into)
        }
    }
}

#[expect(dead_code, reason = "the law uses only its reader")]
#[path = "../../daemon/src/bank/import/table/amounts.rs"]
mod bank_amounts;
#[expect(clippy::needless_question_mark, reason = "the daemon has two error types here")]
#[expect(dead_code, unused_imports, reason = "the laws use only its reader")]
#[path = "../../daemon/src/table/mod.rs"]
pub mod table;

pub mod amounts;
#[path = "../../protocol/tests/properties/laws/mod.rs"]
pub mod laws;
pub mod ldif;
pub mod ods;
pub mod ranges;
pub mod statements;
pub mod tables;
pub mod webhook;

/// Makes a fuzz target of a module with `seeds` and `check`.
#[macro_export]
macro_rules! target {
    ($law:path) => {
        use $law as law;
        libfuzzer_sys::fuzz_target!(init: $crate::sow(law::seeds, law::check), |input: &[u8]| {
            law::check(input);
        });
    };
}

/// Writes the seeds into the folder that `OBOL_FUZZ_CORPUS` names, before libFuzzer reads it.
pub fn sow(seeds: fn() -> Vec<Vec<u8>>, check: fn(&[u8]) -> bool) {
    let Some(corpus) = std::env::var_os("OBOL_FUZZ_CORPUS") else { return };
    for (number, seed) in seeds().iter().enumerate() {
        assert!(check(seed), "the seed b\"{}\" is refused", seed.escape_ascii());
        let path = std::path::Path::new(&corpus).join(format!("seed-{number}"));
        std::fs::write(path, seed).expect("the corpus can be written");
    }
}
