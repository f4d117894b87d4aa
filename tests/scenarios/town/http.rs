//! One HTTP exchange with loopback, with the request sent exactly as it is given.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub struct Reply {
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|_| panic!("{}: {}", self.status, self.text()))
    }

    /// Requires this status, and that the body holds this text.
    #[track_caller]
    pub fn shows(self, status: u16, text: &str) -> Self {
        assert!(
            self.status == status && self.text().contains(text),
            "no {status} with {text:?} in {}\n{}",
            self.head,
            self.text()
        );
        self
    }
}

pub async fn get(port: u16, target: &str) -> Reply {
    send(port, &format!("GET {target}"), &[], b"").await
}

/// `line` is the method and target. `Host` is `localhost:<port>` unless a header gives another.
pub async fn send(port: u16, line: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
    let host = format!("localhost:{port}");
    let length = body.len().to_string();
    let defaults = [("Host", &*host), ("Content-Length", &length), ("Connection", "close")];
    let defaults =
        defaults.iter().filter(|(name, _)| headers.iter().all(|(given, _)| given != name));
    let headers: String = headers
        .iter()
        .chain(defaults)
        .map(|(name, value)| format!("{name}: {value}\r\n"))
        .collect();
    let mut stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    stream
        .write_all(&[format!("{line} HTTP/1.1\r\n{headers}\r\n").as_bytes(), body].concat())
        .await
        .unwrap();
    let mut received = Vec::new();
    // A server that refuses early may reset the connection after its reply.
    drop(stream.read_to_end(&mut received).await);

    let end = find(&received, b"\r\n\r\n").expect("a reply");
    let head = String::from_utf8_lossy(&received[..end]).into_owned();
    let mut reply =
        Reply { status: head[9..12].parse().unwrap(), head, body: received[end + 4..].to_vec() };
    if reply.header("transfer-encoding") == Some("chunked") {
        reply.body = dechunk(&reply.body);
    }
    reply
}

fn dechunk(mut rest: &[u8]) -> Vec<u8> {
    let mut body = Vec::new();
    while let Some(end) = find(rest, b"\r\n").filter(|end| *end > 0) {
        let size = usize::from_str_radix(str::from_utf8(&rest[..end]).unwrap(), 16).unwrap();
        body.extend(&rest[end + 2..][..size]);
        rest = &rest[end + size + 4..];
    }
    body
}

pub fn find(haystack: &[u8], needle: &[u8]) -> Option<usize> {
    haystack.windows(needle.len()).position(|window| window == needle)
}
