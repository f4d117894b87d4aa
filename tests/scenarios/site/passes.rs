//! Getting a pass, what it opens, and how it ends.

use obol_protocol::crypto::public_key_operations;
use obol_transport::Clock;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::open_site;
use super::visitor::Visitor;
use crate::town::http::{self, find};
use crate::town::{Town, eventually};

const SIGN_OUT: &str = "/.well-known/obol/sign-out";

async fn serve_wallet(town: &Town) {
    let port = format!("[merchant]\nwallet_port = {}", town.port("proxy"));
    town.edit("shop.toml", "[merchant]", &port);
    town.start("shop").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_visit_to_the_wallet_opens_a_licensed_site_in_every_method() {
    let (town, publisher) = open_site().await;
    serve_wallet(&town).await;
    let (_proxy, wallet) = town.browser().await;
    let visitor = Visitor::new(&town).unlocking(&wallet);
    let (page, clicks) = visitor.click_through("/licensed/@ada;v=1?q=a+b").await;
    assert_eq!((page.url, clicks), (format!("{}/licensed/@ada;v=1?q=a+b", town.url("shop")), 2));
    page.reply.shows(200, "GET /licensed/@ada;v=1?q=a+b");
    assert!(town.order_states("alice").is_empty() && town.stored_files("alice") == 0);

    let origin = town.url("shop");
    let headers = [("Origin", &*origin), ("Authorization", "Basic own"), ("Obol-Buyer", "bob")];
    for method in ["GET", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"] {
        let reply = visitor.send(method, "/licensed/b", &headers, "sent").await;
        let reply = reply.shows(200, &format!("{method} /licensed/b sent"));
        assert_eq!(reply.header("cache-control"), Some("private"));
    }
    let told = ["obol-buyer", "obol-price", "authorization", "host"];
    assert_eq!(
        told.map(|name| publisher.last_header(name).unwrap()),
        ["alice@example.org", "0.00", "Basic own", &origin["http://".len()..]]
    );
    assert!(publisher.last_header("obol-memberships").unwrap().contains("\"counted\":true"));
    visitor.get("/public").await.shows(200, "GET /public");
    assert_eq!(
        [publisher.last_header("obol-buyer"), publisher.last_header("cookie")],
        [None, None]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bought_article_opens_in_place_and_the_licence_stays() {
    let (town, publisher) = open_site().await;
    serve_wallet(&town).await;
    let (_proxy, wallet) = town.browser().await;
    let visitor = Visitor::new(&town).unlocking(&wallet);
    visitor.click_through("/licensed/a").await;
    // This link shows no membership.
    let link = format!("http://localhost:{}/shop.localhost:{}", wallet.port, town.port("shop"));
    let quote = visitor.open(&format!("{link}/articles/a/")).await;
    assert!(quote.reply.text().contains("<h1>Tides &amp; &lt;Moons&gt;</h1>"));
    let article = visitor.click_next(&quote).await;
    assert_eq!(article.url, format!("{}/articles/a/", town.url("shop")));
    visitor.get("/licensed/b").await.shows(200, "GET /licensed/b");

    publisher.edition.store(2, std::sync::atomic::Ordering::SeqCst);
    let other_browser = Visitor::new(&town).unlocking(&wallet);
    let (page, clicks) = other_browser.click_through("/articles/a/index.html?fbclid=1").await;
    assert!(clicks == 1 && page.reply.text().contains("edition 2"));
    assert_eq!((town.balance("alice").as_str(), town.stored_files("alice")), ("9.50", 1));

    town.kill("shop");
    let away = other_browser.open(&format!("{link}/articles/a/")).await;
    assert!(away.reply.text().contains("could not be reached"));
    other_browser.click_next(&away).await.reply.shows(200, "edition 0");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_code_works_once_within_a_minute_and_only_in_its_own_browser() {
    let (town, _publisher) = open_site().await;
    let clock = Clock::system();
    let _shop = town.start_here("shop", &clock).await;
    let hers = Visitor::new(&town);
    let thiefs = Visitor::new(&town);
    let state = hers.state().await;
    let thiefs_state = thiefs.state().await;
    assert!(state == hers.state().await && state != thiefs_state);

    let leaked = town.code_link("alice", state, &clock).await;
    thiefs.get(&leaked).await.shows(403, "made for another browser");
    hers.get(&leaked).await.shows(403, "has been used");

    town.person("mallory", "1");
    let planted = town.code_link("mallory", thiefs_state, &clock).await;
    assert_eq!(hers.get(&planted).await.status, 403);
    let planted = town.code_link("mallory", thiefs_state, &clock).await;
    assert_eq!(Visitor::new(&town).get(&planted).await.status, 403);

    let late = town.code_link("alice", state, &clock).await;
    clock.shift(61);
    assert_eq!(hers.get(&late).await.status, 403);
    assert!(![&hers, &thiefs].iter().any(|visitor| visitor.site_cookies().contains("obol-pass")));

    let link = town.code_link("alice", state, &clock).await;
    let given = hers.get(&link).await;
    assert!(given.header("set-cookie").unwrap().ends_with("; HttpOnly; SameSite=Lax"));
    assert_eq!((given.status, hers.get(&link).await.status), (303, 403));
    let cookies = hers.site_cookies();
    let id = cookies.split("obol-pass=").nth(1).unwrap().split(';').next().unwrap();
    assert!(!town.stores("shop.", id.as_bytes()));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_wallet_hands_over_only_what_this_browser_began_and_explains_lost_cookies() {
    let (town, _publisher) = open_site().await;
    serve_wallet(&town).await;
    let (_proxy, wallet) = town.browser().await;
    let mut visitor = Visitor::new(&town).unlocking(&wallet);
    visitor.blocks = Some("shop.localhost");
    let consent = visitor.click_next(&visitor.open("/licensed/a").await).await;
    let failure = visitor.click_next(&consent).await;
    assert!(failure.url.contains("mismatch"));
    failure.reply.shows(502, "did not keep the cookie");

    let link = format!("http://localhost:{}/shop.localhost:{}", wallet.port, town.port("shop"));
    let opening = visitor.get(&format!("{link}/licensed/a;CR_P")).await;
    let id = opening.header("refresh").unwrap().split_once("handover=").unwrap().1;
    let other = Visitor::new(&town).unlocking(&wallet);
    let step =
        format!("http://localhost:{}/wallet/pass/{id}?state={}", wallet.port, other.state().await);
    other.get(&step).await.shows(404, "not begun in this browser");
    let onward = visitor.get(&step).await;
    let route = format!("{}/.well-known/obol/pass?code=", town.url("shop"));
    assert!(onward.header("location").unwrap().starts_with(&route));

    for query in ["wallet=1@evil.example&handover=a", "wallet=1&handover=../a", "handover=a"] {
        assert_eq!(other.get(&format!("/.well-known/obol/state?{query}")).await.status, 400);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pass_never_spends_and_never_stands_in_for_the_bank() {
    let (town, publisher) = open_site().await;
    town.person("bob", "1");
    town.admit("bob", "uni", "student --account bob");
    let bob = town.raw("bob", &Clock::system());
    let limited = bob.credential(&town.url("uni"), "student", Some("bob")).await.unwrap();
    let bobs = Visitor::new(&town);
    let request = obol_protocol::pass::PassRequest {
        credentials: vec![limited.credential.clone()],
        receipts: Vec::new(),
        state_digest: bobs.state().await,
        path: "/".parse().unwrap(),
    };
    let code = bob.client.call(&bob.shop, &request).await.unwrap().code.expose_base64url();
    assert_eq!(bobs.get(&format!("/.well-known/obol/pass?code={}", *code)).await.status, 303);
    assert_eq!(bobs.get("/licensed/a").await.status, 402);
    assert!(bob.quote("/licensed/a", &[&limited]).await.unwrap().opens_at().is_none());

    let alice = town.reader("alice").await;
    let before = publisher.requests();
    for path in ["/api/a", "/granting/a"] {
        assert_eq!(alice.get(path).await.status, 402, "{path}");
    }
    assert_eq!(publisher.requests(), before);
    for path in ["/articles/a", "/counted/a", "/shown/a"] {
        let reply = alice.get(path).await;
        assert!(reply.status == 402 && !reply.text().contains("edition"), "{path}");
        assert_eq!(publisher.last_header("obol-buyer"), None);
    }
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn another_origin_gets_no_use_of_the_pass_for_anything_with_an_effect() {
    let (town, publisher) = open_site().await;
    let alice = town.reader("alice").await;
    let websocket = [("Origin", "http://evil.localhost"), ("Upgrade", "websocket")];
    for (method, headers) in [
        ("POST", &[("Origin", "http://evil.localhost")][..]),
        ("POST", &[("Origin", "http://shop.localhost:1")]),
        ("POST", &[("Origin", "null")]),
        ("DELETE", &[("Sec-Fetch-Site", "same-site")]),
        ("GET", &websocket),
    ] {
        assert_eq!(alice.send(method, "/licensed/a", headers, "").await.status, 402, "{headers:?}");
    }
    alice
        .send("POST", SIGN_OUT, &[("Sec-Fetch-Site", "cross-site")], "")
        .await
        .shows(403, "another site");
    assert_eq!(publisher.requests(), 0);
    let own_form = [("Origin", "null"), ("Sec-Fetch-Site", "same-origin")];
    assert_eq!(alice.send("POST", "/licensed/a", &own_form, "").await.status, 200);
    let link = [("Sec-Fetch-Site", "cross-site")];
    assert_eq!(alice.send("GET", "/licensed/a", &link, "").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_membership_ends_with_its_credential_and_a_pass_with_its_ticket() {
    let (town, _publisher) = open_site().await;
    town.edit("uni.toml", "[issuer]", "[issuer]\ncredential_hours = 2");
    town.start("uni").await;
    let clock = Clock::system();
    let _shop = town.start_here("shop", &clock).await;
    town.fetch("alice", "/articles/a").ok();
    let alice = town.reader("alice").await;
    let statuses =
        async || [alice.get("/licensed/a").await.status, alice.get("/articles/a").await.status];
    assert_eq!(statuses().await, [200, 200]);
    clock.shift(2 * 3600);
    assert_eq!(statuses().await, [402, 200]);
    clock.shift(8 * 3600);
    assert_eq!(statuses().await, [402, 402]);
}

/// Opens an event stream, and reads its first event.
async fn listen(town: &Town, visitor: &Visitor) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", town.port("shop"))).await.unwrap();
    let request = format!(
        "GET /licensed/events HTTP/1.1\r\nHost: a\r\nCookie: {}\r\n\r\n",
        visitor.site_cookies()
    );
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut received = Vec::new();
    while find(&received, b"data: first").is_none() {
        assert_ne!(stream.read_buf(&mut received).await.unwrap(), 0);
    }
    stream
}

/// Waits for the stream to be broken off, and not ended as if it were whole.
async fn broken_off(mut stream: TcpStream) {
    let mut rest = Vec::new();
    let reading =
        tokio::time::timeout(std::time::Duration::from_secs(60), stream.read_to_end(&mut rest));
    drop(reading.await.expect("the stream ends"));
    assert!(!rest.ends_with(b"0\r\n\r\n"));
}

#[tokio::test(flavor = "multi_thread")]
async fn signing_out_or_a_crl_ends_a_pass_and_its_streams() {
    let (town, _publisher) = open_site().await;
    let leaving = town.reader("alice").await;
    let staying = town.reader("alice").await;
    let stream = listen(&town, &leaving).await;
    let copied = leaving.site_cookies();
    let lasting_stream = listen(&town, &staying).await;
    let asking = leaving.open(SIGN_OUT).await;
    assert_eq!(leaving.get("/licensed/a").await.status, 200);
    leaving.click_next(&asking).await.reply.shows(200, "signed out");
    let replayed =
        http::send(town.port("shop"), "GET /licensed/a", &[("Cookie", &copied)], b"").await;
    assert_eq!(replayed.status, 402);
    broken_off(stream).await;

    // A broken file must not keep the CRL from the passes.
    town.fetch("alice", "/articles/a").ok();
    town.write("paywall.html", "{{link}}");
    let template = "[merchant.site]\npaywall = \"paywall.html\"";
    town.reloading(&["shop"], || town.edit("shop.toml", "[merchant.site]", template)).await;
    town.reloading(&["shop"], || town.write("paywall.html", "half")).await;
    let statuses =
        async || [staying.get("/licensed/a").await.status, staying.get("/articles/a").await.status];
    assert_eq!(statuses().await, [200, 200]);
    town.run("authority revoke ca uni.localhost").ok();
    eventually("the issuer's word ends", async || statuses().await == [402, 200]).await;
    broken_off(lasting_stream).await;
    town.run("authority revoke ca alice@example.org").ok();
    eventually("her pass ends", async || statuses().await == [402, 402]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn passes_are_bounded_for_each_reader_and_in_all_and_outlast_a_crash() {
    let (town, _publisher) = open_site().await;
    town.edit("shop.toml", "[merchant.site]", "[merchant.site]\nmax_passes = 17");
    town.start("shop").await;
    let mut browsers = Vec::new();
    for _ in 0..20 {
        browsers.push(town.reader("alice").await);
        assert_eq!(browsers.last().unwrap().get("/licensed/a").await.status, 200);
    }
    for is_restarted in [false, true] {
        if is_restarted {
            town.start("shop").await;
        }
        let mut open = 0;
        for browser in &browsers {
            open += usize::from(browser.get("/licensed/a").await.status == 200);
        }
        assert_eq!(open, 16);
    }
    town.person("bob", "1");
    town.reader("bob").await;
    let one_more = Visitor::new(&town);
    let link = town.code_link("bob", one_more.state().await, &Clock::system()).await;
    one_more.get(&link).await.shows(503, "max_passes");
}

#[tokio::test(flavor = "multi_thread")]
async fn checking_a_pass_takes_no_public_key_work_and_when_warm_no_database() {
    let town = Town::alone().await;
    town.edit("shop.toml", "[[merchant.offer]]", "[merchant.site]\n[[merchant.offer]]");
    town.start("shop").await;
    town.admit("alice", "uni", "student");
    town.stock("/archive/a", 10);
    let alice = town.reader("alice").await;
    // Its clock stands still, so it asks the bank for refunds only once.
    let config = obol_daemon::Config::load(&town.path("shop.toml")).unwrap();
    let clock = Clock::stopped_at(Clock::system().now());
    let shop = obol_daemon::Service::open(&config, clock).await.unwrap();
    town.kill("shop");
    shop.keep_up().await.unwrap();
    let listener = obol_transport::Listener::bind(([127, 0, 0, 1], town.port("shop")).into());
    let shop = std::sync::Arc::new(shop);
    let respond = move |request| {
        let shop = shop.clone();
        async move { shop.respond(request).await }
    };
    let patience = std::time::Duration::from_secs(60);
    tokio::spawn(listener.await.unwrap().serve_with(respond, None, patience, Default::default()));

    let before = public_key_operations();
    assert_eq!(alice.get("/archive/a").await.status, 200);
    assert_eq!(public_key_operations(), before);
    let mut database = town.database("shop.db").await;
    sqlx::query("DROP TABLE site_passes").execute(&mut database).await.unwrap();
    assert_eq!(alice.get("/archive/a").await.status, 200);
}
