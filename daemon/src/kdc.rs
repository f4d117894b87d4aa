//! The port on which a daemon answers stock `kinit`, as a KDC would.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use obol_protocol::pkda::KerberosReply;
use obol_transport::{Listener, Peer};
use tokio::net::UdpSocket;
use tokio_util::sync::CancellationToken;

use crate::reload::Live;

const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// Each connection lasts for one message, so a few serve many clients.
const MAX_CONNECTIONS: usize = 256;

pub(crate) struct Kdc {
    tcp: Listener,
    udp: UdpSocket,
}

impl Kdc {
    pub(crate) async fn bind(address: SocketAddr) -> io::Result<Self> {
        let tcp = Listener::bind(address).await?.with_max_connections(MAX_CONNECTIONS);
        Ok(Self { udp: UdpSocket::bind(tcp.address()).await?, tcp })
    }

    pub(crate) async fn serve(self, live: Arc<Live>, stop: CancellationToken) {
        let limits = live.loaded().config.limits.clone();
        let datagrams = stop.clone().run_until_cancelled_owned(send_to_tcp(self.udp, live.clone()));
        let answer = move |message: Option<Vec<u8>>, peer: Peer| {
            let gate = live.loaded().node.gate.clone();
            async move { gate.grant_by_pkinit(message, peer.address.ip()).await }
        };
        tokio::join!(
            datagrams,
            self.tcp.serve_framed(answer, limits.max_message_bytes, limits.header_timeout(), stop)
        );
    }
}

/// A datagram's source can be forged, so it earns no public-key work.
async fn send_to_tcp(udp: UdpSocket, live: Arc<Live>) {
    let mut datagram = vec![0; MAX_DATAGRAM_BYTES];
    loop {
        // An error here is the echo of an earlier reply that found nobody.
        let Ok((length, source)) = udp.recv_from(&mut datagram).await else { continue };
        let gate = live.loaded().node.gate.clone();
        if let Some(reply) = KerberosReply::to_datagram(
            &datagram[..length],
            gate.identity().name(),
            gate.clock().now(),
        ) {
            drop(udp.send_to(&reply, source).await);
        }
    }
}
