//! One HTTP/1.1 connection to loopback. It does no more than the peers' load generators do, because
//! it shares the processors with the servers that it measures.

use std::io::Write;
use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use httparse::Status;
use obol_protocol::address::ServerUrl;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;

const READ_BYTES: usize = 4 << 10;

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

pub(crate) struct Connection {
    stream: Box<dyn Stream>,
    /// Those that every request has.
    headers: String,
    /// The request, and then what has arrived of its reply.
    buffer: Vec<u8>,
}

impl Connection {
    pub(crate) async fn open(server: &ServerUrl, tls: &Arc<ClientConfig>) -> Result<Self> {
        ensure!(server.name().is_loopback(), "{server} is not on this machine");
        let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, server.port())).await?;
        tcp.set_nodelay(true)?;
        let stream: Box<dyn Stream> = if server.is_https() {
            let name = server.name().to_string().try_into()?;
            Box::new(TlsConnector::from(tls.clone()).connect(name, tcp).await?)
        } else {
            Box::new(tcp)
        };
        Ok(Self {
            stream,
            headers: format!("host: {}\r\n", server.authority()),
            buffer: Vec::new(),
        })
    }

    pub(crate) fn close_after_next(&mut self) {
        self.headers += "connection: close\r\n";
    }

    /// Returns the whole reply.
    pub(crate) async fn fetch(&mut self, route: &str, body: Option<&[u8]>) -> Result<Vec<u8>> {
        let mut reply = Vec::new();
        let keep = |piece: &[u8]| {
            reply.extend_from_slice(piece);
            Ok(())
        };
        self.send(route, body, keep).await.map(|()| reply)
    }

    /// Sends a POST, or with no body a GET, and gives `take` each piece of the reply.
    pub(crate) async fn send(
        &mut self,
        route: &str,
        body: Option<&[u8]>,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Self { buffer, headers, .. } = self;
        match body {
            Some(body) => write!(
                buffer,
                "POST {route} HTTP/1.1\r\ncontent-type: application/octet-stream\r\n\
                 {headers}content-length: {}\r\n\r\n",
                body.len()
            )?,
            None => write!(buffer, "GET {route} HTTP/1.1\r\n{headers}\r\n")?,
        }
        buffer.extend_from_slice(body.unwrap_or_default());
        self.stream.write_all(&self.buffer).await?;
        self.stream.flush().await?;
        self.buffer.clear();

        match self.parse(content_length).await? {
            Some(length) => self.consume(length, &mut take).await?,
            None => loop {
                let chunk_size =
                    |bytes: &[u8]| httparse::parse_chunk_size(bytes).ok().context("a bad chunk");
                let length = self.parse(chunk_size).await?.try_into()?;
                self.consume(length, &mut take).await?;
                self.consume("\r\n".len(), |_| Ok(())).await?;
                if length == 0 {
                    break;
                }
            },
        }
        ensure!(self.buffer.is_empty(), "more came than the reply");
        Ok(())
    }

    async fn parse<T>(
        &mut self,
        parser: impl Fn(&[u8]) -> Result<Status<(usize, T)>>,
    ) -> Result<T> {
        loop {
            if let Status::Complete((length, parsed)) = parser(&self.buffer)? {
                self.buffer.drain(..length);
                return Ok(parsed);
            }
            self.fill(READ_BYTES).await?;
        }
    }

    async fn consume(
        &mut self,
        length: usize,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while self.buffer.len() < length {
            self.fill(length - self.buffer.len()).await?;
        }
        take(&self.buffer[..length])?;
        self.buffer.drain(..length);
        Ok(())
    }

    async fn fill(&mut self, room: usize) -> Result<()> {
        self.buffer.reserve(room);
        ensure!(self.stream.read_buf(&mut self.buffer).await? > 0, "the server hung up");
        Ok(())
    }
}

/// Reads the head of a 200. One with no length is chunked.
fn content_length(bytes: &[u8]) -> Result<Status<(usize, Option<usize>)>> {
    let mut headers = [httparse::EMPTY_HEADER; 8];
    let mut head = httparse::Response::new(&mut headers);
    let Status::Complete(head_bytes) = head.parse(bytes)? else { return Ok(Status::Partial) };
    if head.code != Some(200) {
        bail!("the server refused: {}", String::from_utf8_lossy(bytes));
    }
    let length = head.headers.iter().find(|header| header.name == "content-length");
    let length = length.map(|header| anyhow::Ok(str::from_utf8(header.value)?.parse()?));
    Ok(Status::Complete((head_bytes, length.transpose()?)))
}
