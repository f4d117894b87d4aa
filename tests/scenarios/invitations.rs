//! When an invitation stops working, and whose name it can give to which key.

use obol_protocol::crypto::{KeyType, Secret, SigningKey};
use obol_protocol::encoding::Blob;
use obol_protocol::enrolment::{
    EnrolRequest, Invitation, KeySource, ProvisionRequest, Step, hash_secret,
};
use obol_protocol::trust::CertificateRequest;
use obol_transport::Clock;

use crate::town::{Run, Town, parse};

const DAY: i64 = 86_400;
const REGISTRAR: &str =
    "[[authority.registrar]]\nname = \"uni.localhost\"\nrealms = [\"example.org\"]\n";

/// A running authority that has uni as a registrar, and gives certificates for a day.
async fn open() -> Town {
    let town = Town::new().await;
    town.edit("ca/authority.toml", "\n# It states", &format!("{REGISTRAR}# It states"));
    town.edit("ca/authority.toml", "crl_days", "certificate_days = 1\ncrl_days");
    town.authority().await;
    town
}

fn by_operator(town: &Town, name: &str) -> Invitation {
    parse(&town.run(&format!("authority invite ca --name {name}")).ok().text())
}

fn ask_registrar(town: &Town, name: &str) -> Run {
    let authority = town.url("ca");
    town.run(&format!(
        "registrar invite uni.toml --authority {authority} --name {name}@example.org"
    ))
}

fn by_registrar(town: &Town, name: &str) -> Invitation {
    parse(&ask_registrar(town, name).ok().text())
}

fn device(key: &SigningKey) -> KeySource {
    KeySource::Device(Blob(CertificateRequest::write(key).unwrap()))
}

fn new_key() -> KeySource {
    device(&SigningKey::generate(KeyType::Ed25519).unwrap())
}

fn password(text: &str) -> KeySource {
    KeySource::Derived(hash_secret(text))
}

fn request(invitation: &Invitation, key: KeySource) -> EnrolRequest {
    let code = invitation.code.clone().unwrap();
    EnrolRequest { code, attempt: Secret::generate(), key, name: None }
}

async fn enrol(invitation: &Invitation, key: KeySource, clock: &Clock) -> Result<(), String> {
    let enrolled = obol_transport::enrol(invitation, &request(invitation, key), clock).await;
    enrolled.map(drop).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(outcome: Result<(), String>, why: &str) {
    let refusal = outcome.unwrap_err();
    assert!(refusal.contains(why), "{refusal}");
}

#[tokio::test]
async fn revoking_a_name_withdraws_its_invitation_even_if_it_has_no_certificate() {
    let town = open().await;
    let clock = Clock::system();
    let bystander = by_operator(&town, "erin");
    for name in ["alice", "dana"] {
        let invitation = by_operator(&town, name);
        town.run(&format!("authority revoke ca {name}@example.org")).exits(0, "Withdrew every");
        assert_refused(enrol(&invitation, new_key(), &clock).await, "withdrawn");
    }
    town.run("authority revoke ca dana@example.org").exits(1, "has no invitation");
    enrol(&bystander, new_key(), &clock).await.unwrap();

    ask_registrar(&town, "alice").exits(1, "only the authority's operator");
    enrol(&by_operator(&town, "alice"), new_key(), &clock).await.unwrap();
}

#[tokio::test]
async fn a_registrars_invitations_end_when_it_is_revoked() {
    let town = open().await;
    let clock = Clock::system();
    let invitation = by_registrar(&town, "dana");
    let operators = by_operator(&town, "erin");
    town.run("authority revoke ca uni.localhost").exits(0, "from uni.localhost (1)");
    // This holds whether or not the daemon has read the new CRL.
    assert!(ask_registrar(&town, "fay").stdout.is_empty());
    assert_refused(enrol(&invitation, new_key(), &clock).await, "withdrawn");
    enrol(&operators, new_key(), &clock).await.unwrap();
}

#[tokio::test]
async fn a_registrars_invitations_end_when_the_configuration_drops_it_or_its_realm() {
    let town = open().await;
    let invitation = by_registrar(&town, "dana");
    let elsewhere = REGISTRAR.replace("example.org", "other.org");
    for (from, to) in [(REGISTRAR, elsewhere.as_str()), (elsewhere.as_str(), "")] {
        town.edit("ca/authority.toml", from, to);
        town.authority().await;
        let outcome = enrol(&invitation, new_key(), &Clock::system()).await;
        assert_refused(outcome, "no longer a registrar");
    }
}

#[tokio::test]
async fn an_expired_name_needs_its_key_its_password_or_the_operator() {
    let town = open().await;
    let clock = Clock::system();
    let danas = SigningKey::generate(KeyType::Ed25519).unwrap();
    enrol(&by_registrar(&town, "dana"), device(&danas), &clock).await.unwrap();
    enrol(&by_registrar(&town, "erin"), password("hers"), &clock).await.unwrap();
    enrol(&by_registrar(&town, "fay"), new_key(), &clock).await.unwrap();
    town.run("authority issue ca --role person --name gil --out gil --days 1").ok();
    ask_registrar(&town, "dana").exits(1, "not due for renewal");

    let _authority = town.start_here("ca/authority", &clock).await;
    clock.shift(2 * DAY);
    let registrar = town.raw("uni", &clock).client;
    let invite = async |name: &str| {
        let request = ProvisionRequest {
            name: parse(&format!("{name}@example.org")),
            attributes: Default::default(),
            step: Step::Invite,
            more: false,
        };
        registrar.call(&parse(&town.url("ca")), &request).await.unwrap().invitation.unwrap()
    };
    let gils = device(town.identity("gil").key());
    for (name, own) in [("dana", device(&danas)), ("erin", password("hers")), ("gil", gils)] {
        let invitation = invite(name).await;
        for other in [new_key(), device(town.identity("alice").key())] {
            assert_refused(enrol(&invitation, other, &clock).await, "was certified before");
        }
        enrol(&invitation, password("a guess"), &clock).await.unwrap_err();
        enrol(&invitation, own, &clock).await.unwrap();
    }
    enrol(&by_operator(&town, "fay"), new_key(), &clock).await.unwrap();
}

#[tokio::test]
async fn an_invitation_for_someone_else_is_refused_and_stays_unused() {
    let town = open().await;
    let invitation = by_operator(&town, "dana");
    let enrol_as = async |name| {
        let request = EnrolRequest { name: Some(parse(name)), ..request(&invitation, new_key()) };
        let enrolled = obol_transport::enrol(&invitation, &request, &Clock::system()).await;
        enrolled.map(drop).map_err(|error| error.to_string())
    };
    assert_refused(enrol_as("erin@example.org").await, "is for dana@example.org");
    enrol_as("Dana@example.org").await.unwrap();
}
