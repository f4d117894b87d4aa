use std::fmt::Write;

use obol_protocol::money::Money;

use super::super::record::Direction;
use super::*;

fn records(file: &str) -> Result<Vec<Record>, Error> {
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, file).unwrap();
    let mut records = Vec::new();
    let ours = "USD".parse().unwrap();
    read(saved.path(), &Options::default(), None, &ours, &mut |record| records.push(record))?;
    Ok(records)
}

fn entries(file: &str) -> Vec<Entry> {
    let entry = |record| match record {
        Record::Entry(entry) => Some(entry),
        Record::Bad { line, cause } => panic!("line {line}: {cause}\n{file}"),
        _ => None,
    };
    let records = records(file).unwrap_or_else(|error| panic!("{error}\n{file}"));
    records.into_iter().filter_map(entry).collect()
}

fn closing_balance(file: &str) -> Option<String> {
    records(file).unwrap().into_iter().find_map(|record| match record {
        Record::Balance(balance) => {
            Some(format!("{} {}", balance.day, balance.millionths / 10_000))
        }
        _ => None,
    })
}

#[test]
fn an_export_gives_each_part_of_its_entries() {
    let file = "Statement for,Obol Ltd\n\n\
        Value date,Booking date,Account,Transaction ID,Payer,Type,Description,Amount\n\
        12/01/2030,13/01/2030,DE89370400440532013000,A1,Ann,Transfer,first,20.00\n\
        ,,,,,,line two,\n\
        14/01/2030,14/01/2030,DE89370400440532013000,NONREF,Ann,Chargeback,again,-5 EUR\n\
        Total,,,,,,,15.00\n";
    let [paid, taken] = entries(file).try_into().unwrap();
    assert_eq!(paid.day, "2030-01-13".parse().ok());
    assert_eq!((paid.id.as_deref(), paid.party.as_deref()), (Some("A1"), Some("Ann")));
    assert_eq!(paid.text, "Transfer first line two");
    assert!(taken.is_reversal && taken.direction == Direction::Out);
    assert_eq!((taken.id, taken.currency.as_str()), (None, "EUR"));
}

#[test]
fn a_date_with_dots_has_its_day_first_unless_the_column_shows_otherwise() {
    let first_day =
        |rows: &str| entries(&format!("Date;Amount\n{rows}"))[0].day.unwrap().to_string();
    assert_eq!(first_day("02.01.2030;5"), "2030-01-02");
    assert_eq!(first_day("02.01.2030;5\n02.13.2030;5"), "2030-02-01");
    assert!(records("Date;Amount\n02/01/2030;5").is_err());
}

#[test]
fn a_balance_is_given_only_where_it_is_plainly_the_last() {
    let rows = ["2030-01-02,5,105", "2030-01-03,-7,98", "2030-01-03,1,99"];
    let balance = |order: &[usize]| {
        let rows: Vec<_> = order.iter().map(|at| rows[*at]).collect();
        closing_balance(&format!("Date,Amount,Balance\n{}", rows.join("\n")))
    };
    assert_eq!(balance(&[0, 1, 2]).unwrap(), "2030-01-03 9900");
    assert_eq!(balance(&[2, 1, 0]).unwrap(), "2030-01-03 9900");
    assert_eq!(balance(&[0, 2, 1]), None);
    let overdrawn = "Date,Text,Amount,D/C\n2030-01-02,a,5,C\n2030-01-31,Closing balance,3,D";
    assert_eq!(closing_balance(overdrawn).unwrap(), "2030-01-31 -300");
    assert_eq!(entries(overdrawn).len(), 1);
}

/// A way to show direction: its headings, its cells for money in and out, and whether it is known.
const DIRECTIONS: [(&str, &str, &str, bool); 9] = [
    ("Amount", "{}", "-{}", true),
    ("Paid in;Paid out", "{};", ";{}", true),
    ("Amount;Debit;Credit", "{};;{}", "{};{};", true),
    ("Betrag;Kz", "{};H", "{};S", true),
    ("Bedrag;Af Bij", "{};Bij", "{};Af", true),
    ("Amount;Suunta", "{};Pano", "{};Otto", false),
    ("Amount;Flag", "{};1", "{};0", false),
    ("Amount;Mark", "{};", "{};x", false),
    ("Amount;Menot;Tulot", "{};;{}", "{};{};", false),
];

/// The same for whether the money moved.
const STATES: [(&str, &str, &str, bool); 5] = [
    ("State", "COMPLETED", "REVERTED", true),
    ("Info", "Umsatz gebucht", "Umsatz vorgemerkt", true),
    ("Status", "", "Pending", true),
    ("Tila", "Kirjattu", "Hylätty", false),
    ("Cancelled", "no", "yes", false),
];

#[test]
fn money_in_is_read_exactly_or_the_file_is_refused() {
    let mut random = fastrand::Rng::with_seed(23);
    let mut refused = 0;
    for _ in 0..400 {
        let (ways, way_in, way_out, knows_way) = random.choice(DIRECTIONS).unwrap();
        let (state, moved, stayed, knows_state) = random.choice(STATES).unwrap();
        let mut file = format!("Date;Account;Reference;{ways};{state};Unit\n");
        let mut expected = Vec::new();
        for number in 0..random.usize(1..20) {
            // A column that has one value throughout cannot show that the value is the wrong one.
            let is_in = number == 0 || random.bool();
            let has_moved = number == 0 || random.bool();
            let currency = random.choice(["USD", "USD", "JPY"]).unwrap();
            let amount = format!("{},{:02}", random.u32(1..5000), random.u32(..100));
            let cells = if is_in { way_in } else { way_out }.replace("{}", &amount);
            let state = if has_moved { moved } else { stayed };
            writeln!(file, "2030-01-02;alice;T{number};{cells};{state};{currency}").unwrap();
            if is_in && has_moved {
                let amount: Money = amount.replace(',', ".").parse().unwrap();
                expected.push(format!("{amount} {currency}"));
            }
        }
        if !(knows_way && knows_state) && records(&file).is_err() {
            refused += 1;
            continue;
        }
        let read = entries(&file).into_iter().filter(|entry| entry.direction == Direction::In);
        let read: Vec<_> = read.map(|it| format!("{} {}", it.amount, it.currency)).collect();
        assert_eq!(read, expected, "{file}");
    }
    assert!((100..300).contains(&refused), "{refused}");
}

#[test]
fn noise_never_panics_or_gives_an_entry_of_nothing() {
    let mut random = fastrand::Rng::with_seed(24);
    let cells = "|-|0|5|-1,5|(2)|9 CR|€|JPY|é.|2030-01-02|1/2/30|D|Total|Pending|999999999999";
    let cells: Vec<_> = cells.split('|').collect();
    let headings = ["Amount;Date;Debit;Balance", "Date;Credit;;State", "Amount;Ref;Currency;x"];
    let mut entries = 0;
    for _ in 0..600 {
        let mut file = random.choice(headings).unwrap().to_owned();
        for _ in 0..random.usize(1..4) {
            let row = (0..random.usize(1..6)).map(|_| cells[random.usize(..cells.len())]);
            file += &format!("\n{}", Vec::from_iter(row).join(";"));
        }
        for record in records(&file).unwrap_or_default() {
            if let Record::Entry(entry) = record {
                assert!(!entry.amount.is_zero(), "{file}");
                entries += 1;
            }
        }
    }
    assert!(entries > 0);
}
