use serde_json::{Value, json};

use super::*;
use crate::credential::tests::{issue, only};
use crate::credential::{CredentialVerifier, VerifiedCredential};
use crate::fixtures::{World, now, parse};
use crate::limits::Limits;
use crate::pkda::tests::Server;
use crate::refusal::Code;

/// Each is `group@issuer`, then `!` if it is limited to an account or `+` if it shows a department.
fn credentials(specs: &[&str]) -> Vec<VerifiedCredential> {
    let world = World::new();
    let alice = Server::new(&world, "shop.localhost").caller(&world.identity("alice@example.org"));
    let verifier = CredentialVerifier::new(world.trust.clone(), &Limits::default());
    let verify = |spec: &&str| {
        let (group, issuer) = spec.trim_end_matches(['!', '+']).split_once('@').unwrap();
        let held = issue(
            &world.identity(&format!("{issuer}.localhost")),
            group,
            spec.ends_with('!').then_some("grant"),
        );
        let claims = if spec.ends_with('+') { only(&["department"]) } else { only(&[]) };
        verifier.verify(&held.present(&claims), &alice, now()).unwrap()
    };
    specs.iter().map(verify).collect()
}

fn offer(settings: Value) -> Result<Offer, String> {
    let mut table = json!({"path": "/**", "price": "1.00", "member": [
        {"group": ["student", "faculty"], "issuer": "uni.localhost", "discount": "40%"},
        {"group": "staff*", "issuer": "uni.localhost", "price": "0.75"},
        {"group": "member", "issuer": "club.localhost", "discount": "0.50", "claims": ["department"]},
    ]});
    table.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
    serde_json::from_value(table).map_err(|error| error.to_string())
}

fn price(settings: Value, shown: &[&str]) -> (String, Vec<usize>) {
    let priced = offer(settings).unwrap().price(&credentials(shown), None).unwrap();
    (priced.price.to_string(), priced.counted)
}

#[test]
fn the_best_rule_wins() {
    assert_eq!(price(json!({}), &[]), ("1.00".into(), vec![]));
    assert_eq!(price(json!({}), &["staff-it@uni"]), ("0.75".into(), vec![0]));
    assert_eq!(price(json!({}), &["staff@uni", "faculty@uni"]), ("0.60".into(), vec![1]));
}

#[test]
fn the_wrong_issuer_group_or_claims_earn_nothing() {
    assert_eq!(
        price(json!({}), &["student@club", "ex-staff@uni", "member@club"]),
        ("1.00".into(), vec![])
    );
    assert_eq!(price(json!({}), &["member@club+"]), ("0.50".into(), vec![0]));
}

#[test]
fn a_sum_counts_each_rule_once_and_stops_at_zero() {
    let sum = || json!({"combine": "sum"});
    assert_eq!(
        price(sum(), &["student@uni", "faculty@uni", "student@uni"]),
        ("0.60".into(), vec![0])
    );
    assert_eq!(price(sum(), &["student@uni", "staff@uni"]), ("0.35".into(), vec![0, 1]));
    assert_eq!(
        price(sum(), &["student@uni", "staff@uni", "member@club+"]),
        ("0.00".into(), vec![0, 1, 2])
    );
}

#[test]
fn a_credential_limited_to_an_account_counts_only_when_needed() {
    assert_eq!(price(json!({}), &["student@uni!", "faculty@uni"]), ("0.60".into(), vec![1]));
    assert_eq!(price(json!({}), &["student@uni!", "staff@uni"]), ("0.60".into(), vec![0]));
}

#[test]
fn members_only_goods_count_the_credential_that_admits() {
    let settings =
        || json!({"members_only": true, "member": [{"group": "*", "issuer": "uni.localhost"}]});
    assert_eq!(price(settings(), &["x@club", "alum@uni!"]), ("1.00".into(), vec![1]));
    let refusal = offer(settings()).unwrap().price(&credentials(&["x@club"]), None).unwrap_err();
    assert_eq!(refusal.code, Code::MembersOnly);
    assert_eq!(refusal.to_string(), "this is for members only: show * from uni.localhost");
}

#[test]
fn a_bid_is_taken_only_from_the_floor_up() {
    let bid = |settings, bid| {
        offer(settings).unwrap().price(&[], Some(parse(bid))).unwrap().price.to_string()
    };
    assert_eq!(bid(json!({}), "0.99"), "1.00");
    assert_eq!(bid(json!({"floor": "0.80"}), "0.799999"), "1.00");
    assert_eq!(bid(json!({"floor": "0.80"}), "0.80"), "0.80");
    assert_eq!(bid(json!({"floor": "0.80"}), "5"), "1.00");
}

#[test]
fn contradictory_offers_are_refused() {
    let rule = |more: Value| json!({"member": [{"group": "a", "issuer": "b", "discount": more[0], "price": more[1]}]});
    for (settings, cause) in [
        (json!({"public": true}), "is public"),
        (json!({"price": null}), "needs a price"),
        (json!({"price": 0.5}), "an amount in quotes"),
        (json!({"floor": "2"}), "floor above"),
        (json!({"members_only": true, "member": []}), "no member rule"),
        (json!({"path": "papers"}), "begin with a slash"),
        (rule(json!(["40", null])), "is a % missing"),
        (rule(json!([null, null])), "no discount"),
        (rule(json!(["1%", "0"])), "not both"),
        (json!({"member": [{"group": "a", "price": "0"}]}), "either issuer or under"),
        (json!({"member": [{"group": "a", "issuer": []}]}), "the list is empty"),
        (json!({"methods": []}), "empty list of methods"),
        (json!({"methods": ["PUT"]}), "expected `GET` or `POST`"),
        (json!({"grant": {"group": "a", "days": 0}}), "nonzero"),
    ] {
        let error = offer(settings).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn patterns_match_as_documented() {
    let path = |pattern: &str, path| parse::<PathPattern>(pattern).matches(path);
    assert!(path("/papers/**", "/papers/2026/caf%C3%A9") && !path("/papers/**", "/papers-old/a"));
    assert!(path("/*.pdf", "/a.pdf") && !path("/*.pdf", "/b/a.pdf") && !path("/a", "/A"));
    let group = |pattern, group| GroupPatterns::new(&[pattern]).unwrap().matches(&parse(group));
    assert!(group("Staff*", "staff") && group("*-it-*", "staff-it-2") && group("a*b*c", "abbc"));
    assert!(!group("staff", "staff2") && !group("ab*ba", "aba") && !group("a*b*c", "ac"));
}

#[test]
fn conditions_compare_words_numbers_and_days() {
    let read = |condition| serde_json::from_value::<Condition>(condition);
    for (condition, meets, fails) in [
        (json!("Physics"), " PHYSICS", "physics 2"),
        (json!(["law", "chem*"]), "Chemistry", "alchemy"),
        (json!({"min": 2, "max": 10}), "10", "11"),
        (json!({"min": 2}), "10", "ten"),
        (json!({"max": "2008-12-31"}), "2008-12-31", "2009-01-01"),
        (json!({"max": "2008-12-31"}), "1999-01-01", "01/01/1999"),
    ] {
        let condition = read(condition).unwrap();
        assert!(
            condition.holds_for(&parse(meets)) && !condition.holds_for(&parse(fails)),
            "{condition}"
        );
    }
    for bad in [
        json!({}),
        json!({"min": 3, "max": 2}),
        json!({"min": 1, "mx": 2}),
        json!({"min": 1, "max": "2008-12-31"}),
    ] {
        assert!(read(bad.clone()).is_err(), "{bad}");
    }
}

#[test]
fn a_condition_needs_the_claim_disclosed_and_met() {
    let rule = |value| json!({"member": [{"group": "a", "issuer": "uni.localhost", "price": "0", "where": {"department": value}}]});
    assert_eq!(price(rule("physics"), &["a@uni+"]).0, "0.00");
    assert_eq!(price(rule("physics"), &["a@uni"]).0, "1.00");
    assert_eq!(price(rule("law"), &["a@uni+"]).0, "1.00");
}

#[test]
fn an_issuers_own_names_count_for_that_issuer_alone() {
    let names = json!({"uni.localhost": {"student": ["undergrad*"]}});
    let rule = json!({"member": [{"group": "student", "issuer": ["uni.localhost", "club.localhost"], "price": "0"}]});
    let names = Arc::new(serde_json::from_value(names).unwrap());
    let offer = offer(rule).unwrap().complete(names, |_| Err(())).unwrap();
    for offer in [&offer, &Offer::from_published(offer.publish()).unwrap()] {
        let is_free = |spec| offer.price(&credentials(&[spec]), None).unwrap().price.is_zero();
        assert_eq!(
            ["undergrad-2@uni", "student@club", "undergrad@club"].map(is_free),
            [true, true, false]
        );
    }
}

#[test]
fn ten_thousand_issuers_leave_one_rule_to_try_and_are_published_in_pages() {
    let names: Vec<_> = (0..10_000).map(|at| format!("u{at}.localhost")).collect();
    let rule = |issuer: Value| json!({"group": "student", "issuer": issuer, "discount": "40%"});
    let shown = credentials(&["student@u9999", "student@u3"]);
    let apart: Vec<_> = names.iter().map(|name| rule(json!(name))).collect();
    for (rules, summed) in [(apart, "0.20"), (vec![rule(json!(names))], "0.60")] {
        let offer = offer(json!({"member": rules, "combine": "sum"})).unwrap();
        assert_eq!(offer.rules_for(&(&shown[0]).into()).len(), 1);
        let sent: Vec<_> = offer.publish().iter().map(crate::encoding::to_json).collect();
        assert!(
            sent.len() > 1
                && sent.iter().all(|page| page.len() < Limits::default().max_message_bytes)
        );
        let pages = sent.iter().map(|page| crate::encoding::from_json(page).unwrap()).collect();
        for offer in [offer, Offer::from_published(pages).unwrap()] {
            assert_eq!(offer.price(&shown, None).unwrap().price, parse(summed));
        }
    }
}
