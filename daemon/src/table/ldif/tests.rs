use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::count_ldif_rows;
use super::directory::{Directory, Sources};
use super::entries::{Attribute, Entries};

const PEOPLE: &str = "version: 1\n# A comment\n that is folded\n\n\
    dn: cn=Lee\\, Ada,dc=x\nmail: ada@exam\n ple.org\nuserPassword: hunter2\nshadowExpire: 22096\n\n\
    dn: uid=bo,dc=x\nuid: bo\nmail: bo@example.org\nuserAccountControl: 514\n\
    accountExpires: 135535572000000000\njpegPhoto:< file:///photo.jpg\n\n\
    dn: cn=Lab,dc=x\nmail: lab@example.org\nmember: CN=lee\\2C ada, DC=x\nmember: cn=all,dc=x\n\n\
    dn: cn=all,dc=x\nmember: cn=lab,dc=x\n\n\
    dn: cn=unix,dc=x\nmemberUid: bo\n\nsearch: 2\nresult: 0 Success\n";

fn rows(text: &str) -> Vec<Vec<String>> {
    let directory = Directory::survey(text.as_bytes(), Sources::default()).unwrap();
    directory.rows(text.as_bytes()).map(|row| row.unwrap().cells).collect()
}

#[test]
fn people_get_their_groups_ends_and_locks() {
    let rows = rows(PEOPLE);
    assert!(!rows.concat().concat().contains("hunter2"));
    assert_eq!(
        Vec::from_iter(rows.iter().map(|cells| cells[..4].join(","))),
        [
            "ada@example.org,all,2030-06-30,",
            "ada@example.org,lab,2030-06-30,",
            "bo@example.org,unix,2030-06-30,true"
        ]
    );
}

#[test]
fn what_would_be_misread_is_refused_without_being_quoted() {
    let long = format!("dn: a=b\nc: {}", "x".repeat(4 << 20));
    for (text, cause) in [
        ("dn: a=b\nmail:< file:///hunter2", "mail is a URL"),
        ("dn: a=b\nhunter2", "line 2 is not"),
        ("dn: a=b\nc:: hunter2!", "not base64"),
        ("dn: a=b\nchangetype: modify\ndelete: mail\n-", "is a change"),
        ("dn: a=b\nmail: a@b\ndn: a=c\nnsAccountLock: true", "no empty line"),
        ("dn: a=b\nnsAccountLock: hunter2", "cannot be read"),
        ("dn: a=b\nmember;range=0-1499: a=c", "only a part"),
        ("dn: a=b\n\nsearch: 2\nresult: 4 Size limit exceeded", "entries are missing"),
        (&long, "longer than 4 MiB"),
    ] {
        let message = count_ldif_rows(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
    }
}

#[test]
fn an_entry_reads_the_same_however_it_is_folded_and_encoded() {
    let mut random = fastrand::Rng::with_seed(2849);
    let letters = Vec::from_iter("ab=,:<# é学\n".chars());
    for _ in 0..500 {
        let end = ["\n", "\r\n", "\r"][random.usize(..3)];
        let mut file = Vec::new();
        let mut expected = Vec::new();
        for name in ["dn", "cn", "cn", "mail"] {
            let middle = (0..random.usize(..20)).map(|_| letters[random.usize(..letters.len())]);
            let text = format!("a{}z", String::from_iter(middle));
            let line = if text.contains('\n') || random.bool() {
                format!("{name}:: {}", STANDARD.encode(&text))
            } else {
                format!("{name}:{}{text}", " ".repeat(random.usize(..3)))
            };
            for line in ["# mail: nobody".to_owned(), line] {
                let parts = Vec::from_iter(line.as_bytes().chunks(random.usize(1..30)));
                file.extend(parts.join(format!("{end} ").as_bytes()));
                file.extend(end.bytes());
            }
            expected.push(Attribute { name: name.into(), text: Some(text) });
        }
        let mut entries = Entries::new(&file[..]);
        assert_eq!(entries.next_entry().unwrap().unwrap().attributes, expected);
        assert_eq!(entries.next_entry().unwrap(), None);
    }
}

#[test]
fn a_damaged_file_is_read_or_refused_by_line() {
    let mut random = fastrand::Rng::with_seed(4514);
    let mut refused = 0;
    for _ in 0..2000 {
        let mut file = Vec::from(PEOPLE);
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..file.len());
            file[at] = random.choice(*b"\n :<\\=,#9-\xff").unwrap();
        }
        if let Err(error) = count_ldif_rows(&file) {
            assert!(error.to_string().starts_with("line "), "{error}");
            refused += 1;
        }
    }
    assert!((1..2000).contains(&refused), "{refused}");
}
