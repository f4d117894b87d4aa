mod laws;
mod properties;

use self::laws::{CAMT, MT940, OFX, read};
use super::Format;
use crate::bank::import::record::{Entry, Record};

/// Each record on a line, or why the file is refused.
fn shown(file: impl AsRef<[u8]>) -> String {
    let file = file.as_ref();
    let show = |record: &Record| match record {
        Record::Entry(Entry {
            direction, amount, currency, day, id, text, is_reversal, ..
        }) => {
            let undoes = if *is_reversal { " undoes" } else { "" };
            let id = id.as_deref().unwrap_or("-");
            format!("{} {direction:?}{undoes} {amount} {currency} {id} [{text}]", day.unwrap())
        }
        Record::Balance(balance) => format!("{} holds {}", balance.day, balance.millionths),
        Record::Skipped => "skipped".into(),
        Record::Bad { line, cause } => format!("bad line {line}: {cause}"),
        Record::Note(note) => format!("note: {note}"),
    };
    match read(Format::of(file).unwrap(), file) {
        Ok(records) => records.iter().map(show).collect::<Vec<_>>().join("\n"),
        Err(error) => format!("refused: {error}"),
    }
}

#[track_caller]
fn assert_changes(file: &str, changes: &[(&str, &str, &str)]) {
    for (old, new, expected) in changes {
        assert!(file.contains(old), "{old}");
        let shown = shown(file.replacen(old, new, 1));
        assert!(shown.contains(expected), "no {expected:?} in:\n{shown}");
    }
}

#[test]
fn camt_gives_each_booked_payment_in_the_currency_of_the_account() {
    let expected = "2030-01-31 In 5.00 EUR T1 [René & <Co>]\n\
                    2030-01-31 In 2.50 EUR B1/2 [RF18]\n\
                    2030-01-31 Out undoes 3.00 EUR - [back]\n\
                    skipped\n\
                    2030-01-31 holds -4500000";
    assert_eq!(shown(CAMT), expected);
    let returned = "<RtrInf><Rsn><Cd>AC04</Cd></Rsn></RtrInf><RmtInf>";
    let lump = "<NtryDtls><Btch><NbOfTxs>2</NbOfTxs></Btch></NtryDtls><AddtlNtryInf>";
    assert_changes(
        CAMT,
        &[
            (">5<", ">6<", "In 7.50 EUR B1/batch [a batch whose payments do not add up"),
            ("<AddtlNtryInf>", lump, "3.00 EUR - [a batch that does not list its payments"),
            ("<RmtInf>", returned, "In undoes 5.00"),
            (
                "<TxDtls><AmtDtls>",
                "<TxDtls><Refs><AcctSvcrRef>T1</AcctSvcrRef></Refs><AmtDtls>",
                "B1/1",
            ),
            (">4.50<", ">4.00<", "note: line 2: the closing balance is 0.50 more"),
            (">7.50<", ">7,50<", "bad line 6: \"7,50\" is not an amount"),
            ("PDNG", "MAYBE", "bad line 14: \"MAYBE\" is not a status"),
        ],
    );
}

#[test]
fn mt940_gives_booking_days_reversals_and_whole_texts() {
    let expected = "2030-01-02 In 5.00 EUR B1 [EREF+E1SVWZ+RF18 539]\n\
                    2029-12-31 Out undoes 2.50 EUR - [at 12 :20:15]\n\
                    2030-02-28 In undoes 0.25 EUR - []\n\
                    2030-03-01 holds 3750000";
    assert_eq!(shown(MT940), expected);
    assert_eq!(shown(MT940.replace('\n', "  \n")), expected);
    assert_eq!(shown(MT940.repeat(2)), [expected; 2].join("\n"));
    assert_changes(
        MT940,
        &[
            ("3,75", "3,70", "note: line 12: the closing balance is 0.05 less"),
            ("CR5,N", "CR5.000,N", "bad line 5"),
            (":62F:", ":62M:", "more pages"),
            (":62F:", ":60F:", "refused: line 12: the statement before this one was cut short"),
            (":60F:", ":34F:", "refused: line 4: it is an interim report"),
            ("EUR3,75", "USD3,75", "refused: line 12: it opens in EUR"),
        ],
    );
}

#[test]
fn ofx_gives_posted_transactions_and_never_deposits_a_correction() {
    let expected = "2030-01-31 In 1200.50 EUR F1 [René AT&T <3]\n\
                    2030-01-31 In 2000.00 JPY F2 []\n\
                    2030-01-31 Out undoes 4.00 EUR F0 [the bank deletes its transaction \"F0\"]\n\
                    skipped\n\
                    2030-01-31 holds -500000";
    assert_eq!(shown(OFX), expected);
    assert_changes(
        OFX,
        &[
            ("DELETE", "REPLACE", "In undoes 4.00 EUR F3 [the bank replaces"),
            ("1.200,50", "1,200", "bad line 6: \"1,200\" is not an amount"),
            ("<TRNTYPE>CREDIT", "<TRNTYPE>DEBIT", "bad line 6: it is a DEBIT with a positive"),
            ("<FITID>F1", "<TRNAMT>1", "bad line 6: it has more than one TRNAMT"),
            ("</STMTTRN>", "", "refused: line 6: the entry or balance that begins here"),
            ("&lt;3", "<3", "refused: line 6: a < in a text"),
        ],
    );
}

#[test]
fn a_statement_reads_the_same_however_it_was_saved() {
    for file in [CAMT, MT940, OFX] {
        let expected = shown(file);
        let wide: Vec<_> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(shown(wide), expected);
        assert_eq!(shown(encoding_rs::WINDOWS_1252.encode(file).0), expected);
        assert_eq!(shown(format!("\u{feff}\n \n{file}").replace('\n', "\r")), expected);
        // The reader's chunks end after 16 KiB: here, in the middle of the é.
        let padding = "\n".repeat((16 << 10) - 1 - file.find('é').unwrap());
        assert_eq!(shown(padding + file), expected);
    }
    let polish = CAMT.replace("UTF-8", "ISO-8859-2").replace("René", "Łódź");
    assert!(shown(encoding_rs::ISO_8859_2.encode(&polish).0).contains("Łódź"));
    assert_eq!(Format::of(b"account,amount,note\nalice,5,<OFX> :20: BkToCstmrStmt\n"), None);
}

#[test]
fn entities_and_whatever_is_past_a_limit_are_refused() {
    let long = "x".repeat(70_000);
    let too_long = "past the limit of 65536 bytes in one line, tag or text";
    let deep = "<A>".repeat(70);
    assert_changes(
        CAMT,
        &[
            ("<c:Document", "<!DOCTYPE d [<!ENTITY a \"b\">]><c:Document", "a DTD or an entity"),
            ("&amp;", "&a;", "a DTD or an entity"),
            ("back", &long, too_long),
            ("back", &"&amp;".repeat(70_000), too_long),
            ("back", &format!("<!--{long}-->"), too_long),
            ("back", &deep, "past the limit of 64 levels"),
            ("back", &format!("<A>{}</A>", &long[..60_000]).repeat(20), "bytes in one entry"),
            ("<NtryDtls>", &format!("<NtryDtls>{}", "<TxDtls/>".repeat(100_000)), "in one batch"),
        ],
    );
    assert_changes(MT940, &[("René", &long, too_long), ("René", &"x\n".repeat(40_000), too_long)]);
    assert_changes(
        OFX,
        &[
            ("<OFX>", "<!DOCTYPE OFX SYSTEM \"ofx.dtd\"><OFX>", "a DTD or an entity"),
            ("René", &long, too_long),
            ("<SIC>", &deep, "past the limit of 64 levels"),
        ],
    );
}
