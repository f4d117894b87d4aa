//! What a column holds, learnt one cell at a time and in bounded memory.
//!
//! A heading can be in any language, but dates, markers and password hashes look alike in all.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::dates::readings;

/// A column with more different values than this holds no marker or state.
const MAX_STATES: usize = 12;

/// No date or state is longer.
const MAX_SHORT_BYTES: usize = 64;

const YES: &str = "true t yes y 1 -1 on x ✓ ✔ ja j wahr waar oui vrai sí si sì verdadero vero sim \
    verdadeiro tak prawda ano igen kyllä sant evet da да так истина ναι כן نعم हाँ はい 是 예 có ya";
const NO: &str = "false f no n 0 off ✗ ✘ nein falsch nee onwaar non faux falso não nao nie fałsz ne \
    nem ei nej falskt hayır nu нет ні ложь όχι לא لا नहीं いいえ 否 아니요 아니오 không tidak";

/// How crypt(3), PHP, Django, LDAP and PEM begin a stored password or key, in lower case.
const HASH_STARTS: &str = "$1$ $2a$ $2b$ $2x$ $2y$ $5$ $6$ $7$ $y$ $p$ $h$ $s$ $wp$ $apr1$ $argon2 \
    $scrypt $pbkdf2 pbkdf2_ pbkdf2: argon2$ bcrypt$ bcrypt_ scrypt: {sha {ssha {md5} {smd5} {crypt} \
    {pbkdf2 {argon2}";

/// A summary of the cells of one column.
#[derive(Clone, Debug, Default)]
pub(crate) struct Contents {
    filled: u64,
    has_blanks: bool,
    /// In lower case. It is emptied once `is_varied` is set.
    values: BTreeSet<String>,
    is_varied: bool,
    with_digits: u64,
    written_dates: u64,
    numeric_dates: u64,
    latest: Option<Date>,
    has_hashes: bool,
    tokens: u64,
}

impl Contents {
    pub(crate) fn observe(&mut self, cell: &str) {
        if cell.is_empty() {
            self.has_blanks = true;
            return;
        }
        self.filled += 1;
        self.has_hashes |= is_hash(cell);
        self.tokens += u64::from(is_token(cell) || is_password(cell));
        if !self.is_varied {
            self.values.insert(cell.to_lowercase());
            if self.values.len() > MAX_STATES || cell.len() > MAX_SHORT_BYTES {
                self.is_varied = true;
                self.values.clear();
            }
        }
        if cell.contains(char::is_numeric) {
            self.with_digits += 1;
            if cell.len() <= MAX_SHORT_BYTES {
                self.observe_date(cell);
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.filled == 0
    }

    pub(crate) fn has_blanks(&self) -> bool {
        self.has_blanks
    }

    pub(crate) fn has_digits(&self) -> bool {
        self.with_digits > 0
    }

    /// The different values in lower case, if they are few and short.
    pub(crate) fn states(&self) -> Option<&BTreeSet<String>> {
        (!self.is_varied).then_some(&self.values)
    }

    /// Whether it says yes or no. One letter or digit throughout is more likely a code.
    pub(crate) fn is_marker(&self) -> bool {
        let says_enough = |value: &String| {
            value.chars().count() > 1
                || !value.is_ascii()
                || self.values.len() > 1
                || self.has_blanks && yes_or_no(value) == Some(true)
        };
        self.values.iter().all(|value| yes_or_no(value).is_some())
            && self.values.iter().any(says_enough)
    }

    /// Whether it holds dates that nobody would take for numbers. Words such as "never" may be
    /// among them.
    pub(crate) fn has_written_dates(&self) -> bool {
        self.written_dates > 0 && (self.written_dates + self.numeric_dates) * 2 >= self.with_digits
    }

    /// Whether every number in it could be a day of these decades, as a program counts them.
    pub(crate) fn has_numeric_dates(&self) -> bool {
        self.latest.is_some() && self.numeric_dates == self.with_digits
    }

    /// Whether some date is after `day`, in any order of day and month.
    pub(crate) fn reaches_past(&self, day: Date) -> bool {
        self.latest.is_some_and(|latest| latest > day)
    }

    /// Whether any cell is certainly a stored password or a private key.
    pub(crate) fn has_hashes(&self) -> bool {
        self.has_hashes
    }

    /// Whether most cells look like passwords or random tokens.
    pub(crate) fn has_tokens(&self) -> bool {
        self.tokens > 0 && self.tokens * 2 >= self.filled
    }

    fn observe_date(&mut self, cell: &str) {
        let is_number = cell.replacen(['.', ','], "", 1).bytes().all(|byte| byte.is_ascii_digit());
        let read = readings(cell, false).into_iter().flatten().max();
        let day = if is_number {
            let day = read.or_else(|| unix_day(cell));
            let day = day.filter(|day| (2010..=2045).contains(&day.year()));
            // Programs write 0 for no date.
            self.numeric_dates += u64::from(day.is_some() || cell == "0");
            day
        } else {
            let day = read.or_else(|| end_of_year_in(cell));
            self.written_dates += u64::from(day.is_some() || cell.starts_with("0000-00-00"));
            day
        };
        self.latest = self.latest.max(day);
    }
}

/// What a marker in lower case says.
pub(crate) fn yes_or_no(value: &str) -> Option<bool> {
    let is_among = |words: &str| words.split_whitespace().any(|word| word == value);
    (is_among(YES) || is_among(NO)).then(|| is_among(YES))
}

fn unix_day(number: &str) -> Option<Date> {
    let moment = match number.len() {
        10 => Timestamp::from_second(number.parse().ok()?),
        13 => Timestamp::from_millisecond(number.parse().ok()?),
        _ => return None,
    };
    Some(TimeZone::UTC.to_datetime(moment.ok()?).date())
}

/// For a date that has no day, or whose month is in a language that is not known.
fn end_of_year_in(cell: &str) -> Option<Date> {
    let is_up_to =
        |text: &str, most| text.len() <= 2 && text.parse().is_ok_and(|it: u8| it <= most);
    let is_word = |text: &str| !text.contains(char::is_numeric);
    let parts = Vec::from_iter(cell.split([' ', '-', '/', '.', ',']).filter(|it| !it.is_empty()));
    let year = match parts[..] {
        [month, year] | [year, month] if month.len() == 2 && is_up_to(month, 12) => year,
        [day, month, year, ..] | [year, month, day, ..] if is_up_to(day, 31) && is_word(month) => {
            year
        }
        [day, "de", month, "de", year] if is_up_to(day, 31) && is_word(month) => year,
        _ => return None,
    };
    Date::new(year.parse().ok().filter(|year| (1990..=2099).contains(year))?, 12, 31).ok()
}

fn is_hash(cell: &str) -> bool {
    let begins =
        |start: &str| cell.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start));
    cell.len() >= 20
        && (cell.contains(['$', '{']) && HASH_STARTS.split_whitespace().any(begins)
            || cell.contains("PRIVATE KEY-----"))
}

/// A long run of hexadecimal or base64. A UUID, which only names something, is neither.
fn is_token(cell: &str) -> bool {
    let has = |kind: fn(&u8) -> bool| cell.as_bytes().iter().any(kind);
    let is_hex = |run: &str| run.len() >= 32 && run.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_mixed = || has(u8::is_ascii_lowercase) && has(u8::is_ascii_uppercase);
    let mut runs = cell.split(['-', '_', '.', '/', '+', '=']);
    cell.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./+=".contains(&byte))
        && has(u8::is_ascii_digit)
        && runs.any(|run| is_hex(run) || run.len() >= 20 && is_mixed())
}

/// What password rules ask for: both cases, a digit and a symbol.
fn is_password(cell: &str) -> bool {
    let has = |kind: fn(&u8) -> bool| cell.as_bytes().iter().any(kind);
    let is_address = cell.contains("://") || cell.contains('@') && cell.contains('.');
    (8..=64).contains(&cell.len())
        && cell.contains(['!', '#', '$', '%', '&', '*', '?', '@', '^'])
        && !cell.contains(' ')
        && !is_address
        && has(u8::is_ascii_digit)
        && has(u8::is_ascii_lowercase)
        && has(u8::is_ascii_uppercase)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(cells: &str) -> Contents {
        let mut contents = Contents::default();
        cells.split('|').for_each(|cell| contents.observe(cell));
        contents
    }

    #[test]
    fn dates_are_told_from_numbers() {
        for cells in ["2030-06-30|never|never", "30 июня 2030", "06/2030", "6/30/2030 1:25:31 PM"]
        {
            assert!(of(cells).has_written_dates(), "{cells}");
        }
        for cells in ["47664|0", "20300630", "1909000000"] {
            assert!(of(cells).has_numeric_dates(), "{cells}");
        }
        for cells in ["2027", "2024-25", "47664|10115", "0", "10.0.0.1", "12 High Street"] {
            assert!(!of(cells).has_written_dates() && !of(cells).has_numeric_dates(), "{cells}");
        }
    }

    #[test]
    fn markers_are_told_from_codes() {
        for cells in ["TRUE|false", "да|нет", "x|", "0|1", "igen"] {
            assert!(of(cells).is_marker(), "{cells}");
        }
        for cells in ["1|2", "1|1", "F|M", "F|", "NO|SE", ""] {
            assert!(!of(cells).is_marker(), "{cells}");
        }
    }

    #[test]
    fn secrets_are_told_from_identifiers() {
        assert!(of("|none|$2y$10$abcdefghijklmnopqrstuv").has_hashes());
        for cells in ["00112233445566778899aabbccddeeff", "Winter#2030"] {
            assert!(of(cells).has_tokens(), "{cells}");
        }
        for cells in ["7cc0c81b-f2a2-489a-8243-eda96da4214d", "Ada99@example.org", "Room-101a"] {
            assert!(!of(cells).has_tokens() && !of(cells).has_hashes(), "{cells}");
        }
    }
}
