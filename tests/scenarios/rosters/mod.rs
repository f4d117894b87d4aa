//! Importing rosters.

mod columns;
mod directories;
mod exports;
mod scripts;

use serde_json::{Value, json};

use crate::town::{Run, Town};

const CLEAN: &str = "member,group,until,accounts,department\n\
    alice@example.org,student,2060-06-30,,Génie civil\n\
    bob@example.org,visiting staff,2060-02-01,grant-7 grant-8,\n";

/// An issuer that is configured but not running.
async fn registry() -> Town {
    let town = Town::empty().await;
    town.configure("uni", "issuer", "[issuer]");
    town
}

fn import(town: &Town, file: impl AsRef<[u8]>, flags: &str) -> Run {
    town.write("roster.csv", file);
    town.run(&format!("issuer import uni.toml roster.csv {flags}"))
}

fn roster(town: &Town) -> Value {
    town.run("issuer list uni.toml --json").ok().json()
}

/// The roster as the command prints it, one entry to a line.
fn listed(town: &Town) -> String {
    town.run("issuer list uni.toml").ok().text()
}

fn students(count: usize) -> String {
    let rows = (0..count).map(|number| format!("s{number}@example.org,student\n"));
    format!("member,group\n{}", String::from_iter(rows))
}

#[tokio::test]
async fn a_roster_reads_the_same_however_it_was_saved() {
    let town = registry().await;
    let expected = json!([
        {"member": "alice@example.org", "group": "student", "until": "2060-06-30",
         "accounts": [], "claims": {"department": "Génie civil"}},
        {"member": "bob@example.org", "group": "visiting staff", "until": "2060-02-01",
         "accounts": ["grant-7", "grant-8"], "claims": {}},
    ]);
    assert_eq!(
        import(&town, CLEAN, "").ok().text(),
        "2 added, 0 changed, 0 unchanged, 0 removed; claims: department\n"
    );
    assert_eq!(roster(&town), expected);

    let untidy = "sep=;\r\nSpring roster;;;;;;\r\n;;;;;;\r\n Group ;MEMBER;Until;Accounts;Department;;\r\n\
        Visiting\u{a0}Staff;\u{a0}Bob@Example.org ;01.02.2060;\"grant-8; GRANT-7\";;;\r\n\r\n\
        STUDENT;alice@example.org;30-Jun-60;;\"Génie\r\ncivil\";;\r\n\
        student;alice@example.org;30.06.2060;;Génie civil\r\n";
    let utf16 = format!("\u{feff}{}", CLEAN.replace(',', "\t").replace("2060-06-30", "58622"));
    let files = [
        format!("\u{feff}{CLEAN}").into_bytes(),
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        untidy.chars().map(|latin| latin as u8).collect(),
    ];
    for file in files {
        assert_eq!(import(&town, file, "--replace --json").ok().json()["unchanged"], 2);
        assert_eq!(roster(&town), expected);
    }
}

#[tokio::test]
async fn a_code_page_is_assumed_aloud_or_named() {
    let town = registry().await;
    let file = b"member,group,city\na@example.org,staff,\xa3\xf3d\x9f\n";
    import(&town, file, "").exits(0, "read as Windows-1252");
    assert_eq!(import(&town, file, "--encoding windows-1250").ok().stderr, "");
    assert_eq!(roster(&town)[0]["claims"]["city"], "Łódź");
    import(&town, file, "--encoding klingon").exits(2, "is not an encoding");
}

#[tokio::test]
async fn day_and_month_are_never_swapped_in_silence() {
    let town = registry().await;
    let file = "member,group,until\na@example.org,staff,01/02/2060\n";
    import(&town, file, "").exits(1, "--date-order dmy for 2060-02-01");
    import(&town, file, "--date-order mdy").ok();
    assert_eq!(roster(&town)[0]["until"], "2060-01-02");
    import(&town, format!("{file}b@example.org,staff,30/06/2060\n"), "").ok();
    assert_eq!(roster(&town)[0]["until"], "2060-02-01");
}

#[tokio::test]
async fn bad_rows_are_all_reported_by_line_and_nothing_changes() {
    let town = registry().await;
    import(&town, CLEAN, "").ok();
    let before = roster(&town);
    let file = format!(
        "member,group,until,note\r\ncarol@example.org,staff,,\"two\r\nlines\"\r\n\r\n\
         dave,staff\r\nCarol@example.org,staff,2060-01-01\r\nerin@example.org\r\n\
         frank@example.org,staff,2060-02-30\r\ngina@example.org,staff,,Smith, Gina\r\n\
         hal@example.org,staff,,{}\r\n",
        "x".repeat(1001)
    );
    let run = import(&town, file, "--replace").exits(1, "6 rows are bad, so nothing was imported");
    let causes = [
        "line 5: \"dave\" is not a person's name",
        "line 6: line 2 also puts carol@example.org in \"staff\"",
        "line 7: the group is missing",
        "line 8: \"2060-02-30\" is not a date",
        "line 9: column 5 holds \"Gina\" but has no heading",
        "line 10: \"note\" has more than 1000 characters",
    ];
    let lines: Vec<_> = run.stderr.lines().skip(1).collect();
    assert_eq!(lines.len(), causes.len(), "{lines:?}");
    for (line, cause) in lines.iter().zip(causes) {
        assert!(line.contains(cause), "{line}");
    }
    import(&town, students(200) + &"oops,staff\n".repeat(70), "").exits(1, "and 20 more");
    assert_eq!(roster(&town), before);
}

#[tokio::test]
async fn replace_removes_the_rest_and_a_dry_run_only_counts() {
    let town = registry().await;
    import(&town, students(70), "").ok();
    let before = roster(&town);
    assert_eq!(before.as_array().unwrap().len(), 70);
    let file = "member,group,until\ns0@example.org,student\ns1@example.org,student,2060-06-30\n\
        s1@example.org,staff\ns1@example.org,staff\n";
    let counts = "1 added, 1 changed, 1 unchanged, 68 removed, 1 repeated in the file\n";
    assert_eq!(import(&town, file, "--replace --dry-run").exits(0, "dry run").text(), counts);
    assert_eq!(roster(&town), before);
    assert_eq!(import(&town, file, "--replace").ok().text(), counts);
    assert_eq!(
        town.run("issuer list uni.toml").ok().text(),
        "s0@example.org  student\ns1@example.org  staff\ns1@example.org  student  until 2060-06-30\n"
    );
    import(&town, CLEAN, "").ok();
    assert_eq!(roster(&town).as_array().unwrap().len(), 5);
}

#[tokio::test]
async fn an_empty_or_oversized_file_cannot_empty_the_roster() {
    let town = registry().await;
    import(&town, CLEAN, "").ok();
    import(&town, "", "--replace").exits(1, "roster.csv: it is empty");
    import(&town, "member,group\n,\n", "--replace").exits(1, "would empty the roster");
    import(&town, CLEAN, "--replace --max-bytes 20").exits(1, "limit of 20 bytes");
    std::fs::File::create(town.path("huge.csv")).unwrap().set_len((1 << 30) + 1).unwrap();
    town.run("issuer import uni.toml huge.csv --replace")
        .exits(1, "1073741824 bytes (--max-bytes)");
    assert_eq!(roster(&town).as_array().unwrap().len(), 2);
}

#[tokio::test]
#[cfg_attr(windows, ignore = "it needs /dev/stdin")]
async fn a_roster_can_come_through_a_pipe() {
    let town = registry().await;
    let (output, mut input) = std::io::pipe().unwrap();
    std::io::Write::write_all(&mut input, CLEAN.as_bytes()).unwrap();
    drop(input);
    Run::of(town.command("nobody", "issuer import uni.toml /dev/stdin").stdin(output)).ok();
    assert_eq!(roster(&town).as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn the_daemon_issues_while_an_import_waits_and_a_killed_import_leaves_nothing() {
    let town = Town::new().await;
    import(&town, CLEAN, "").ok();
    let before = roster(&town);
    town.associate("alice", "uni", "student");

    // The lock that an import holds while it commits. Checking a file does not need it.
    let mut database = town.database("uni.db").await;
    let lock = sqlx::Connection::begin_with(&mut database, "BEGIN IMMEDIATE").await.unwrap();
    import(&town, students(500), "--replace --dry-run").ok();
    let mut waiting = town.spawn("import", "nobody", "issuer import uni.toml roster.csv --replace");
    assert_eq!(town.buy("alice", "/papers/a.pdf"), "0.30");
    assert!(waiting.is_running(), "{}", town.log("import"));
    drop(waiting);
    assert_eq!(roster(&town), before);

    let waiting = town.spawn("import", "nobody", "issuer import uni.toml roster.csv --replace");
    lock.rollback().await.unwrap();
    assert_eq!(waiting.wait().await, Some(0));
    assert_eq!(roster(&town).as_array().unwrap().len(), 500);
}

#[tokio::test]
#[cfg_attr(windows, ignore = "it needs sh")]
async fn the_issuers_guide_works() {
    let printed = Town::empty().await.follow_guide("issuer.md").await;
    assert!(printed.contains("3 added, 0 changed, 0 unchanged, 0 removed"), "{printed}");
    assert!(printed.contains("0 added, 0 changed, 3 unchanged, 1 removed"), "{printed}");
    assert!(printed.contains("alice@example.org  student  until 2030-06-30"), "{printed}");
}
