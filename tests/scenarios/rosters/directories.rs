//! Rosters in LDIF.

use super::{import, listed, registry};

const DIRECTORY: &str = "version: 1\n\n\
    dn: dc=example,dc=org\nobjectClass: organization\nmail: office@example.org\n\n\
    dn: uid=ada,dc=example,dc=org\nobjectClass: inetOrgPerson\nuid: ada\nmail: ada@exam\n ple.org\n\
    ou:: R8OpbmllIGNpdmls\neduPersonAffiliation: student\nuserPassword: hunter2\n\
    employeeType: pilot\nemployeeType: intern\ncreateTimestamp: 20200101120000Z\n\
    pwdEndTime: 20600630235959Z\n\n\
    dn: uid=bo,dc=example,dc=org\nmail: bo@example.org\nmemberOf: cn=Choir,dc=example,dc=org\n\
    nsAccountLock: TRUE\n\n\
    dn: uid=cy,dc=example,dc=org\nmail: cy@example.org\n\n\
    dn: cn=Choir,dc=example,dc=org\nobjectClass: posixGroup\nmemberUid: ada\n";

#[tokio::test]
async fn a_directory_gives_its_people_in_force_with_their_groups() {
    let town = registry().await;
    assert_eq!(
        import(&town, DIRECTORY, "").ok().text(),
        "2 added, 0 changed, 0 unchanged, 0 removed, 1 left out as disabled, \
         1 left out for want of an address or a group\n"
    );
    assert_eq!(
        listed(&town),
        "ada@example.org  choir  until 2060-06-30\nada@example.org  student  until 2060-06-30\n"
    );
    let windows = format!("\u{feff}{}", DIRECTORY.replace('\n', "\r\n"));
    let windows = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
    import(&town, windows, "--replace --where group=choir --claim-column ou").ok();
    assert_eq!(listed(&town), "ada@example.org  choir  until 2060-06-30  ou=Génie civil\n");
    import(&town, DIRECTORY, "--replace --group member --where-not employeeType=intern").ok();
    assert_eq!(listed(&town), "cy@example.org  member\n");
    import(&town, DIRECTORY, "--replace --column group=employeeType --where employeeType=pilot")
        .ok();
    assert_eq!(listed(&town), "ada@example.org  pilot  until 2060-06-30\n");
}

#[tokio::test]
async fn a_password_cannot_be_chosen_and_an_unknown_state_is_asked_about() {
    let town = registry().await;
    import(&town, DIRECTORY, "--column group=userPassword").exits(1, "that can be read");
    import(&town, DIRECTORY, "--claim-column userPassword").exits(1, "no column of claims");
    let file = DIRECTORY.replace("uid: ada", "uid: ada\nzimbraAccountStatus: closed");
    import(&town, file, "").exits(1, "--where-not \"zimbraAccountStatus\"=VALUE");
    let file = DIRECTORY.replace("uid: ada", "uid: ada\nloginExpirationTime: 20200630000000Z");
    import(&town, &file, "").exits(1, "--column until=\"loginExpirationTime\"");
    assert_eq!(listed(&town), "");
    import(&town, &file, "--column until=loginExpirationTime --where group=choir").ok();
    assert_eq!(listed(&town), "ada@example.org  choir  until 2020-06-30\n");
}
