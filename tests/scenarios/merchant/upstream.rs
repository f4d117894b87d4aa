//! Guarding a web server.

use serde_json::{Value, json};

use super::origin::{Origin, buy, large};
use crate::town::{Town, http};

#[tokio::test(flavor = "multi_thread")]
async fn goods_stream_from_the_upstream_which_learns_who_is_buying() {
    let (town, origin) = Origin::guarded().await;
    town.issuer("uni").await;
    town.admit("alice", "uni", "student --claim department=Études --claim born=2001");
    town.associate("alice", "uni", "student --claim department");
    town.run_as("alice", &format!("get {}/papers/chunked", town.url("shop"))).exits(3, "0.30");
    assert!(origin.requests("").is_empty());

    let report = buy(&town, "alice", "/papers/chunked -o out --json").ok().json();
    assert!(town.read("out") == large() && report["paid"] == "0.30");
    let [request] = &origin.requests("")[..] else { panic!("not one request") };
    assert_eq!(request.header("obol-buyer"), Some("alice@example.org"));
    assert_eq!(request.header("obol-order"), report["order"].as_str());
    let memberships = request.header("obol-memberships").unwrap();
    assert!(memberships.is_ascii());
    assert_eq!(
        serde_json::from_str::<Value>(memberships).unwrap(),
        json!([{"issuer": "uni.localhost", "group": "student", "claims": {"department": "Études"}, "counted": true}])
    );

    for _ in 0..2 {
        buy(&town, "alice", "/papers/chunked").ok();
        assert_eq!(buy(&town, "alice", "/api/rate?of=obol").ok().text(), "GET /api/rate?of=obol ");
    }
    assert_eq!((origin.requests("").len(), town.balance("alice").as_str()), (3, "9.68"));
    assert!(origin.requests("/paid").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_error_a_redirect_or_a_broken_stream_is_never_charged() {
    let (town, _origin) = Origin::guarded().await;
    for (path, cause) in [
        ("500", "answered 500"),
        ("403", "answered 403"),
        ("404", "nothing for sale"),
        ("302", "answered 302"),
        ("304", "answered 304"),
        ("204", "answered 204"),
        ("206", "answered 206"),
        ("cut-length", "broke off"),
        ("cut-chunks", "broke off"),
        ("unframed", "neither Content-Length nor chunks"),
        ("gzip", "compressed"),
        ("usurp", "may not grant"),
    ] {
        assert!(buy(&town, "alice", &format!("/jobs/{path}")).exits(1, cause).stdout.is_empty());
    }
    town.edit("shop.toml", "[[trust]]", "[limits]\nmax_goods_bytes = 300000\n[[trust]]");
    town.start("shop").await;
    buy(&town, "alice", "/jobs/chunked").exits(1, "max_goods_bytes");

    town.edit(
        "shop.toml",
        &format!(":{}", town.port("upstream")),
        &format!(":{}", town.port("idle")),
    );
    town.start("shop").await;
    buy(&town, "alice", "/jobs/a").exits(1, "behind this merchant could not be reached");
    assert_eq!(http::get(town.port("shop"), "/").await.status, 502);
    assert!(town.order_states("alice").is_empty() && town.stored_files("alice") == 0);
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn public_paths_pass_through_without_the_merchants_own_headers() {
    let (town, origin) = Origin::guarded().await;
    let port = town.port("shop");
    let names = ["Obol-Buyer", "OBOL_BUYER", "Obol-Paid", "X-Original-URL", "X-Forwarded-For"];
    let mut headers = names.map(|name| (name, "claimed")).to_vec();
    headers.push(("Cookie", "a=b"));
    http::send(port, "POST /contact?x=1", &headers, b"hello")
        .await
        .shows(200, "POST /contact?x=1 hello");
    let request = origin.requests("/contact").remove(0);
    assert!(!request.head.contains("claimed"), "{}", request.head);
    assert_eq!(
        [request.header("cookie"), request.header("x-forwarded-for")],
        [Some("a=b"), Some("127.0.0.1")]
    );

    let moved = http::get(port, "/302").await;
    assert_eq!(moved.header("location"), Some(&*format!("{}/there", town.url("shop"))));
    assert!(http::get(port, "/chunked").await.body == large());
    assert_eq!(http::get(port, "/win").await.header("obol-grant"), None);
    assert_eq!(http::send(port, "PUT /a", &[], b"").await.header("allow"), Some("GET, HEAD, POST"));
}

#[tokio::test(flavor = "multi_thread")]
async fn no_spelling_of_a_priced_path_reaches_the_upstream() {
    let (town, origin) = Origin::guarded().await;
    for (line, status) in [
        ("GET /papers/a", 402),
        ("GET /%70apers/a", 402),
        ("POST /jobs/a", 402),
        ("POST /papers/a", 405),
        ("GET /PAPERS/a", 400),
        ("GET /papers;x/a", 400),
        ("GET /papers./a", 400),
        ("GET /%2570apers/a", 400),
        ("GET /x/..;/papers/a", 400),
        ("GET /x/../papers/a", 400),
        ("GET /report.pdf/", 400),
        ("GET /report.pdf%20", 400),
        ("POST /.well-known/obol/paid", 404),
        ("POST /.well-known/Obol/paid/", 404),
    ] {
        assert_eq!(http::send(town.port("shop"), line, &[], b"").await.status, status, "{line}");
    }
    assert!(origin.requests("").is_empty());
    for target in ["/", "/About/", "/100%25"] {
        http::get(town.port("shop"), target).await.shows(200, target);
    }
}

#[tokio::test]
async fn offers_that_cannot_be_kept_are_found_before_the_start() {
    let town = Town::empty().await;
    town.write("goods/a", "");
    town.configure("shop", "merchant", "[merchant]\nbank = \"bank.localhost\"\naccount = \"shop\"");
    let head = String::from_utf8(town.read("shop.toml")).unwrap();
    let offer = "root = \"goods\"\n[[merchant.offer]]\npath = \"/a\"\nprice = \"1\"\n";
    for (rest, cause) in [
        (String::new(), "either root or upstream"),
        ("upstream = \"127.0.0.1:3000\"".into(), "not an upstream's URL"),
        (format!("{offer}methods = [\"POST\"]"), "need upstream"),
        (format!("{offer}grant = {{ group = \"a\", days = 1 }}"), "needs an [issuer]"),
        (
            format!("{offer}member = [{{ group = \"a\", under = \"no.pem\", price = \"0\" }}]"),
            "no.pem",
        ),
    ] {
        town.write("shop.toml", format!("{head}{rest}"));
        town.run("check shop.toml").exits(1, cause);
    }
}
