//! A daemon with no socket and no timers.

use axum::extract::Request;
use axum::response::Response;
use obol_transport::Clock;

use crate::reload::Live;
use crate::store::Store;
use crate::{Config, Error};

/// The roles of a configuration, for a caller that brings its own requests and its own time.
pub struct Service {
    live: Live,
}

impl Service {
    /// Opens everything that the configuration names. It does not follow later changes to the files.
    pub async fn open(config: &Config, clock: Clock) -> Result<Self, Error> {
        let store = Store::open(config).await?;
        Ok(Self { live: Live::open(config, store, clock).await?.0 })
    }

    /// Answers one HTTP request.
    pub async fn respond(&self, request: Request) -> Response {
        self.live.loaded().node.respond(request, None).await
    }

    /// Does, once, the upkeep that a [`crate::Daemon`] does every second.
    pub async fn keep_up(&self) -> Result<(), Error> {
        let loaded = self.live.loaded();
        loaded.node.follow_up().await;
        loaded.node.follow_cards().await;
        loaded.node.maintain().await
    }
}
