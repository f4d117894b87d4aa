use fastrand::Rng;
use serde_json::{Value, from_value, json};

use super::*;
use crate::fixtures::parse;
use crate::offer::Offer;

const ID_TYPE: &str = "urn:example:id";

fn published(rules: Value, combine: &str) -> Offer {
    let offer: Offer =
        from_value(json!({"path": "/**", "price": "1.00", "combine": combine, "member": rules}))
            .unwrap();
    Offer::from_published(from_value(json!(offer.publish())).unwrap()).unwrap()
}

fn managed(issuer: &str, group: &str, types: Value, claims: Value) -> KnownCard {
    let card = json!({"kind": "managed", "issuer": issuer, "group": group, "types": types, "claims": claims});
    KnownCard { card: from_value(card).unwrap(), credential: None }
}

fn student(claims: Value) -> KnownCard {
    managed("uni.localhost:9", "student", json!([CredentialType::MEMBERSHIP]), claims)
}

fn policies(files: &[Value]) -> Policies {
    Policies(
        files
            .iter()
            .enumerate()
            .map(|(at, file)| (format!("file {at}"), from_value(file.clone()).unwrap()))
            .collect(),
    )
}

/// Each as whether it has a base, its price, and what it lacks.
fn summary(offer: &Offer, cards: &[KnownCard]) -> Vec<String> {
    let line = |it: &Candidate| {
        let base = match (&it.base, it.is_virtual) {
            (None, _) => "new",
            (_, true) => "near",
            (_, false) => "real",
        };
        format!("{base} {} {}{}", it.price, json!(it.missing), json!(it.lacks)).replace('"', "")
    };
    offer.candidates(cards, &[], &Policies::default()).iter().map(line).collect()
}

fn rules() -> Value {
    json!([
        {"group": "student", "issuer": "uni.localhost", "claims": ["year", "school"], "price": "0"},
        {"group": "student", "issuer": "uni.localhost", "type": ID_TYPE, "price": "0.20"},
        {"group": "student", "issuer": "uni.localhost", "claims": ["year"], "price": "0.50"},
        {"self_asserted": true, "where": {"age": {"min": 18}}, "price": "0.90"},
    ])
}

#[test]
fn real_cards_come_first_and_then_only_the_virtual_ones_that_do_better() {
    let offer = published(rules(), "best");
    assert_eq!(
        summary(&offer, &[]),
        ["new 0.20 [][]", "new 0.50 [year][]", "new 0.90 [age][]", "new 0.00 [school,year][]"]
    );
    assert_eq!(
        summary(&offer, &[student(json!(["year"]))]),
        [
            "real 0.50 [][]",
            "near 0.00 [school][]",
            "near 0.20 [][type]",
            "new 0.20 [][]",
            "new 0.00 [school,year][]"
        ]
    );
    assert_eq!(
        summary(&offer, &[student(json!(["year", "school", "born"]))]),
        ["real 0.00 [][]", "real 0.50 [][]"]
    );
    let found = offer.candidates(&[student(json!([]))], &[], &Policies::default());
    assert!(found.iter().filter_map(|it| it.issuer.as_ref()).all(|issuer| issuer.port() == 9));
}

#[test]
fn a_card_whose_value_is_known_to_fail_is_not_offered() {
    let offer = published(json!([rules()[3]]), "best");
    let aged = |age| KnownCard {
        card: from_value(
            json!({"kind": "personal", "label": "me", "claims": {"age": age, "name": "A"}}),
        )
        .unwrap(),
        credential: None,
    };
    assert_eq!(summary(&offer, &[aged("17")]), ["new 0.90 [age][]"]);
    let found = offer.candidates(&[aged("18")], &[], &Policies::default());
    assert_eq!(
        json!(found.iter().map(|it| &it.values).collect::<Vec<_>>()),
        json!([{"age": "18"}])
    );
}

#[test]
fn a_sum_counts_every_rule_that_the_disclosure_meets() {
    let rule = |claims| json!({"group": "student", "issuer": "uni.localhost", "claims": claims, "discount": "0.25"});
    let offer = published(json!([rule(json!([])), rule(json!(["year"]))]), "sum");
    assert_eq!(
        summary(&offer, &[student(json!([]))]),
        ["real 0.75 [][]", "near 0.50 [year][]", "new 0.50 [year][]"]
    );
}

#[test]
fn an_id_outlasts_saving_and_not_a_change_of_policy() {
    let offer = published(json!([rules()[2]]), "best");
    let none = Policies::default();
    let id = offer.candidates(&[], &[], &none).remove(0).id;
    let saved = [student(json!(["year"]))];
    for id in [id.clone(), saved[0].card.id()] {
        assert!(!Candidate::find(offer.candidates(&saved, &[], &none), &id).unwrap().is_virtual);
    }
    let greedier = published(json!([rules()[0]]), "best");
    assert!(Candidate::find(greedier.candidates(&[], &[], &none), &id).is_none());
}

#[test]
fn what_she_names_must_fit_the_rule_and_the_local_policy() {
    let issuers: Vec<_> = (0..5).map(|at| format!("u{at}.example")).collect();
    let offer = published(json!([{"group": "staff*", "issuer": issuers, "price": "0"}]), "best");
    let local = policies(&[json!({"issuers": {"deny": ["u4.example"]}})]);
    let complete = |issuer, group| {
        let mut open = offer.candidates(&[], &[], &local).remove(0);
        assert_eq!(open.lacks, [Lack::Issuer, Lack::Group]);
        open.complete(Some(parse(issuer)), Some(parse(group)), &offer, &local)
            .ok()
            .map(|_| open.is_blocked())
    };
    assert_eq!(complete("u0.example", "staff-it"), Some(false));
    assert_eq!(complete("u4.example", "staff-it"), Some(true));
    assert_eq!([complete("u5.example", "staff"), complete("u0.example", "student")], [None, None]);
}

#[test]
fn an_issuer_or_group_that_is_not_the_cards_is_refused() {
    let rule = json!([{"group": "staff", "issuer": "uni.example", "price": "0"}]);
    let offer = published(rule, "best");
    let none = policies(&[]);
    let complete = |issuer, group| {
        let mut fixed = offer.candidates(&[], &[], &none).remove(0);
        fixed.complete(Some(parse(issuer)), Some(parse(group)), &offer, &none).err()
    };
    assert_eq!(complete("uni.example", "staff"), None);
    assert!(complete("other.example", "staff").unwrap().0.starts_with("this card's issuer is"));
    assert_eq!(complete("uni.example", "dean").unwrap().0, "this card's group is staff, not dean");
}

#[test]
fn a_malformed_policy_is_refused_with_the_query_and_the_cause() {
    let page = json!(published(rules(), "best").publish()[0]);
    assert_eq!(
        page["dcql_query"]["credentials"][2]["claims"],
        json!([{"path": ["group"], "values": ["student"]}, {"path": ["detail", "year"]}])
    );
    let many: Vec<_> = (0..33).map(|at| json!({"path": ["detail", format!("c{at}")]})).collect();
    for (field, value, cause) in [
        ("format", json!("mso_mdoc"), "another format"),
        ("off", json!("1.01"), "more than the price"),
        ("meta", json!({"vct_values": []}), "its types"),
        ("trusted_authorities", json!([]), "whose word"),
        (
            "trusted_authorities",
            json!([{"type": "obol_issuer", "values": ["a b"]}]),
            "a server's URL",
        ),
        ("trusted_authorities", json!([{"type": "obol_ca", "values": ["AAAA"]}]), "certificate"),
        ("claims", json!([{"path": ["sub"]}]), "no credential has"),
        ("claims", json!(many), "at most 32"),
        ("rule", json!(0), "the rest of its rule"),
    ] {
        let mut page = page.clone();
        page["dcql_query"]["credentials"][1][field] = value;
        let error = Offer::from_published(vec![from_value(page).unwrap()]).unwrap_err().0;
        assert!(
            error.starts_with("\"1-0\" is not a valid query") && error.contains(cause),
            "{error}"
        );
    }
}

const CLAIMS: [&str; 4] = ["a", "b", "c", "d"];
const ISSUERS: [&str; 3] = ["x.example", "y.example", "z.other"];
const TYPES: [&str; 3] = ["urn:obol:membership", ID_TYPE, "urn:obol:personal"];

fn some(random: &mut Rng, of: &[&'static str]) -> Vec<&'static str> {
    of.iter().copied().filter(|_| random.u8(..3) == 0).collect()
}

fn at_least_one(random: &mut Rng, of: &[&'static str]) -> BTreeSet<&'static str> {
    some(random, of).into_iter().chain([of[random.usize(..of.len())]]).collect()
}

fn random_policy(random: &mut Rng) -> Value {
    let mut file =
        json!({"conflict": random.choice(["local", "local", "merchant", "ask"]), "issuers": {}});
    let settings = [
        ("max_missing_claims", json!(random.usize(..3))),
        ("required_claims", json!(some(random, &CLAIMS))),
        ("allowed_types", json!(some(random, &TYPES))),
        ("never_disclose", json!(some(random, &CLAIMS))),
    ];
    settings.into_iter().filter(|_| random.u8(..4) == 0).for_each(|(key, value)| file[key] = value);
    for list in some(random, &["allow", "deny", "ask"]) {
        file["issuers"][list] = json!(some(random, &["x.example", "*.example", "z.other"]));
    }
    file
}

/// A second reading of a policy file, on the JSON of both.
fn breaks(file: &Value, candidate: &Value) -> bool {
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let issuer = candidate["issuer"].as_str().map(|url| url.trim_start_matches("https://"));
    let is_in = |name: &str| {
        let covers =
            |it: &Value| issuer.unwrap().ends_with(it.as_str().unwrap().trim_start_matches('*'));
        list(&file["issuers"][name]).iter().any(covers)
    };
    let held = &candidate["base"]["claims"];
    let lacks =
        |claim: &&Value| !list(held).contains(claim) && held.get(claim.as_str().unwrap()).is_none();
    let lacking = |claims| list(claims).iter().filter(lacks).count() as u64;
    let too_far = lacking(&candidate["discloses"])
        > file["max_missing_claims"].as_u64().unwrap_or(9)
        || lacking(&file["required_claims"]) > 0;
    issuer.is_some()
        && (is_in("deny")
            || file["issuers"]["allow"].is_array() && !is_in("allow") && !is_in("ask"))
        || file["allowed_types"].is_array()
            && !list(&file["allowed_types"]).contains(&candidate["type"])
        || list(&candidate["discloses"])
            .iter()
            .any(|claim| list(&file["never_disclose"]).contains(claim))
        || candidate["virtual"] == true && too_far
}

#[test]
fn no_candidate_breaks_a_local_policy_that_wins_and_none_is_blocked_without_one() {
    let mut random = Rng::with_seed(8);
    let mut counts = [0; 3];
    for _ in 0..400 {
        let random = &mut random;
        let rules: Vec<_> = (0..random.usize(1..5))
            .map(|_| json!({
                "group": "g", "issuer": at_least_one(random, &ISSUERS), "type": at_least_one(random, &TYPES[..2]),
                "claims": at_least_one(random, &CLAIMS), "self_asserted": random.bool(), "discount": format!("{}%", random.u8(1..50)),
            }))
            .collect();
        let mut cards: Vec<_> = some(random, &ISSUERS)
            .iter()
            .map(|issuer| {
                managed(issuer, "g", json!(some(random, &TYPES[..2])), json!(some(random, &CLAIMS)))
            })
            .collect();
        let claims =
            some(random, &CLAIMS).into_iter().map(|name| (parse(name), parse("1"))).collect();
        cards.push(KnownCard {
            card: Card::Personal { label: parse("me"), claims },
            credential: None,
        });
        let files = [random_policy(random), random_policy(random)];
        let combine = random.choice(["best", "sum"]).unwrap();

        for candidate in published(json!(rules), combine).candidates(&cards, &[], &policies(&files))
        {
            let is_broken = |winner| {
                files
                    .iter()
                    .any(|file| file["conflict"] == winner && breaks(file, &json!(candidate)))
            };
            assert_eq!(candidate.is_blocked(), is_broken("local"), "{files:?} {candidate:?}");
            assert!(
                !is_broken("ask") || candidate.verdict != Verdict::Allowed,
                "{files:?} {candidate:?}"
            );
            counts[usize::from(candidate.verdict != Verdict::Allowed)
                + usize::from(candidate.is_blocked())] += 1;
        }
    }
    assert!(counts.iter().all(|count| *count > 100), "{counts:?}");
}
