//! Another server asks whether it may serve a request.

use super::open_site;
use super::visitor::Visitor;
use crate::town::http::Reply;

async fn ask(visitor: &Visitor, headers: &[(&str, &str)]) -> Reply {
    visitor.send("GET", "/.well-known/obol/auth", headers, "").await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_in_front_is_told_what_the_merchant_itself_would_serve() {
    let (town, _publisher) = open_site().await;
    town.fetch("alice", "/view?id=7").ok();
    let alice = town.reader("alice").await;
    let stranger = Visitor::new(&town);
    alice.get("/cookies").await;
    let granted = ask(&alice, &[("X-Original-URI", "/licensed/a")]).await;
    assert_eq!(
        ["obol-buyer", "obol-cookie", "obol-cache-control"].map(|name| granted.header(name)),
        ["alice@example.org", "own=1", "private"].map(Some)
    );
    let navigation = [("X-Forwarded-Uri", "/licensed/a"), ("Accept", "text/html")];
    ask(&stranger, &navigation).await.shows(401, "/licensed/a;CR_P");
    let public = ask(&alice, &[("X-Forwarded-Uri", "/a")]).await;
    assert_eq!((public.status, public.header("obol-buyer")), (200, Some("")));
    assert_eq!(ask(&alice, &[]).await.status, 403);

    let evil = ("Origin", "http://evil.localhost");
    for (uri, more, status) in [
        ("/view?id=7&utm_source=a", &[][..], 200),
        ("/view?id=8", &[], 401),
        ("/view?id=7&ID=8", &[], 403),
        ("/view?id=7", &[("X-Forwarded-Method", "POST")], 401),
        ("/licensed/a", &[("X-Forwarded-Method", "POST")], 200),
        ("/licensed/a", &[("X-Forwarded-Method", "POST"), evil], 401),
        ("/licensed/a", &[evil], 401),
        ("/licensed/a", &[("X-Forwarded-Method", "GET"), ("Sec-WebSocket-Key", "a"), evil], 401),
        ("/articles/a", &[("X-Original-URI", "/a")], 403),
        ("/a/../articles/a", &[], 403),
        ("/view#a", &[], 403),
        ("//articles/a", &[], 403),
        ("/ARTICLES/a", &[], 403),
    ] {
        let headers = [&[("X-Forwarded-Uri", uri)], more].concat();
        assert_eq!(ask(&alice, &headers).await.status, status, "{headers:?}");
    }
}
