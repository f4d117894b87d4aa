//! Finding a server by its `_obol._tcp` SRV records (RFC 2782).
//!
//! DNS only says where to connect. The certificate is checked against the name that was asked for.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::RData;
use obol_protocol::crypto::random;

/// Names a DNS server, as `ADDRESS:PORT`, to use in place of the system's.
const SERVER_VARIABLE: &str = "OBOL_DNS";
const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_TARGETS: usize = 8;

pub(crate) struct Discovery {
    /// A system with no DNS settings has no records either.
    resolver: Option<TokioResolver>,
    is_custom: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Target {
    pub(crate) host: String,
    pub(crate) port: u16,
    priority: u16,
    weight: u16,
}

impl Discovery {
    pub(crate) fn from_environment() -> io::Result<Self> {
        let custom = std::env::var(SERVER_VARIABLE).ok().map(|text| text.parse::<SocketAddr>());
        let custom = custom
            .transpose()
            .map_err(|_| io::Error::other(format!("{SERVER_VARIABLE} must be ADDRESS:PORT")))?;
        let builder = custom.map_or_else(TokioResolver::builder_tokio, |address| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            let config = ResolverConfig::from_name_servers(vec![server]);
            Ok(TokioResolver::builder_with_config(config, TokioRuntimeProvider::default()))
        });
        let resolver = builder.ok().and_then(|mut builder| {
            (builder.options_mut().timeout, builder.options_mut().attempts) = (TIMEOUT, 1);
            builder.build().ok()
        });
        Ok(Self { resolver, is_custom: custom.is_some() })
    }

    /// The targets in the order to try them. With no records, or no answer, there are none.
    pub(crate) async fn targets(&self, host: &str) -> io::Result<Vec<Target>> {
        let Some(resolver) = &self.resolver else { return Ok(Vec::new()) };
        let Ok(found) = resolver.srv_lookup(format!("_obol._tcp.{host}.")).await else {
            return Ok(Vec::new());
        };
        let records = found.answers().iter().filter_map(|record| match &record.data {
            RData::SRV(srv) => Some(srv),
            _ => None,
        });
        let (declined, offered): (Vec<_>, Vec<_>) = records.partition(|srv| srv.target.is_root());
        if offered.is_empty() && !declined.is_empty() {
            return Err(io::Error::other("its SRV record says that it offers no Obol service"));
        }
        let targets = offered.into_iter().map(|srv| Target {
            host: srv.target.to_ascii(),
            port: srv.port,
            priority: srv.priority,
            weight: srv.weight,
        });
        Ok(order(targets.collect(), || u64::from_be_bytes(random())))
    }

    /// A host's addresses, if a DNS server was named. Otherwise the system resolves it.
    pub(crate) async fn addresses(
        &self,
        host: &str,
        port: u16,
    ) -> Option<io::Result<Vec<SocketAddr>>> {
        let found = self.resolver.as_ref().filter(|_| self.is_custom)?.lookup_ip(host).await;
        Some(
            found
                .map(|found| found.iter().map(|address| (address, port).into()).collect())
                .map_err(name_not_found),
        )
    }
}

/// A resolver's own words mean little to a person, so they go to the log.
pub(crate) fn name_not_found(error: impl std::error::Error) -> io::Error {
    tracing::debug!(%error, "a name was not resolved");
    io::Error::other("its name was not found; it may be misspelt, or this computer may be offline")
}

/// The lowest priority first, and within one priority a draw in proportion to weight.
fn order(mut left: Vec<Target>, mut draw: impl FnMut() -> u64) -> Vec<Target> {
    left.sort_by_key(|target| target.priority);
    let mut ordered = Vec::new();
    while let Some(priority) =
        left.first().map(|target| target.priority).filter(|_| ordered.len() < MAX_TARGETS)
    {
        // A weight of zero has a very small chance, and an equal one if all are zero.
        let peers = left.iter().take_while(|target| target.priority == priority);
        let running_sums: Vec<u64> = peers
            .scan(0, |sum, target| {
                *sum += u64::from(target.weight) * 100 + 1;
                Some(*sum)
            })
            .collect();
        let drawn = draw() % running_sums[running_sums.len() - 1];
        ordered.push(left.remove(running_sums.partition_point(|sum| *sum <= drawn)));
    }
    ordered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priority_decides_and_then_weight() {
        let target =
            |host: &str, priority, weight| Target { host: host.into(), port: 1, priority, weight };
        let targets =
            vec![target("a-spare", 20, 100), target("b-light", 10, 1), target("c-heavy", 10, 3)];
        let mut heavy_first = 0;
        for drawn in 0..402 {
            let ordered = order(targets.clone(), || drawn);
            assert_eq!((ordered.len(), ordered[2].host.as_str()), (3, "a-spare"));
            heavy_first += u32::from(ordered[0].host == "c-heavy");
        }
        assert_eq!(heavy_first, 301);
    }
}
