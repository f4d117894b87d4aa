//! The bounds on what another party may send.

mod cache;

use std::num::NonZeroU16;
use std::time::Duration;

use serde::Deserialize;

pub use cache::Cache;

use crate::encoding::MAX_NESTING;
use crate::refusal::{Code, Refusal};

/// The `[limits]` table of a configuration. A refusal names the setting that caused it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The size of one protocol message.
    pub max_message_bytes: usize,
    /// How deeply the arrays and objects of a call may nest.
    pub max_nesting: usize,
    /// Certificates in one chain.
    pub max_chain_certificates: usize,
    /// Credentials in one price request.
    pub max_credentials: usize,
    /// How far two parties' clocks may differ.
    pub max_skew_seconds: u32,
    /// The size of one item of goods.
    pub max_goods_bytes: u64,
    /// Ticket requests from one address.
    pub max_ticket_requests_per_second: u32,
    /// How long a client may take over its request headers, and then over a message.
    pub header_timeout_seconds: u32,
    /// Calls remembered against replay. When it is full, calls are refused.
    pub max_replay_entries: usize,
    /// Verified credentials kept. Zero turns the cache off.
    pub max_cached_credentials: usize,
    /// The size of each cache: of chains, of opened tickets and of credentials.
    pub max_cache_bytes: usize,
    /// Open connections. When one more comes, another gives way.
    pub max_connections: usize,
    /// Threads that work on ticket requests at one time, and likewise on new credentials. The
    /// default is half of the processors.
    pub max_verifying_threads: Option<NonZeroU16>,
}

impl Limits {
    /// Refuses a request that shows too many credentials.
    pub fn check_credentials(&self, count: usize) -> Result<(), Refusal> {
        if count > self.max_credentials {
            let why = format!("more than {} credentials (max_credentials)", self.max_credentials);
            return Err(Refusal::new(Code::TooLarge, why));
        }
        Ok(())
    }

    /// How far two parties' clocks may differ.
    pub fn max_skew(&self) -> Duration {
        Duration::from_secs(self.max_skew_seconds.into())
    }

    /// How long a client may take over its request headers.
    pub fn header_timeout(&self) -> Duration {
        Duration::from_secs(self.header_timeout_seconds.into())
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_message_bytes: 256 << 10,
            max_nesting: MAX_NESTING,
            max_chain_certificates: 8,
            max_credentials: 32,
            max_skew_seconds: 300,
            max_goods_bytes: 64 << 30,
            max_ticket_requests_per_second: 200,
            header_timeout_seconds: 10,
            max_replay_entries: 10_000_000,
            max_cached_credentials: 100_000,
            max_cache_bytes: 256 << 20,
            max_connections: 2048,
            max_verifying_threads: None,
        }
    }
}
