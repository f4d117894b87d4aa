//! A web server for a merchant to guard. The last segment of a path chooses how it answers.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::town::http::Reply;
use crate::town::{Run, Town};

const OFFERS: &str = r#"
[issuer]

[[merchant.offer]]
path = "/{papers/**,report.pdf}"
price = "0.50"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
discount = "40%"

[[merchant.offer]]
path = "/api/**"
price = "0.01"
charge = "each"

[[merchant.offer]]
path = "/jobs/**"
methods = ["GET", "POST"]
price = "0.10"
upstream_grants = ["winner"]

[[merchant.offer]]
path = "/free/**"
methods = ["POST"]
price = "0"
upstream_grants = ["winner"]

[[merchant.offer]]
path = "/subscribe"
price = "5.00"
charge = "each"
grant = { group = "member", days = 30 }

[[merchant.offer]]
path = "/**"
methods = ["GET", "POST"]
public = true
"#;

#[derive(Default)]
pub struct Origin {
    /// Each request's head and body.
    seen: Mutex<Vec<(String, Vec<u8>)>>,
    pub refuses_notices: AtomicBool,
}

pub fn large() -> Vec<u8> {
    (0..700_001).map(|at| (at % 251) as u8).collect()
}

impl Origin {
    /// A town whose `shop` guards an origin, and is its own issuer.
    pub async fn guarded() -> (Town, Arc<Self>) {
        let town = Town::empty().await;
        town.bank().await;
        town.person("alice", "10");
        town.run("bank open bank.toml shop --holder shop.localhost").ok();
        let bank = town.url("bank");
        let port = town.port("upstream");
        let head = format!(
            "[merchant]\nbank = \"{bank}\"\naccount = \"shop\"\nupstream = \"http://127.0.0.1:{port}\"\n"
        );
        town.configure("shop", "merchant", &(head + OFFERS));
        town.start("shop").await;
        let origin = Self::start(&town).await;
        (town, origin)
    }

    /// It serves until the test's runtime ends.
    pub async fn start(town: &Town) -> Arc<Self> {
        let listener = TcpListener::bind(("127.0.0.1", town.port("upstream"))).await.unwrap();
        let origin = Arc::new(Self::default());
        let server = origin.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                // A merchant may hang up on an answer that it will not sell.
                drop(server.answer(stream).await);
            }
        });
        origin
    }

    /// The requests whose first line holds this text.
    pub fn requests(&self, text: &str) -> Vec<Reply> {
        let seen = self.seen.lock().unwrap().clone().into_iter();
        let matching = seen.filter(|(head, _)| head.lines().next().unwrap().contains(text));
        matching.map(|(head, body)| Reply { status: 0, head, body }).collect()
    }

    async fn answer(&self, stream: TcpStream) -> std::io::Result<()> {
        let mut stream = BufReader::new(stream);
        let mut request = Reply { status: 0, head: String::new(), body: vec![] };
        while stream.read_line(&mut request.head).await? > 2 {}
        request.body.resize(request.header("content-length").map_or(0, |n| n.parse().unwrap()), 0);
        stream.read_exact(&mut request.body).await?;
        let Some((line, _)) = request.head.split_once("HTTP/1.1") else { return Ok(()) };
        let echo = [line.as_bytes(), &request.body].concat();
        let whole = |status: &str, headers: &str| {
            let head = format!(
                "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Type: text/x-echo\r\n{headers}Content-Length: {}\r\n\r\n",
                echo.len()
            );
            [head.as_bytes(), &echo].concat()
        };
        let partial = |headers: &str, end: &str| {
            [
                format!("HTTP/1.1 200 OK\r\nConnection: close\r\n{headers}").as_bytes(),
                &large(),
                end.as_bytes(),
            ]
            .concat()
        };
        let chunked = format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n", large().len());
        let answer = match line.trim().rsplit('/').next().unwrap() {
            "paid" if self.refuses_notices.load(Ordering::SeqCst) => whole("503 Busy", ""),
            "chunked" => partial(&chunked, "\r\n0\r\n\r\n"),
            "cut-chunks" => partial(&chunked, "\r\n"),
            "cut-length" => partial("Content-Length: 900000\r\n\r\n", ""),
            "unframed" => partial("\r\n", ""),
            "gzip" => whole("200 OK", "Content-Encoding: gzip\r\n"),
            "win" => whole("200 OK", "Obol-Grant: winner; days=7\r\n"),
            "usurp" => whole("200 OK", "Obol-Grant: staff; days=7\r\n"),
            "302" => whole(
                "302 Found",
                &format!("Location: http://{}/there\r\n", request.header("host").unwrap()),
            ),
            status if status.parse::<u16>().is_ok() => whole(&format!("{status} Status"), ""),
            _ => whole("200 OK", ""),
        };
        self.seen.lock().unwrap().push((request.head, request.body));
        stream.write_all(&answer).await
    }
}

/// `obol get` at `shop`, at any price. `request` is a path, then options.
pub fn buy(town: &Town, name: &str, request: &str) -> Run {
    town.run_as(name, &format!("get {}{request} --max-price 100", town.url("shop")))
}
