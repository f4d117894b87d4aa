//! Every JSON message: what is read is written in a form that reads the same, and the bound on
//! nesting is exact.

use obol_protocol::campus::{CampusesRequest, JoinRequest};
use obol_protocol::credential::CredentialRequest;
use obol_protocol::device::EnrolDeviceRequest;
use obol_protocol::encoding::{MAX_NESTING, from_json, to_json};
use obol_protocol::enrolment::{EnrolRequest, ProvisionRequest, RenewRequest};
use obol_protocol::groups::GroupsRequest;
use obol_protocol::kerberos::ServiceTicketRequest;
use obol_protocol::offer::PolicyRequest;
use obol_protocol::payment::*;
use obol_protocol::pkda::Call;
use obol_protocol::refusal::Refusal;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::edit::pick;

/// Reads one type of message and writes it again.
type Rewrite = fn(&[u8]) -> Option<Vec<u8>>;

/// Each type with a sample, in which `$` names one of [`PARTS`].
pub const MESSAGES: &[(Rewrite, &str)] = &[
    (
        rewrite::<PriceRequest>,
        r#"{$product,"credentials":["a.b.c~"],"bid":"0.25",
        "deliver_at":"0.00","deliver_small":true,"receipt":true,$post}"#,
    ),
    (reply::<PriceRequest>, r#"{"quote":$quote,"token":"AAEC"}"#),
    (rewrite::<AcceptRequest>, r#"{"token":"AAEC",$post}"#),
    (reply::<AcceptRequest>, r#"{"quote":$quote,"token":null}"#),
    (rewrite::<Delivered>, r#"{"ciphertext":$32,"handover":{"free":{"key":$32}}}"#),
    (rewrite::<Delivered>, r#"{"ciphertext":$32,"handover":{"pay":{"key":$32,"token":"AA"}}}"#),
    (rewrite::<PayRequest>, r#"{"order":"a.b.c","token":"AAEC"}"#),
    (reply::<PayRequest>, r#"{"receipt":"a.b.c","key":$32,"note":"AAEC"}"#),
    (rewrite::<Endorsed>, "$endorsed"),
    (reply::<Endorsed>, r#"{"receipt":"a.b.c","key":null,"note":null}"#),
    (rewrite::<EndorsedBatch>, r#"{"orders":[$endorsed,$endorsed]}"#),
    (
        reply::<EndorsedBatch>,
        r#"[{"decision":{"receipt":"a.b.c","key":null,"note":null}},
        {"refusal":{"code":"busy","message":"no"}}]"#,
    ),
    (rewrite::<SettleRequest>, r#"{"order":"a.b.c"}"#),
    (
        reply::<SettleRequest>,
        r#"{"receipt":"a.b.c","key":$32,
        "note":{$account,"balance":"9.70","reason":"over_cap"}}"#,
    ),
    (rewrite::<ServiceTicketRequest>, "{}"),
    (rewrite::<GroupsRequest>, "{}"),
    (
        reply::<GroupsRequest>,
        r#"{"groups":[{"group":"student","ends":1900000000,"types":["urn:obol:membership"],"claims":["year"]}],"more":false,"merchants":[{"name":"Shop","url":"https://shop.example.org/"}]}"#,
    ),
    (rewrite::<CampusesRequest>, "{}"),
    (reply::<CampusesRequest>, r#"[{"service":"obol/uni@CAMPUS.TEST","group":"student"}]"#),
    (rewrite::<JoinRequest>, r#"{"service":"obol/u\\/ni@CAMPUS.TEST","proof":"AAEC"}"#),
    (reply::<JoinRequest>, r#"{"group":"student","until":"2030-01-31"}"#),
    (rewrite::<scheme::ProofOfPayment>, r#"{"challenge":$32,"receipt":"a.b.c"}"#),
    (
        rewrite::<scheme::PaymentCredential>,
        r#"{"challenge":{"id":"a","realm":"b","method":"obol","intent":"charge","request":"c",
        "expires":null},"payload":{"proof":"AAEC"}}"#,
    ),
    (
        rewrite::<ProvisionRequest>,
        r#"{"name":"a@example.org","attributes":{"a":"b"},"step":{"answer":$hex},"more":true}"#,
    ),
    (
        reply::<ProvisionRequest>,
        r#"{"invitation":{"authority":"https://a.example","root":$32,"code":$32},"expires":1}"#,
    ),
    (rewrite::<EnrolRequest>, r#"{"code":$32,"attempt":$32,"key":{"derived":$32}}"#),
    (reply::<EnrolRequest>, r#"{"chain":"a","seed":$32,"bank":null,"attributes":["a",["b"]]}"#),
    (rewrite::<RenewRequest>, r#"{"key":$32}"#),
    (
        reply::<EnrolDeviceRequest>,
        r#"{"device":{"id":"a","holder":"a@example.org","label":"b","state":"locked",
        "history":[{"time":1,"event":"c"}]},"above":"5.00","recipient":$hex}"#,
    ),
    (rewrite::<BankTermsRequest>, "{}"),
    (reply::<BankTermsRequest>, "{$usd}"),
    (rewrite::<BalancesRequest>, "{}"),
    (
        reply::<BalancesRequest>,
        r#"{$usd,"accounts":[{$account,"balance":"9.70","held":"1.00",
        "allowance":"0.000001","frozen":true}]}"#,
    ),
    (rewrite::<WelcomeRequest>, "{$account}"),
    (reply::<WelcomeRequest>, r#"{$usd,"accounts":[]}"#),
    (rewrite::<StatementRequest>, r#"{$account,"before":7}"#),
    (
        reply::<StatementRequest>,
        r#"{$usd,"older":3,"lines":[{"time":1,"kind":"purchase",
        "debit":"0.30","credit":"0.00","reference":"r","party":"a.example",$product,"memo":"é"}]}"#,
    ),
    (rewrite::<RedeemRequest>, r#"{$account,"code":"0123-4567-89AB-CDEF-GHJK-MNPQ"}"#),
    (reply::<RedeemRequest>, r#"{$usd,"amount":"5.00","balance":"6.00","is_new":true}"#),
    (rewrite::<RefundRequest>, r#"{"order":$id,$buyer,"amount":"0.10","reference":"r"}"#),
    (reply::<RefundRequest>, r#"{$usd,$buyer,"amount":"0.10","remaining":"0.20","is_new":false}"#),
    (rewrite::<SalesRequest>, r#"{$account,"from":1,"before":2,"after":3}"#),
    (
        reply::<SalesRequest>,
        r#"{$usd,"next":4,"sales":[{"time":1,"order":$id,$buyer,$product,
        "price":"0.30","fee":"0.01","refunded":"0.00","held_until":2,"dispute":"evidence"}]}"#,
    ),
    (
        rewrite::<DisputeRequest>,
        r#"{"merchant":"a.example","order":$id,"complaint":"blank",
        "size_bytes":29,"offset":0,"piece":"AAEC"}"#,
    ),
    (reply::<DisputeRequest>, r#"{"send":{"offset":0,"max_bytes":9}}"#),
    (reply::<DisputeRequest>, r#"{"ruled":{"ruling":"evidence","file":"a.jws"}}"#),
    (rewrite::<CredentialRequest>, r#"{"group":"student",$account}"#),
    (reply::<CredentialRequest>, r#"{"credential":"a.b.c~","nonce":$32}"#),
    (rewrite::<PolicyRequest>, r#"{$product,"page":0}"#),
    (
        reply::<PolicyRequest>,
        r#"{"more":false,"list_price":"0.50","combine":"best",
        "members_only":true,"groups":{"a.example":{"a":["b*"]}},"dcql_query":{"credentials":[
        {"id":"1-0","format":"obol+sd-jwt","meta":{"vct_values":["urn:a"]},"rule":1,"off":"0.10",
        "trusted_authorities":[{"type":"obol_issuer","values":["a.example"]}],"claims":[{"path":
        ["group"],"values":["a"]},{"path":["detail","born"],"where":{"min":1,"max":2}}],
        "require_cryptographic_holder_binding":false}],
        "credential_sets":[{"options":[["1-0"]],"required":true}]}}"#,
    ),
    (rewrite::<Refusal>, r#"{"code":"too_large","message":"no"}"#),
    (rewrite::<Payer>, r#"{$account,"nonces":[$32],"memo":"note"}"#),
    (rewrite::<Order>, r#"{$terms,"expires":1,"request":$32,"payer":"AAEC"}"#),
    (
        rewrite::<Receipt>,
        r#"{$terms,"outcome":"declined","reason":"expired","time":1,"order":$32}"#,
    ),
    (
        rewrite::<Evidence>,
        r#"{"v":1,"sale":$endorsed,"paid":1,"disputed":2,"refunded":"0.00",
        "complaint":"blank","size_bytes":29}"#,
    ),
    (nesting, r#"[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[{"\\":"]]\"[[{"}]]]]]]]]]]]]]]]]]]]]]]]]]]]]]]]"#),
];

/// A part may name those that follow it.
const PARTS: [(&str, &str); 11] = [
    (
        "$quote",
        r#"{"order":$id,$product,"description":"A paper","media_type":"text/plain",
        "size_bytes":5,"list_price":"0.50","price":"0.30",$usd,"bank":"bank.localhost",
        "charge":"once","counted":[{"credential":0,"binding":null}],
        "ignored":[{"credential":1,"reason":"expired"}],"expires":1800000600}"#,
    ),
    (
        "$terms",
        r#""v":1,"id":$id,$buyer,"merchant":"a.example","bank":"b.example",$product,
        "price":"0.30",$usd,"ciphertext":$32,"key":$32"#,
    ),
    ("$endorsed", r#"{"order":"a.b.c","endorsement":"d.e.f","key":$32}"#),
    ("$post", r#""post":{"media_type":"text/plain","body":"AAEC"}"#),
    ("$product", r#""product":"/papers/a%20b.pdf?x=1""#),
    ("$account", r#""account":"alice""#),
    ("$buyer", r#""buyer":"alice@example.org""#),
    ("$hex", r#""00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff""#),
    ("$usd", r#""currency":"USD""#),
    ("$id", r#""00112233445566778899aabbccddeeff""#),
    ("$32", r#""AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8""#),
];

pub fn seeds() -> Vec<Vec<u8>> {
    let seed =
        |(number, (_, sample)): (u8, &(_, &str))| [vec![number], expand(sample).into()].concat();
    (0..).zip(MESSAGES).map(seed).collect()
}

pub fn check(input: &[u8]) -> bool {
    let ((rewrite, _), json) = pick(MESSAGES, input);
    let Some(written) = rewrite(json) else { return false };
    assert_eq!(rewrite(&written).as_ref(), Some(&written), "{}", written.escape_ascii());
    true
}

/// A sample with its parts filled in.
pub fn expand(sample: &str) -> String {
    PARTS.iter().fold(sample.into(), |text, (name, part)| text.replace(name, part))
}

fn rewrite<T: Serialize + DeserializeOwned>(json: &[u8]) -> Option<Vec<u8>> {
    from_json::<T>(json).ok().as_ref().map(to_json)
}

fn reply<C: Call>(json: &[u8]) -> Option<Vec<u8>> {
    rewrite::<C::Reply>(json)
}

fn nesting(json: &[u8]) -> Option<Vec<u8>> {
    let is_accepted = |json: &[u8]| from_json::<Value>(json).is_ok();
    let Ok(value) = serde_json::from_slice(json) else {
        assert!(!is_accepted(json));
        return None;
    };
    // A repeated key can hide the deepest part of the input, so only the rewritten form is exact.
    assert_eq!(is_accepted(&to_json(&value)), depth(&value) <= MAX_NESTING);
    assert!(!is_accepted(json) || depth(&value) <= MAX_NESTING);
    // No message holds a float, whose last digit may change each time it is read.
    is_accepted(json).then(|| json.into())
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}
