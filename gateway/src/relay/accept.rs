//! A link with a listening side: each session accepted there is paired with one dialled for it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bpgate_config::Listen;
use bpgate_tcpcl::Termination;
use tokio::time::{sleep, timeout};

use super::admission::{Admission, Exceeded, Slot};
use super::dial;
use super::drain::DrainSignal;
use super::pair::Pair;
use super::side::Side;
use crate::telemetry::{Event, Limit};
use crate::transport::connection::{Connection, Failure, Options};
use crate::transport::{Listener, Socket, proxy_header};

/// After `accept` fails, which mostly means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long a peer that will be turned away has to get to where it can be told.
const TURN_AWAY_TIMEOUT: Duration = Duration::from_secs(2);

/// What the listeners of a link share.
pub(super) struct Incoming {
    pub(super) settings: Listen,
    /// The side that connects, then the side that is dialled for it.
    pub(super) sides: [Arc<Side>; 2],
    pub(super) admission: Arc<Admission>,
}

pub(super) async fn serve(listener: Listener, incoming: Arc<Incoming>, signal: DrainSignal) {
    let [side, _] = &incoming.sides;
    while let Some(accepted) = signal.while_serving(listener.accept()).await {
        let (socket, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                side.report(Event::HandshakeFailed {
                    address: "a new connection",
                    cause: &error.to_string(),
                });
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let Some(mut slot) = incoming.admission.enter() else {
            side.report_limit(Limit::Sessions, &format!("closed a connection from {address}"));
            continue;
        };
        let (incoming, signal) = (incoming.clone(), signal.clone());
        tokio::spawn(async move {
            // Boxed, so that the handshake's state is not kept for the life of the pair.
            let pairing = Box::pin(incoming.pair(socket, address, &mut slot));
            if let Some(Some(pair)) = signal.while_serving(pairing).await {
                pair.run(signal).await;
            }
        });
    }
}

impl Incoming {
    async fn pair(&self, mut socket: Socket, address: SocketAddr, slot: &mut Slot) -> Option<Box<Pair>> {
        let [side, next_side] = &self.sides;
        let failed = |address: SocketAddr| move |failure| side.report_failure(&address.to_string(), &failure);
        let address = self.client_address(&mut socket, address).await.map_err(failed(address)).ok()??;
        if self
            .settings
            .allow
            .as_ref()
            .is_some_and(|ranges| !ranges.iter().any(|net| net.contains(&address.ip())))
        {
            side.report_limit(Limit::Allow, &format!("closed a connection from {address}"));
            return None;
        }
        if let Err(Exceeded { limit, can_notify }) = slot.claim(address.ip()) {
            side.report_limit(limit, &format!("turned away a connection from {address}"));
            let options = Options { time_limit: TURN_AWAY_TIMEOUT, ..side.options() };
            if can_notify && let Ok(connection) = Connection::open(socket, address, None, options).await {
                connection.close(Termination::BUSY).await;
            }
            return None;
        }

        let connection =
            Connection::open(socket, address, None, side.options()).await.map_err(failed(address)).ok()?;
        let (mut connection, peer) = connection.introduction().await.map_err(failed(address)).ok()?;
        let Some(next_hop) = dial::next_hop(next_side, connection.session.peer()).await else {
            // Without a session, the node keeps its bundles.
            connection.close(Termination::BUSY).await;
            return None;
        };
        side.announce(&mut connection, next_hop.0.session.peer());
        Some(Pair::new([(side.clone(), (connection, peer)), (next_side.clone(), next_hop)]))
    }

    /// `None` for a proxy's health check, which says nothing beyond the header, if that.
    async fn client_address(
        &self,
        socket: &mut Socket,
        mut address: SocketAddr,
    ) -> Result<Option<SocketAddr>, Failure> {
        if self.settings.proxy_protocol {
            let [side, _] = &self.sides;
            let time_limit = side.limits.handshake;
            let header = timeout(time_limit, read_proxy_header(socket));
            let Some(client) = header.await.map_err(|_| Failure::TimedOut(time_limit))?? else {
                return Ok(None);
            };
            address = client.unwrap_or(address);
        }
        // An IPv6 listener sees IPv4 clients as ::ffff:a.b.c.d.
        Ok(Some(SocketAddr::new(address.ip().to_canonical(), address.port())))
    }
}

/// What the header says of the client, once the client has spoken. `None` if the connection ends before that.
async fn read_proxy_header(socket: &mut Socket) -> io::Result<Option<Option<SocketAddr>>> {
    if !socket.has_more().await {
        return Ok(None);
    }
    let client = proxy_header::read(socket)
        .await
        .map_err(|error| io::Error::other(format!("no valid PROXY header: {error}")))?;
    Ok(socket.has_more().await.then_some(client))
}
