//! A publisher's server, under `/root`. The last segment of a path chooses how it answers.

use std::convert::Infallible;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::response::{AppendHeaders, IntoResponse, Response};
use futures_util::{StreamExt, stream};
use http::StatusCode;
use http::request::Parts;
use obol_transport::Listener;
use tokio_util::sync::CancellationToken;

use crate::town::Town;

#[derive(Default)]
pub struct Publisher {
    seen: Mutex<Vec<Parts>>,
    /// Every page names it.
    pub edition: AtomicU16,
    /// If it is not zero, every answer has this status.
    pub failure: AtomicU16,
}

impl Publisher {
    /// It serves until the test's runtime ends.
    pub async fn start(town: &Town) -> Arc<Self> {
        let listener =
            Listener::bind(([127, 0, 0, 1], town.port("upstream")).into()).await.unwrap();
        let publisher = Arc::new(Self::default());
        let server = publisher.clone();
        let respond = move |request| server.clone().answer(request);
        let patience = Duration::from_secs(60);
        tokio::spawn(listener.serve_with(respond, None, patience, CancellationToken::new()));
        publisher
    }

    pub fn requests(&self) -> usize {
        self.seen.lock().unwrap().len()
    }

    pub fn last_header(&self, name: &str) -> Option<String> {
        let seen = self.seen.lock().unwrap();
        seen.last().unwrap().headers.get(name).map(|value| value.to_str().unwrap().into())
    }

    async fn answer(self: Arc<Self>, request: Request) -> Response {
        let (head, body) = request.into_parts();
        let body = String::from_utf8(to_bytes(body, 1 << 20).await.unwrap().into()).unwrap();
        self.seen.lock().unwrap().push(head.clone());
        let target = head.uri.to_string().strip_prefix("/root").unwrap().to_owned();
        let edition = self.edition.load(Ordering::SeqCst);
        let page = format!(
            "<title>Tides &amp; &lt;Moons&gt;</title><meta name=description content=\"It's wet.\">\
             <body>edition {edition}: {} {target} {body}",
            head.method
        );
        let with = |status: u16, headers: &[(&'static str, &str)]| {
            let status = StatusCode::from_u16(status).unwrap();
            let headers = AppendHeaders(headers.iter().copied());
            (status, [("content-type", "text/html")], headers, page.clone()).into_response()
        };
        let failure = self.failure.load(Ordering::SeqCst);
        match head.uri.path().rsplit('/').next().unwrap() {
            _ if failure != 0 => with(failure, &[]),
            "folder" => with(301, &[("location", &format!("{}/", head.uri.path()))]),
            "latest" => with(302, &[("location", "/root/articles/seven")]),
            "circle" => with(302, &[("location", "circle")]),
            "signed" => with(301, &[("location", "https://files.example/secret")]),
            "cached" => with(
                200,
                &[("cache-control", "public, max-age=9"), ("cdn-cache-control", "max-age=9")],
            ),
            "cookies" => with(
                200,
                &[
                    ("set-cookie", "obol-pass=x"),
                    ("set-cookie", "=obol-state=x"),
                    ("set-cookie", "own=1; Path=/root"),
                ],
            ),
            "table" => with(
                200,
                &[
                    ("content-disposition", "attachment; filename*=UTF-8''mar%C3%A9es.csv"),
                    ("link", "</root/api/table?page=2>; rel=next"),
                ],
            ),
            "422" => (
                StatusCode::UNPROCESSABLE_ENTITY,
                [("content-type", "application/json"), ("retry-after", "7")],
                "{\"missing\": \"text\"}",
            )
                .into_response(),
            "events" => {
                let events = stream::iter(["data: first\n\n"]).chain(stream::pending());
                Body::from_stream(events.map(Ok::<_, Infallible>)).into_response()
            }
            "silent" => std::future::pending().await,
            _ => with(200, &[]),
        }
    }
}
