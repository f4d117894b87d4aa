//! The one way in: it grants tickets and admits sealed calls, for every role.

mod kerberos;
mod keys;
pub(crate) mod keytab;
mod rate;
mod routes;
mod work_queue;

use std::sync::{Arc, PoisonError, RwLock};

use axum::body::Body;
use obol_protocol::limits::Limits;
use obol_protocol::pkda::{Acceptor, Call, Caller, Incoming, ReplayCache, TicketPolicy};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_protocol::trust::{Identity, Trust};
use obol_transport::Clock;

pub(crate) use self::kerberos::{is_confidential, negotiate_proof};
pub(crate) use self::work_queue::WorkQueue;
use crate::metrics::{Counter, Counters};
use crate::store::Store;
use crate::{Config, Error};

/// A server's identity, trust settings, ticket keys and replay cache.
pub(crate) struct Gate {
    identity: Arc<Identity>,
    trust: Arc<Trust>,
    policy: TicketPolicy,
    limits: Limits,
    embeds_credentials: bool,
    ticket_queue: WorkQueue,
    clock: Clock,
    store: Store,
    acceptor: RwLock<Arc<Acceptor>>,
    rotation: tokio::sync::Mutex<()>,
    lasting: Arc<LastingState>,
}

/// What a gate hands on to the one that replaces it when the settings change.
#[derive(Default)]
pub(crate) struct LastingState {
    replays: ReplayCache,
    ticket_rate: rate::RateLimit,
    pub(crate) counters: Counters,
}

/// A call that has passed the gate.
pub(crate) struct Admitted {
    /// Its caller, its operation and its opened message.
    pub(crate) incoming: Incoming,
    /// The keys and trust settings that it was admitted under.
    pub(crate) acceptor: Arc<Acceptor>,
    /// When it was admitted. All of its work uses this one time.
    pub(crate) now: Time,
    lasting: Arc<LastingState>,
}

impl Gate {
    pub(crate) async fn open(
        config: &Config,
        identity: Arc<Identity>,
        trust: Arc<Trust>,
        store: Store,
        clock: Clock,
        lasting: Arc<LastingState>,
    ) -> Result<Self, Error> {
        let policy = config.ticket_policy();
        let limits = config.limits.clone();
        store.migrate(&keys::SCHEMA).await?;
        let keyring = keys::rotate(&store, policy, clock.now()).await?;
        let embeds_credentials =
            config.merchant.as_ref().is_some_and(|merchant| merchant.embed_credentials);
        let acceptor = Acceptor::with_embedding(
            &identity,
            keyring,
            trust.clone(),
            policy,
            limits.clone(),
            embeds_credentials,
        );
        let acceptor = Arc::new(acceptor?).into();
        Ok(Self {
            embeds_credentials,
            ticket_queue: WorkQueue::new(&limits),
            identity,
            trust,
            policy,
            limits,
            clock,
            store,
            acceptor,
            rotation: Default::default(),
            lasting,
        })
    }

    /// The server's own name, chain and key.
    pub(crate) fn identity(&self) -> &Arc<Identity> {
        &self.identity
    }

    /// Whom the server trusts.
    pub(crate) fn trust(&self) -> &Arc<Trust> {
        &self.trust
    }

    /// What it refuses as too much.
    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The system's clock, or a test's.
    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The acceptor with today's keys. The first request of a day rotates them.
    pub(crate) async fn acceptor(&self, now: Time) -> Result<Arc<Acceptor>, Error> {
        let current = || {
            let held = self.acceptor.read().unwrap_or_else(PoisonError::into_inner);
            held.keyring().is_current(now).then(|| held.clone())
        };
        if let Some(acceptor) = current() {
            return Ok(acceptor);
        }
        let rotate = async {
            let _alone = self.rotation.lock().await;
            match current() {
                Some(acceptor) => Ok(acceptor),
                None => self.rotate(now).await,
            }
        };
        // Boxed, or every call would carry room for it.
        Box::pin(rotate).await
    }

    /// Deletes the keys that are no longer needed, whether or not requests are coming.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        let now = self.clock.now();
        if keys::has_retired(&self.store, self.policy, now).await? {
            let _alone = self.rotation.lock().await;
            self.rotate(now).await?;
        }
        Ok(())
    }

    async fn rotate(&self, now: Time) -> Result<Arc<Acceptor>, Error> {
        let keyring = keys::rotate(&self.store, self.policy, now).await?;
        let acceptor = Acceptor::with_embedding(
            &self.identity,
            keyring,
            self.trust.clone(),
            self.policy,
            self.limits.clone(),
            self.embeds_credentials,
        );
        let acceptor = Arc::new(acceptor?);
        *self.acceptor.write().unwrap_or_else(PoisonError::into_inner) = acceptor.clone();
        Ok(acceptor)
    }
}

impl Admitted {
    /// Who is calling.
    pub(crate) fn caller(&self) -> &Caller {
        &self.incoming.caller
    }

    /// Reads the request, lets `handler` answer it, and seals the answer.
    pub(crate) async fn answer<C: Call>(
        &self,
        handler: impl AsyncFnOnce(C) -> Result<C::Reply, Refusal>,
    ) -> Body {
        let answer = match self.incoming.parse() {
            Ok(request) => handler(request).await,
            Err(refusal) => Err(refusal),
        };
        match answer {
            Ok(message) => {
                let mut reply = self.incoming.reply();
                reply.message(&message);
                reply.take().into()
            }
            Err(refusal) => self.refuse(&refusal),
        }
    }

    /// Seals a refusal.
    pub(crate) fn refuse(&self, refusal: &Refusal) -> Body {
        let operation = self.incoming.operation();
        tracing::debug!(caller = %self.caller().name(), ?operation, %refusal, "refused");
        self.lasting.counters.add(Counter::Refusal(refusal.code));
        let mut reply = self.incoming.reply();
        reply.refusal(refusal);
        reply.take().into()
    }

    /// Seals the refusal for an operation that no role here has.
    pub(crate) fn unsupported(&self) -> Body {
        let why =
            format!("{} does not offer {:?}", self.acceptor.name(), self.incoming.operation());
        self.refuse(&Refusal::new(Code::Unsupported, why))
    }
}
