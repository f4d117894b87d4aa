//! The protocol's HTTP requests, each bounded in time and size.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, DATE};
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::{Invalid, from_json};
use obol_protocol::limits::Limits;
use obol_protocol::time::Time;
use obol_protocol::trust::Trust;
use tokio::time::timeout;

use crate::connect::Connector;
use crate::error::{ConnectionError, Failure};
use crate::network::BodyStream;

/// How long a server may stay silent, before its reply or within it.
const SILENCE: Duration = Duration::from_secs(60);
/// Shorter than a server's header timeout, so that it is we who close an idle connection.
const IDLE: Duration = Duration::from_secs(8);

pub(crate) struct Http {
    client: Client<Connector, Full<Bytes>>,
    max_message_bytes: usize,
}

impl Http {
    pub(crate) fn new(trust: Arc<Trust>, max_message_bytes: usize) -> Self {
        Self { client: pool(Connector::new(trust).with_discovery()), max_message_bytes }
    }

    /// For fetching what the caller will check against a digest that it already has.
    pub(crate) fn trusting_anyone(limits: &Limits) -> Self {
        let connector = Connector::new(Trust::new(Vec::new(), limits).into()).with_discovery();
        Self {
            client: pool(connector.with_tls(crate::tls::unverifying_connector())),
            max_message_bytes: limits.max_message_bytes,
        }
    }

    /// Returns the body and the server's `Date`. With `fresh`, a cache on the way must ask again.
    pub(crate) async fn get(
        &self,
        server: &ServerUrl,
        route: &str,
        fresh: bool,
    ) -> Result<(Vec<u8>, Option<Time>), Failure> {
        let mut request = Request::get(format!("{server}{route}"));
        if fresh {
            request = request.header(CACHE_CONTROL, "no-cache");
        }
        let response = self.send(request, Vec::new()).await?;
        let date = response
            .headers()
            .get(DATE)
            .and_then(|date| httpdate::parse_http_date(date.to_str().ok()?).ok());
        Ok((self.read_all(response.into_body()).await?, date.map(crate::clock::to_time)))
    }

    pub(crate) async fn post(
        &self,
        server: &ServerUrl,
        route: &str,
        body: Vec<u8>,
    ) -> Result<BodyStream, Failure> {
        let request = Request::post(format!("{server}{route}"))
            .header(CONTENT_TYPE, "application/octet-stream");
        Ok(self.send(request, body).await?.into_body())
    }

    pub(crate) async fn read_all(&self, mut body: BodyStream) -> Result<Vec<u8>, Failure> {
        let mut all = Vec::new();
        while let Some(bytes) = next_bytes(&mut body).await? {
            if all.len() + bytes.len() > self.max_message_bytes {
                return Err(Invalid(format!(
                    "it is over {} bytes (max_message_bytes)",
                    self.max_message_bytes
                ))
                .into());
            }
            all.extend_from_slice(&bytes);
        }
        Ok(all)
    }

    async fn send(
        &self,
        request: http::request::Builder,
        body: Vec<u8>,
    ) -> Result<Response<BodyStream>, Failure> {
        let request = request.body(body).map_err(Failure::from_transport)?;
        let response = match crate::network::current() {
            Some(network) => network.send(request).await.map_err(Failure::from_transport)?,
            None => {
                let response = timeout(SILENCE, self.client.request(request.map(Full::from)))
                    .await
                    .map_err(|_| silent())?;
                response.map_err(Failure::from_transport)?.map(body_stream)
            }
        };
        let status = response.status();
        if status == StatusCode::OK {
            return Ok(response);
        }
        Err(match from_json(&self.read_all(response.into_body()).await?) {
            Ok(refusal) => Failure::Refused(refusal),
            Err(_) if status.is_server_error() => ConnectionError::ServerError(status).into(),
            Err(_) => Invalid(format!("HTTP {status}; is it an Obol server?")).into(),
        })
    }
}

pub(crate) fn pool<B: hyper::body::Body<Data = Bytes> + Send>(
    connector: Connector,
) -> Client<Connector, B> {
    let mut builder = Client::builder(TokioExecutor::new());
    builder.pool_timer(TokioTimer::new()).pool_idle_timeout(IDLE).build(connector)
}

/// The next piece of a body, or `None` at its end.
pub(crate) async fn next_bytes(body: &mut BodyStream) -> Result<Option<Bytes>, Failure> {
    let next = timeout(SILENCE, body.try_next()).await.map_err(|_| silent())?;
    next.map_err(Failure::from_transport)
}

fn body_stream(body: hyper::body::Incoming) -> BodyStream {
    Box::pin(body.into_data_stream().map_err(std::io::Error::other))
}

fn silent() -> Failure {
    ConnectionError::Silent(SILENCE).into()
}
