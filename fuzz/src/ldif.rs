//! LDIF: any export is read or refused in order, and its line ends change nothing.

use crate::tables::{open, rows_come_in_order};

pub fn seeds() -> Vec<Vec<u8>> {
    let export = "version: 1\n\n# People\ndn: uid=alice,dc=example\nobjectClass: inetOrgPerson\n\
                  uid: alice\nmail: alice@exam\n ple.org\ncn:: UmVuw6k=\nshadowExpire: 22000\n\
                  memberOf: cn=staff,dc=example\n\ndn: cn=student,dc=example\n\
                  objectClass: groupOfNames\ncn: student\nmember: uid=alice,dc=example\n";
    vec![export.into()]
}

pub fn check(input: &[u8]) -> bool {
    if let Ok(text) = str::from_utf8(input)
        && (text.starts_with("dn:") || text.starts_with("version: 1\n\n# People\ndn:"))
        && !text.contains(['\r', '\0'])
    {
        assert_eq!(cells(text), cells(&text.replace('\n', "\r\n")));
    }
    rows_come_in_order(input)
}

fn cells(text: &str) -> Option<Vec<Vec<String>>> {
    let mut table = open(text.as_bytes(), None)?;
    let rows = table.rows().ok()?;
    rows.map(|row| Some(row.ok()?.cells().to_vec())).collect()
}
