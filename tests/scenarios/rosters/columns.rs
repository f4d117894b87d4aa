//! What the headings of a roster file mean.

use serde_json::json;

use super::{import, registry, roster};

#[tokio::test]
async fn a_file_without_members_or_groups_makes_no_junk() {
    let town = registry().await;
    let file = "Email;Group\na@example.org;staff\n";
    import(&town, file, "").exits(1, "no \"member\" column: line 1 has \"Email\", \"Group\"");
    import(&town, "member,gruop\na@example.org,staff\n", "").exits(1, "no \"group\" column");
    import(&town, "a@example.org,staff\n", "").exits(1, "no \"member\" column");
    import(&town, file, "--column person=Email").exits(1, "--column takes member, group");
    assert_eq!(roster(&town), json!([]));
    import(&town, file, "--column member=email").ok();
    import(&town, "member group\nb@example.org staff\n", "--separator space").ok();
    assert_eq!(roster(&town).as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn a_misspelt_limit_is_refused_and_an_honest_claim_is_not() {
    let town = registry().await;
    let file = |heading: &str| format!("member,group,{heading}\na@example.org,staff,2060-06-30\n");
    for heading in ["untill", "Unitl", "untl", "umtil", "Valid until", "Expires"] {
        import(&town, file(heading), "").exits(1, "looks like \"until\"");
    }
    for heading in ["account", "acounts"] {
        import(&town, file(heading), "").exits(1, "looks like \"accounts\"");
    }
    for heading in ["unit", "amounts", "country", "number", "expires,until"] {
        import(&town, file(heading), "").ok();
    }
    import(&town, file("Expires"), "--claim-column expires").ok();
    assert_eq!(roster(&town)[0]["claims"], json!({"expires": "2060-06-30"}));
    import(&town, file("Expires"), "--column until=Expires").ok();
    assert_eq!(roster(&town)[0]["until"], "2060-06-30");
}

#[tokio::test]
async fn a_column_that_cannot_be_a_claim_can_be_left_out() {
    let town = registry().await;
    let file = "member,group,Pay(€),Room\na@example.org,staff,100,=1+1\n";
    import(&town, file, "").exits(1, "--skip-column");
    import(&town, file, "--skip-column pay").exits(1, "no column of claims named \"pay\"");
    import(&town, file, "--skip-column pay(€)").ok();
    assert_eq!(roster(&town)[0]["claims"], json!({"room": "=1+1"}));
    import(&town, "member,group,room,Room\n", "").exits(1, "two columns are named \"room\"");
    let many = String::from_iter((0..33).map(|number| format!(",c{number}")));
    import(&town, format!("member,group{many}\na@example.org,staff{many}\n"), "")
        .exits(1, "line 2: a membership can have at most 32 claims");
}
