//! Seeded properties of each reader.

use fastrand::Rng;
use jiff::Span;
use jiff::civil::{Date, date};

use super::laws::{self, CAMT, MT940, OFX, entries, read};
use crate::bank::import::formats::Format;
use crate::bank::import::record::Direction;

#[derive(Debug, PartialEq)]
struct Payment {
    /// Negative for money out.
    cents: i64,
    day: Date,
    id: String,
    text: String,
}

#[test]
fn camt_keeps_its_laws() {
    check(Format::Camt, CAMT, write_camt);
}

#[test]
fn mt940_keeps_its_laws() {
    check(Format::Mt940, MT940, write_mt940);
}

#[test]
fn ofx_keeps_its_laws() {
    check(Format::Ofx, OFX, write_ofx);
}

fn check(format: Format, sample: &str, write: fn(&[Payment], &mut Rng) -> String) {
    let mut rng = Rng::with_seed(1);
    for _ in 0..100 {
        let payments: Vec<_> = (0..rng.usize(..6)).map(|_| payment(&mut rng)).collect();
        let file = write(&payments, &mut rng);
        assert_eq!(Format::of(file.as_bytes()), Some(format), "{file}");
        assert_eq!(read_back(format, &file), payments, "{file}");
    }

    let whole = entries(read(format, sample.as_bytes()).unwrap());
    for length in 0..sample.len() {
        if let Ok(records) = read(format, &sample.as_bytes()[..length]) {
            assert_eq!(entries(records), whole, "cut at {length}");
            assert!(sample[length..].trim_matches(['\n', '-', '}']).is_empty(), "cut at {length}");
        }
    }

    let accepted = (0..600).filter(|_| laws::check(format, &damaged(sample, &mut rng))).count();
    assert!((1..600).contains(&accepted), "{accepted}");
}

fn payment(rng: &mut Rng) -> Payment {
    let letters: Vec<_> = "aZ09é語&<>:/-".chars().collect();
    Payment {
        cents: rng.i64(1..10_000_000_000) * if rng.bool() { 1 } else { -1 },
        day: date(2029, 12, 25) + Span::new().days(rng.i64(0..70)),
        id: format!("B{}", rng.u32(..)),
        text: (0..rng.usize(1..100)).map(|_| letters[rng.usize(..letters.len())]).collect(),
    }
}

fn read_back(format: Format, file: &str) -> Vec<Payment> {
    let entries = entries(read(format, file.as_bytes()).unwrap());
    let payments = entries.into_iter().map(|entry| Payment {
        cents: entry.amount.millionths()
            / if entry.direction == Direction::In { 10_000 } else { -10_000 },
        day: entry.day.unwrap(),
        id: entry.id.unwrap(),
        text: entry.text,
    });
    payments.collect()
}

fn damaged(sample: &str, rng: &mut Rng) -> Vec<u8> {
    let mut file = sample.as_bytes().to_vec();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..file.len());
        let end = file.len().min(at + rng.usize(..8));
        let from = rng.usize(..sample.len() - 8);
        let new = match rng.u8(..3) {
            0 => vec![rng.u8(..)],
            1 => "語".into(),
            _ => sample.as_bytes()[from..from + rng.usize(..8)].to_vec(),
        };
        file.splice(at..end, new);
    }
    file
}

fn unsigned(cents: i64, mark: char) -> String {
    format!("{}{mark}{:02}", cents.abs() / 100, cents.abs() % 100)
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&#60;")
}

fn write_camt(payments: &[Payment], rng: &mut Rng) -> String {
    let mut file = String::from("<Document><BkToCstmrDbtCdtNtfctn><Ntfctn>");
    for Payment { cents, day, id, text } in payments {
        let amount = unsigned(*cents, '.');
        let mark = if *cents > 0 { "CRDT" } else { "DBIT" };
        let status = if rng.bool() { "BOOK" } else { "<Cd>BOOK</Cd>" };
        let text = escaped(text);
        file += &format!(
            "<Ntry><Amt Ccy='EUR'>{amount}</Amt><CdtDbtInd>{mark}</CdtDbtInd><Sts>{status}</Sts>\
             <BookgDt><Dt>{day}</Dt></BookgDt><AcctSvcrRef>{id}</AcctSvcrRef><NtryDtls><TxDtls>\
             <RmtInf><Ustrd>{text}</Ustrd></RmtInf></TxDtls></NtryDtls></Ntry>\n"
        );
    }
    file + "</Ntfctn></BkToCstmrDbtCdtNtfctn></Document>"
}

fn write_mt940(payments: &[Payment], rng: &mut Rng) -> String {
    let marked = |cents: i64| if cents < 0 { 'D' } else { 'C' };
    let mut file = String::from(":20:S\n:25:1\n:60F:C291224EUR0,\n");
    for Payment { cents, day, id, text } in payments {
        let value_day = (*day + Span::new().days(rng.i64(-9..9))).strftime("%y%m%d");
        let day = day.strftime("%m%d");
        let amount = unsigned(*cents, ',');
        file += &format!(":61:{value_day}{day}{}{amount}NTRFNONREF//{id}\n:86:166", marked(*cents));
        let letters: Vec<_> = text.chars().collect();
        for (part, code) in letters.chunks(rng.usize(12..28)).zip(20..) {
            file += &format!("?{code}{}\n", String::from_iter(part));
        }
    }
    let sum = payments.iter().map(|payment| payment.cents).sum();
    // With no line end, a balance that the entries do not lead to is refused.
    file + &format!(":62F:{}300331EUR{}", marked(sum), unsigned(sum, ','))
}

fn write_ofx(payments: &[Payment], rng: &mut Rng) -> String {
    let mut file = String::from("<OFX><STMTRS><CURDEF>EUR<BANKTRANLIST>");
    for Payment { cents, day, id, text } in payments {
        let sign = if *cents < 0 { "-" } else { "" };
        let amount = sign.to_owned() + &unsigned(*cents, if rng.bool() { '.' } else { ',' });
        let day = day.strftime("%Y%m%d235959[-8:PST]").to_string();
        let text = escaped(text);
        file += "<STMTTRN>";
        for (name, value) in
            [("DTPOSTED", &day), ("TRNAMT", &amount), ("FITID", id), ("MEMO", &text)]
        {
            let end = if rng.bool() { format!("</{name}>") } else { "\n".into() };
            file += &format!("<{name}>{value}{end}");
        }
        file += "</STMTTRN>";
    }
    file + "</BANKTRANLIST></STMTRS></OFX>"
}
