//! Files as other programs export them.

use serde_json::json;

use super::{import, listed, registry, roster};

#[tokio::test]
async fn exports_are_read_unedited_and_only_people_in_force_are_members() {
    let google = "First Name [Required],Email Address [Required],Password [Required],\
        Password Hash Function [UPLOAD ONLY],Org Unit Path [Required],Status [READ ONLY],\
        Last Sign In [READ ONLY],2sv Enrolled [READ ONLY],Change Password at Next Sign-In,New Status [UPLOAD ONLY]\n\
        Ada,ada@example.org,hunter2,,/,Active,2024/01/31 07:55:13,True,False,\n\
        Bo,bo@example.org,****,,/,Suspended,Never logged in,False,False,\n";
    let entra = "userPrincipalName,id,userType,accountEnabled,state,directorySynced,createdDateTime\n\
        ada@example.org,7cc0c81b-f2a2-489a-8243-eda96da4214d,Member,True,WA,Yes,8/19/2021 1:25:31 PM\n\
        bo@example.org,8cc0c81b-f2a2-489a-8243-eda96da4214d,Member,False,CA,,8/19/2021 1:25:31 PM\n";
    let one_roster = "sourcedId,status,dateLastModified,enabledUser,role,email,grades,password\n\
        u1,,,true,student,ada@example.org,09,hunter2\nu2,tobedeleted,2020-01-01,true,student,,,\n\
        u3,,,false,student,bo@example.org,,\n";
    let moodle = "username,password,email,cohort1,suspended,deleted\n\
        ada,hunter2,ada@example.org,student,0,0\nbo,,bo@example.org,student,1,0\n";
    let mailchimp = "Email Address,MEMBER_RATING,OPTIN_TIME,CONFIRM_TIME,GMTOFF,CC,LAST_CHANGED,LEID,EUID\n\
        ada@example.org,2,2015-03-16 14:40:47,2015-03-16 14:40:47,1,DE,2015-03-16 14:40:47,90498395,810826c56e\n";
    let wordpress = "id,email,membership,joined,expires,Hasło\n\
        1,ada@example.org,Student,\"May 6, 2020\",Never,hunter2\n";
    for (file, flags) in [
        (google, "--column member=EmailAddress --group student"),
        (entra, "--column member=userPrincipalName --group student"),
        (one_roster, "--column member=email --column group=role"),
        (moodle, "--column member=email --column group=cohort1"),
        (mailchimp, "--column member=EmailAddress --group student"),
        (wordpress, "--column member=email --column group=membership --column until=expires"),
    ] {
        let town = registry().await;
        import(&town, file, flags).ok();
        assert!(!listed(&town).contains("hunter2"), "{file}");
        import(&town, file, &format!("{flags} --only-named-claims")).ok();
        assert_eq!(listed(&town), "ada@example.org  student\n", "{file}");
    }
}

#[tokio::test]
async fn a_disabled_account_loses_the_entry_that_it_had() {
    let town = registry().await;
    let file = "member,group,status\nada@example.org,staff,active\nbo@example.org,staff,active\n";
    import(&town, file, "").ok();
    let file = "member,group,status\nada@example.org,staff,expired\nada@example.org,staff,active\n\
        bo@example.org,staff,Suspended\n";
    let counts =
        "0 added, 0 changed, 1 unchanged, 1 removed, 2 left out as disabled; claims: status\n";
    assert_eq!(import(&town, file, "--dry-run").ok().text(), counts);
    assert_eq!(import(&town, file, "").ok().text(), counts);
    assert_eq!(listed(&town), "ada@example.org  staff  status=active\n");
    import(&town, file, "--where status=suspended --replace").ok();
    assert_eq!(listed(&town), "bo@example.org  staff  status=Suspended\n");
    import(&town, file, "--group alum").exits(1, "leave out --group");
}

#[tokio::test]
async fn columns_in_an_unknown_language_stop_the_import_until_they_are_explained() {
    let town = registry().await;
    let file = "member,group,Lejárat,Felfüggesztve,Kezdés\nada@example.org,staff,2060.06.30.,nem,2020-01-01\n\
        bo@example.org,staff,,igen,\ncy@example.org,staff,,nem,2060-01-01\n";
    import(&town, file, "")
        .exits(1, "--column until=\"Lejárat\"")
        .exits(1, "it holds \"igen\", \"nem\"\n  choose the members with --where");
    let flags = "--column until=Lejárat --where-not Felfüggesztve=igen --only-named-claims";
    import(&town, file, flags).exits(1, "--start-column \"Kezdés\"");
    assert_eq!(roster(&town), json!([]));
    let run = import(&town, file, &format!("{flags} --start-column Kezdés --json"));
    assert_eq!(run.ok().json()["not_begun"], 1);
    assert_eq!(listed(&town), "ada@example.org  staff  until 2060-06-30\n");
}

#[tokio::test]
async fn neither_a_missing_header_nor_half_a_filter_hides_who_has_left() {
    let town = registry().await;
    let rows = "ada@example.org,staff,active\nbo@example.org,staff,cancelled\ncy@example.org,staff,pending\n";
    let numbered = "--column member=#1 --column group=#2";
    import(&town, rows, numbered).exits(1, "--where \"#3\"=VALUE");
    import(&town, rows, &format!("{numbered} --where-not #3=cancelled")).exits(1, "\"pending\"");
    import(&town, rows, &format!("{numbered} --where #3=active")).ok();
    assert_eq!(listed(&town), "ada@example.org  staff\n");
}

#[tokio::test]
async fn a_secret_is_neither_stored_nor_shown() {
    let town = registry().await;
    let file = "member,group,salaus\nada@example.org,staff,$2y$10$hunter2hunter2hunter2\n";
    assert!(import(&town, file, "").ok().text().ends_with("; secrets, not stored: salaus\n"));
    let slipped = "name,member,group,password\nLee, Ada,ada@example.org,staff,hunter2\n";
    let token = "member,group,avain\nada@example.org,staff,hunter2Hunter2hunter2Hunter2\n";
    for run in [
        import(&town, file, "--claim-column salaus").exits(1, "never stored"),
        import(&town, slipped, "").exits(1, "it may hold a secret"),
        import(&town, "member,group,until,password\na@example.org,staff,hunter2\n", "")
            .exits(1, "it may hold a secret"),
        import(&town, slipped, "--column group=password").exits(1, "never stored"),
        import(&town, token, "").exits(1, "may hold secrets"),
    ] {
        assert!(!run.stderr.contains("hunter2"), "{}", run.stderr);
    }
    assert!(!town.stores("uni.db", b"hunter2"));
}
