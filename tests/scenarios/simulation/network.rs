//! The network that carries every message, and does its worst to them.
//!
//! Everything runs in one task, so a seed gives one history. Other work is interleaved with a
//! purchase by running it while one of that purchase's messages is on its way.

use std::future::{pending, poll_fn};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use axum::body::{Body, to_bytes};
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use http::{Request, Response};
use obol_protocol::pkda::CALL_ROUTE;
use obol_transport::{BodyStream, Network, with_network};

use super::world::{API, MARK, World};
use crate::town::http::find;

/// One party's end of the network, for as long as one piece of its work runs.
struct Link {
    world: Arc<World>,
    party: &'static str,
    crashed: Arc<AtomicBool>,
    /// Whether a lost reply was the start of an outage, so that nothing more gets through.
    is_down: AtomicBool,
}

/// What happens to one message and its reply.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Delivered,
    /// Other work runs first, or before the reply arrives.
    Overtaken,
    ReplyOvertaken,
    Dropped,
    /// The sender gives up, and it arrives some time later.
    Delayed,
    /// It arrives now, and again later.
    Repeated,
    ReplyDropped,
    ReplyCut,
    ReplyAltered,
    SenderCrashesBefore,
    SenderCrashesDuringReply,
    ReceiverCrashesBefore,
    ReceiverCrashesAfter,
}

/// Out of 1,000.
const ODDS: [(Fate, u32); 12] = [
    (Fate::Overtaken, 40),
    (Fate::ReplyOvertaken, 20),
    (Fate::Dropped, 12),
    (Fate::Delayed, 16),
    (Fate::Repeated, 16),
    (Fate::ReplyDropped, 16),
    (Fate::ReplyCut, 8),
    (Fate::ReplyAltered, 4),
    (Fate::SenderCrashesBefore, 3),
    (Fate::SenderCrashesDuringReply, 3),
    (Fate::ReceiverCrashesBefore, 2),
    (Fate::ReceiverCrashesAfter, 2),
];

impl World {
    /// Runs a party's work. If the party crashes, the work is dropped where it stands.
    pub async fn run_as<T>(
        self: &Arc<Self>,
        party: &'static str,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        let crashed = Arc::<AtomicBool>::default();
        let link =
            Link { world: self.clone(), party, crashed: crashed.clone(), is_down: false.into() };
        let mut work = Box::pin(with_network(Arc::new(link), work));
        self.state().busy.push(party);
        let outcome = poll_fn(|context| match work.as_mut().poll(context) {
            Poll::Pending if crashed.load(Ordering::Relaxed) => Poll::Ready(None),
            polled => polled.map(Some),
        })
        .await;
        drop(work);
        self.state().busy.pop();
        if outcome.is_none() {
            self.restart(party).await;
        }
        outcome
    }

    /// Hands a request to its server, and returns the whole reply unless the server crashes.
    pub async fn deliver(self: &Arc<Self>, request: Request<Vec<u8>>) -> Option<Response<Vec<u8>>> {
        let node = self.node_for(&request);
        let answer = async {
            let (head, body) = self.respond(node, request.map(Body::from)).await.into_parts();
            Response::from_parts(head, to_bytes(body, usize::MAX).await.unwrap().to_vec())
        };
        let reply = self.run_as(node, answer).await?;
        if find(reply.body(), MARK).is_some() {
            self.state().model.witnessed.push(format!("4: {node} sent plaintext"));
        }
        Some(reply)
    }
}

impl Network for Link {
    fn send(&self, request: Request<Vec<u8>>) -> BoxFuture<'_, io::Result<Response<BodyStream>>> {
        Box::pin(async move {
            let world = &self.world;
            let lost = || io::Error::other("the simulated network lost it");
            let fate = self.draw_fate(&request);
            let receiver = world.node_for(&request);
            match fate {
                Fate::Overtaken => world.step().await,
                Fate::Delayed | Fate::Repeated => world.state().in_flight.push(request.clone()),
                Fate::SenderCrashesBefore => crash(&self.crashed).await,
                Fate::ReceiverCrashesBefore => world.restart(receiver).await,
                _ => {}
            }
            if matches!(fate, Fate::Dropped | Fate::Delayed | Fate::ReceiverCrashesBefore) {
                return Err(lost());
            }

            let (head, mut body) = world.deliver(request).await.ok_or_else(lost)?.into_parts();
            // In the salt, the first frame, the goods or the last tag, whatever the exact lengths.
            let places = [0, 40, body.len().saturating_sub(300), body.len() - 1];
            let place = world.state().rng.choice(places).unwrap().min(body.len() - 1);
            match fate {
                Fate::ReplyOvertaken => world.step().await,
                Fate::ReceiverCrashesAfter => world.restart(receiver).await,
                Fate::ReplyAltered => body[place] ^= 0x80,
                Fate::ReplyCut | Fate::SenderCrashesDuringReply => body.truncate(place),
                _ => {}
            }
            let crashed = self.crashed.clone();
            let sent = stream::iter([Ok(body.into())]);
            let body: BodyStream = match fate {
                Fate::ReplyDropped | Fate::ReceiverCrashesAfter => return Err(lost()),
                Fate::SenderCrashesDuringReply => {
                    Box::pin(sent.chain(stream::once(async move { crash(&crashed).await })))
                }
                _ => Box::pin(sent),
            };
            Ok(Response::from_parts(head, body))
        })
    }
}

impl Link {
    fn draw_fate(&self, request: &Request<Vec<u8>>) -> Fate {
        let state = &mut *self.world.state();
        let host = request.uri().host().unwrap();
        if host.starts_with("uni") && !super::world::BUYERS.contains(&self.party) {
            state.model.witnessed.push(format!("6: {} called the issuer", self.party));
        }
        let mut drawn = state.rng.u32(..1000);
        let found = ODDS
            .into_iter()
            .find(|(_, odds)| drawn.checked_sub(*odds).map(|rest| drawn = rest).is_none());
        // The bank gets few of the messages, and its crashes matter most.
        let is_unlucky = host.starts_with("bank") && state.rng.u32(..120) == 0;
        let found = if is_unlucky { Some((Fate::ReceiverCrashesAfter, 0)) } else { found };
        // Many an errand must go unanswered, for a repeat of it to meet other work.
        let is_unheard = host.starts_with(API) && state.rng.u32(..5) == 0;
        let found = if is_unheard { Some((Fate::ReplyDropped, 0)) } else { found };
        let fate = found.filter(|_| state.is_stormy).map_or(Fate::Delivered, |(fate, _)| fate);
        let fate = if self.is_down.load(Ordering::Relaxed) { Fate::Dropped } else { fate };
        if matches!(fate, Fate::ReplyDropped | Fate::ReplyCut) && state.rng.bool() {
            self.is_down.store(true, Ordering::Relaxed);
        }
        // A client holds a lock while it fetches a ticket, which the other work would wait for.
        let can_wait = request.uri().path() == CALL_ROUTE && state.busy.len() < 6;
        let fate = if matches!(fate, Fate::Overtaken | Fate::ReplyOvertaken) && !can_wait {
            Fate::Delivered
        } else {
            fate
        };
        state.count(format!("message {fate:?}"));
        fate
    }
}

async fn crash<T>(crashed: &AtomicBool) -> T {
    crashed.store(true, Ordering::Relaxed);
    pending().await
}
