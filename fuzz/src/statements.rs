//! Banks' statements. Their law is the one that the readers' seeded tests check.

#[path = "../../daemon/src/bank/import/formats/mod.rs"]
pub(crate) mod formats;
#[path = "../../daemon/src/bank/import/formats/tests/laws.rs"]
mod laws;
#[expect(dead_code, reason = "the law only looks at what was read")]
#[path = "../../daemon/src/bank/import/record.rs"]
pub(crate) mod record;

macro_rules! law {
    ($name:ident, $format:ident, $sample:ident) => {
        pub mod $name {
            pub fn seeds() -> Vec<Vec<u8>> {
                vec![super::laws::$sample.into()]
            }

            pub fn check(input: &[u8]) -> bool {
                super::laws::check(super::formats::Format::$format, input)
            }
        }
    };
}

law!(camt, Camt, CAMT);
law!(mt940, Mt940, MT940);
law!(ofx, Ofx, OFX);
