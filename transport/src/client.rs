use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use obol_protocol::JwsError;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Digest;
use obol_protocol::limits::Limits;
use obol_protocol::pkda::{
    CALL_ROUTE, Call, HELLO_ROUTE, Hello, SealedCall, Session, TICKET_ROUTE, TicketRequest,
    TicketStorage,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::trust::{Identity, Trust};

use crate::clock::Clock;
use crate::error::{CallError, Failure, IdentityError};
use crate::http::Http;
use crate::reply::ReplyStream;
use crate::tickets::TicketCache;

/// A ticket this close to its end is replaced, not used.
const RENEW_AHEAD: Duration = Duration::from_secs(60);

/// Makes sealed calls as one identity, fetching and keeping tickets as needed.
pub struct Client {
    identity: Arc<Identity>,
    trust: Arc<Trust>,
    limits: Limits,
    clock: Clock,
    http: Http,
    tickets: TicketCache,
    /// For the operations that refuse a kept ticket. These are never stored or handed out.
    tickets_in_memory: TicketCache,
}

impl Client {
    /// With a `ticket_directory`, tickets last between runs.
    pub fn new(
        identity: Arc<Identity>,
        trust: Arc<Trust>,
        limits: Limits,
        clock: Clock,
        ticket_directory: Option<PathBuf>,
    ) -> Self {
        let certificates = identity
            .chain()
            .iter()
            .chain(trust.anchors().iter().map(|anchor| anchor.certificate()));
        let owner: Vec<u8> =
            certificates.flat_map(|certificate| *certificate.fingerprint().as_bytes()).collect();
        let owner = Digest::of(&owner);
        Self {
            http: Http::new(trust.clone(), limits.max_message_bytes),
            identity,
            trust,
            limits,
            clock,
            tickets: TicketCache::new(ticket_directory, owner),
            tickets_in_memory: TicketCache::new(None, owner),
        }
    }

    /// Who the client is.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Makes a call whose reply is one message.
    pub async fn call<C: Call>(
        &self,
        server: &ServerUrl,
        request: &C,
    ) -> Result<C::Reply, CallError> {
        let (reply, rest) = self.stream(server, request).await?;
        rest.finish().await;
        Ok(reply)
    }

    /// The same under a ticket of its own, which is never stored.
    pub async fn call_once<C: Call>(
        &self,
        server: &ServerUrl,
        request: &C,
    ) -> Result<C::Reply, CallError> {
        let session = self.request_ticket(server, &[], TicketStorage::InMemory).await?;
        let sent = self.send(server, &session, request).await;
        let mut reply = sent.map_err(|failure| failure.at(server))?;
        let first = reply.next_frame().await?;
        reply.parse(first)
    }

    /// Makes a call, and returns the reply's first message and whatever follows it.
    ///
    /// A ticket that is refused as old is replaced, and the call made again with a new authenticator.
    pub async fn stream<C: Call>(
        &self,
        server: &ServerUrl,
        request: &C,
    ) -> Result<(C::Reply, ReplyStream), CallError> {
        let storage = TicketStorage::for_operation(C::OPERATION);
        let session = self.live_ticket(server, storage).await?;
        let mut rest = match self.send(server, &session, request).await {
            Err(Failure::Refused(Refusal { code: Code::Stale, .. })) => {
                self.drop_ticket(server, &session, storage).await;
                self.send(server, &*self.live_ticket(server, storage).await?, request).await
            }
            sent => sent,
        }
        .map_err(|failure| failure.at(server))?;
        let first = rest.next_frame().await?;
        Ok((rest.parse(first)?, rest))
    }

    /// A live ticket for the server: the one that is held, or else a new one.
    pub async fn session(&self, server: &ServerUrl) -> Result<Arc<Session>, CallError> {
        self.live_ticket(server, TicketStorage::Kept).await
    }

    /// Trades a ticket with no credentials for one that embeds these, if the server offers that.
    /// This shows them to the server. If it fails, the ticket that is held still serves.
    pub async fn embed(&self, server: &ServerUrl, credentials: &[String]) {
        let slot = self.tickets.slot(server);
        let mut held = slot.lock().await;
        if !credentials.is_empty() && held.as_ref().is_some_and(|held| held.could_embed()) {
            match Box::pin(self.replace_ticket(server, credentials, TicketStorage::Kept)).await {
                Ok(session) => *held = Some(session),
                Err(error) => tracing::debug!(%error, "no credentials were embedded"),
            }
        }
    }

    /// Drops a ticket that the server no longer takes, unless another task has already replaced it.
    pub async fn forget(&self, server: &ServerUrl, session: &Arc<Session>) {
        self.drop_ticket(server, session, TicketStorage::Kept).await;
    }

    /// Checks that the server holds a trusted certificate for its name. It learns nothing of us.
    pub async fn verify_server(&self, server: &ServerUrl) -> Result<(), CallError> {
        self.fetch_hello(server, false).await.map(drop).map_err(|failure| failure.at(server))
    }

    async fn send<C: Call>(
        &self,
        server: &ServerUrl,
        session: &Session,
        request: &C,
    ) -> Result<ReplyStream, Failure> {
        let SealedCall { message, reader } = session.seal(request, &self.limits, self.clock.now());
        let body = self.http.post(server, CALL_ROUTE, message).await?;
        Ok(ReplyStream { server: server.clone(), reader, body })
    }

    fn cache(&self, storage: TicketStorage) -> &TicketCache {
        match storage {
            TicketStorage::Kept => &self.tickets,
            TicketStorage::InMemory => &self.tickets_in_memory,
        }
    }

    async fn live_ticket(
        &self,
        server: &ServerUrl,
        storage: TicketStorage,
    ) -> Result<Arc<Session>, CallError> {
        let slot = self.cache(storage).slot(server);
        let mut held = slot.lock().await;
        if let Some(session) =
            held.as_ref().filter(|held| self.clock.now() + RENEW_AHEAD < held.expires())
        {
            return Ok(session.clone());
        }
        let session = Box::pin(self.replace_ticket(server, &[], storage)).await?;
        Ok(held.insert(session).clone())
    }

    async fn drop_ticket(
        &self,
        server: &ServerUrl,
        session: &Arc<Session>,
        storage: TicketStorage,
    ) {
        let slot = self.cache(storage).slot(server);
        if slot.lock().await.take_if(|held| Arc::ptr_eq(held, session)).is_some() {
            self.cache(storage).save(server, None);
        }
    }

    async fn replace_ticket(
        &self,
        server: &ServerUrl,
        credentials: &[String],
        storage: TicketStorage,
    ) -> Result<Arc<Session>, CallError> {
        let session = Arc::new(self.request_ticket(server, credentials, storage).await?);
        self.cache(storage).save(server, Some(&session));
        Ok(session)
    }

    /// A ticket for the caller to keep. It embeds the credentials if the server offers that.
    pub async fn new_ticket(
        &self,
        server: &ServerUrl,
        credentials: &[String],
    ) -> Result<Session, CallError> {
        self.request_ticket(server, credentials, TicketStorage::Kept).await
    }

    async fn request_ticket(
        &self,
        server: &ServerUrl,
        credentials: &[String],
        storage: TicketStorage,
    ) -> Result<Session, CallError> {
        let fetched = match self.fetch_ticket(server, credentials, storage, false).await {
            Err(Failure::Refused(Refusal { code: Code::Stale, .. })) => {
                self.fetch_ticket(server, credentials, storage, true).await
            }
            fetched => fetched,
        };
        fetched.map_err(|failure| failure.at(server))
    }

    async fn fetch_ticket(
        &self,
        server: &ServerUrl,
        credentials: &[String],
        storage: TicketStorage,
        fresh: bool,
    ) -> Result<Session, Failure> {
        let hello = self.fetch_hello(server, fresh).await?;
        let (request, message) = TicketRequest::showing(
            &self.identity,
            hello,
            credentials,
            storage,
            &self.limits,
            self.clock.now(),
        )?;
        let reply = self.http.post(server, TICKET_ROUTE, message).await?;
        Ok(request.finish(&self.http.read_all(reply).await?)??)
    }

    async fn fetch_hello(&self, server: &ServerUrl, fresh: bool) -> Result<Hello, Failure> {
        fetch_hello(&self.http, server, &self.trust, &self.limits, &self.clock, fresh).await
    }
}

pub(crate) async fn fetch_hello(
    http: &Http,
    server: &ServerUrl,
    trust: &Trust,
    limits: &Limits,
    clock: &Clock,
    fresh: bool,
) -> Result<Hello, Failure> {
    let (message, date) = http.get(server, HELLO_ROUTE, fresh).await?;
    let verify = |at| Hello::verify(&message, server.name(), trust, at);
    let now = clock.now();
    verify(now).map_err(|error| match (date, error) {
        // The header is not authentic, so it only chooses the message.
        (Some(date), _) if date.distance(now) > limits.max_skew() && verify(date).is_ok() => {
            Failure::Skew { client: now, server: date }
        }
        (_, JwsError::Invalid(invalid)) => Failure::BadReply(invalid),
        (_, error) => IdentityError::Hello(error.into()).into(),
    })
}
