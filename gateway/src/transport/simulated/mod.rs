//! A network in memory, on tokio's clock. All connections to one address run over that address's [`Line`].

mod socket;

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use self::socket::Connection;
pub use self::socket::Socket;

type Accepted = (Socket, SocketAddr);

#[derive(Clone, Default)]
pub struct Network(Arc<Mutex<Hosts>>);

#[derive(Default)]
struct Hosts {
    lines: HashMap<SocketAddr, Line>,
    listeners: HashMap<SocketAddr, mpsc::UnboundedSender<Accepted>>,
    names: HashMap<String, Vec<SocketAddr>>,
    last_port: u16,
}

impl Network {
    /// The line to `address`, which is an IP address and a port.
    pub fn line(&self, address: &str) -> Line {
        self.0.lock().unwrap().lines.entry(address.parse().unwrap()).or_default().clone()
    }

    pub fn listen(&self, address: &str) -> io::Result<Listener> {
        let address = address.parse().map_err(io::Error::other)?;
        let listeners = &mut self.0.lock().unwrap().listeners;
        if listeners.get(&address).is_some_and(|listener| !listener.is_closed()) {
            return Err(ErrorKind::AddrInUse.into());
        }
        let (sender, accepted) = mpsc::unbounded_channel();
        listeners.insert(address, sender);
        Ok(Listener { address, accepted: accepted.into() })
    }

    /// Gives `host:port` these addresses.
    pub fn name(&self, target: &str, addresses: &[&str]) {
        let addresses = addresses.iter().map(|address| address.parse().unwrap()).collect();
        self.0.lock().unwrap().names.insert(target.into(), addresses);
    }

    pub fn resolve(&self, target: &str) -> io::Result<Vec<SocketAddr>> {
        let named = self.0.lock().unwrap().names.get(target).cloned();
        named.map_or_else(|| Ok(vec![target.parse().map_err(io::Error::other)?]), Ok)
    }

    /// Takes a round trip, and waits out an outage.
    pub async fn connect(&self, address: SocketAddr) -> io::Result<Socket> {
        let line = self.line(&address.to_string());
        sleep(2 * line.properties().delay).await;
        line.until_up().await;
        let hosts = &mut *self.0.lock().unwrap();
        hosts.last_port = hosts.last_port.wrapping_add(1);
        let listener = hosts.listeners.get(&address).ok_or(ErrorKind::ConnectionRefused)?;
        let [ours, theirs] = Socket::pair(&line);
        let from = SocketAddr::new(address.ip(), hosts.last_port);
        listener.send((theirs, from)).map_err(|_| ErrorKind::ConnectionRefused)?;
        Ok(ours)
    }
}

pub struct Listener {
    pub address: SocketAddr,
    accepted: tokio::sync::Mutex<mpsc::UnboundedReceiver<Accepted>>,
}

impl Listener {
    pub async fn accept(&self) -> io::Result<Accepted> {
        self.accepted.lock().await.recv().await.ok_or(ErrorKind::NotConnected.into())
    }
}

/// What a line is like, for each direction of each connection on it.
#[derive(Clone, Copy, Debug)]
pub struct Properties {
    pub bits_per_second: u64,
    /// One way.
    pub delay: Duration,
    /// The bytes that a socket holds for sending, and as many for receiving. Those on the line are besides.
    pub buffer: usize,
}

impl Default for Properties {
    /// A local network.
    fn default() -> Self {
        Self { bits_per_second: 1_000_000_000, delay: Duration::ZERO, buffer: 64 << 10 }
    }
}

#[derive(Clone, Default)]
pub struct Line(Arc<Mutex<LineState>>);

#[derive(Default)]
struct LineState {
    properties: Properties,
    down_until: Option<Instant>,
    connections: Vec<Weak<Connection>>,
}

impl Line {
    /// Holds from now on, for open connections too.
    pub fn set(&self, properties: Properties) {
        self.0.lock().unwrap().properties = properties;
    }

    /// Nothing crosses for this long. Connections survive and lose nothing, as TCP would retransmit.
    pub fn outage(&self, length: Duration) {
        let state = &mut *self.0.lock().unwrap();
        state.down_until = state.down_until.max(Some(Instant::now() + length));
    }

    /// Breaks every connection. What has not reached the other socket is lost.
    pub fn reset(&self) {
        let connections = std::mem::take(&mut self.0.lock().unwrap().connections);
        connections.iter().filter_map(Weak::upgrade).for_each(|connection| connection.reset());
    }

    pub fn properties(&self) -> Properties {
        self.0.lock().unwrap().properties
    }

    async fn until_up(&self) {
        let down_until = || self.0.lock().unwrap().down_until.filter(|&end| end > Instant::now());
        while let Some(end) = down_until() {
            sleep_until(end).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::time::timeout;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// A thousand bytes a second, five seconds away.
    fn slow_line() -> (Line, [Socket; 2]) {
        let line = Line::default();
        line.set(Properties { bits_per_second: 8000, delay: 5 * SECOND, buffer: 2000 });
        let sockets = Socket::pair(&line);
        (line, sockets)
    }

    #[tokio::test(start_paused = true)]
    async fn bytes_take_their_length_over_the_rate_and_the_delay_and_any_outage() {
        for (outage, seconds) in [(0, 25.0), (100, 125.0)] {
            let ((line, [mut near, mut far]), began) = (slow_line(), Instant::now());
            line.outage(outage * SECOND);
            let sent = Vec::from_iter((0..20_000).map(|index| (index % 251) as u8));
            let mut received = Vec::new();
            let writing = async {
                near.write_all(&sent).await.unwrap();
                near.shutdown().await.unwrap();
            };
            tokio::join!(writing, far.read_to_end(&mut received)).1.unwrap();
            assert!(received == sent);
            assert_eq!(began.elapsed().as_secs_f64().round(), seconds);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_writer_waits_once_both_buffers_and_the_line_are_full() {
        let (_, [mut near, _far]) = slow_line();
        let mut written = 0;
        while let Ok(length) = timeout(60 * SECOND, near.write(&[0; 100])).await {
            written += length.unwrap();
            assert!(written < 20_000, "the writer was never made to wait");
        }
        assert!((9000..12_000).contains(&written), "{written}");
    }

    #[tokio::test(start_paused = true)]
    async fn a_reset_loses_only_what_is_on_the_way() {
        let (line, [mut near, mut far]) = slow_line();
        near.write_all(b"arrived").await.unwrap();
        sleep(6 * SECOND).await;
        near.write_all(b"lost").await.unwrap();
        sleep(SECOND).await;
        line.reset();
        sleep(6 * SECOND).await;
        let mut received = Vec::new();
        assert_eq!(far.read_to_end(&mut received).await.unwrap_err().kind(), ErrorKind::ConnectionReset);
        assert_eq!(received, b"arrived");
        assert!(near.write(b"more").await.is_err());
    }
}
