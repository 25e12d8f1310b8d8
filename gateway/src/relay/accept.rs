//! A link with a listening side: each session accepted there is paired with one dialled for it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bpgate_config::Listen;
use bpgate_tcpcl::Termination;
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tokio::time::{sleep, timeout};

use super::admission::{Admission, Exceeded, Place};
use super::pair::Pair;
use super::side::Zone;
use super::{Listening, Signal, dial};
use crate::telemetry::{Event, Limit};
use crate::transport::connection::{Connection, Failure, Options};
use crate::transport::proxy_header;

const BACKLOG: u32 = 4096;
/// After `accept` fails, which mostly means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long a peer that will be turned away has to get to where it can be told.
const TURN_AWAY_PATIENCE: Duration = Duration::from_secs(2);

/// Listens on every address of the host that this machine has, all on one port.
pub(super) async fn bind(address: &str) -> io::Result<Vec<TcpListener>> {
    let mut addresses: Vec<_> = lookup_host(address).await?.collect();
    addresses.sort();
    addresses.dedup();
    let mut listeners: Vec<TcpListener> = Vec::new();
    let mut failure = io::Error::other("the name has no address");
    for mut address in addresses {
        if let Some(first) = listeners.first() {
            address.set_port(first.local_addr()?.port());
        }
        match bind_one(address) {
            Ok(listener) => listeners.push(listener),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(error),
            Err(error) => failure = error,
        }
    }
    if listeners.is_empty() { Err(failure) } else { Ok(listeners) }
}

fn bind_one(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub(super) async fn serve(listening: Listening, admission: Arc<Admission>, signal: Signal) {
    let Listening { listener, settings, zones, .. } = listening;
    let gate = Arc::new(Gate { settings, zones });
    let [zone, _] = &gate.zones;
    while let Some(accepted) = signal.while_serving(listener.accept()).await {
        let (tcp, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                zone.report(Event::HandshakeFailed {
                    address: "a new connection",
                    cause: &error.to_string(),
                });
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let Some(mut place) = admission.enter() else {
            zone.report_limit(Limit::Sessions, &format!("closed a connection from {address}"));
            continue;
        };
        let (gate, signal) = (gate.clone(), signal.clone());
        tokio::spawn(async move {
            // Boxed, so that the handshake's state is not kept for the life of the pair.
            let pairing = Box::pin(gate.pair(tcp, address, &mut place));
            if let Some(Some(pair)) = signal.while_serving(pairing).await {
                pair.run(signal).await;
            }
        });
    }
}

struct Gate {
    settings: Listen,
    zones: [Arc<Zone>; 2],
}

impl Gate {
    async fn pair(&self, mut tcp: TcpStream, address: SocketAddr, place: &mut Place) -> Option<Box<Pair>> {
        let [zone, next_zone] = &self.zones;
        let failed = |address: SocketAddr| move |failure| zone.report_failure(&address.to_string(), &failure);
        let address = self.client_address(&mut tcp, address).await.map_err(failed(address)).ok()?;
        if self
            .settings
            .allow
            .as_ref()
            .is_some_and(|ranges| !ranges.iter().any(|net| net.contains(&address.ip())))
        {
            zone.report_limit(Limit::Allow, &format!("closed a connection from {address}"));
            return None;
        }
        if let Err(Exceeded { limit, tell }) = place.claim(address.ip()) {
            zone.report_limit(limit, &format!("turned away a connection from {address}"));
            let options = Options { patience: TURN_AWAY_PATIENCE, ..zone.options() };
            if tell && let Ok(connection) = Connection::open(tcp, address, None, options).await {
                connection.close(Termination::BUSY).await;
            }
            return None;
        }

        let connection =
            Connection::open(tcp, address, None, zone.options()).await.map_err(failed(address)).ok()?;
        let (mut connection, peer) = connection.introduction().await.map_err(failed(address)).ok()?;
        let Some(next_hop) = dial::next_hop(next_zone, connection.session.peer()).await else {
            // Without a session, the node keeps its bundles.
            connection.close(Termination::BUSY).await;
            return None;
        };
        zone.announce(&mut connection, next_hop.0.session.peer());
        Some(Pair::new([(zone.clone(), (connection, peer)), (next_zone.clone(), next_hop)]))
    }

    async fn client_address(
        &self,
        tcp: &mut TcpStream,
        mut address: SocketAddr,
    ) -> Result<SocketAddr, Failure> {
        if self.settings.proxy_protocol {
            let [zone, _] = &self.zones;
            let patience = zone.limits.handshake;
            let header =
                timeout(patience, proxy_header::read(tcp)).await.map_err(|_| Failure::TimedOut(patience))?;
            let client =
                header.map_err(|error| io::Error::other(format!("no valid PROXY header: {error}")))?;
            address = client.unwrap_or(address);
        }
        // An IPv6 listener sees IPv4 clients as ::ffff:a.b.c.d.
        Ok(SocketAddr::new(address.ip().to_canonical(), address.port()))
    }
}
