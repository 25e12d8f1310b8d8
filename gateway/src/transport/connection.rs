//! A session on a socket, from the contact header to the close.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bpgate_config::tls::{Credentials, Tls};
use bpgate_tcpcl::{Config, Event, Parameters, Role, Session, Termination, TlsPolicy, Version};
use bytes::Buf;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout, timeout_at};

use super::read_buffer::{CHUNK, ReadBuffer};
use super::stream::Stream;
use super::{Network, Peer, Socket, TlsSource};
use crate::clock;

/// How long a peer has to answer our SESS_TERM, and then to close its end.
const LINGER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Options {
    pub version: Option<Version>,
    pub tls: Option<Arc<Tls>>,
    /// How long the peer has for each of [`Connection::open`] and [`Connection::introduction`].
    pub time_limit: Duration,
}

/// Why a connection did not become a session.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Protocol(#[from] bpgate_tcpcl::Error),
    #[error("TLS: {0}")]
    Tls(String),
    #[error("the peer closed the connection")]
    Closed,
    #[error("the peer ended the session: {0}")]
    Terminated(Termination),
    #[error("the handshake was not done within {0:?}")]
    TimedOut(Duration),
}

pub struct Connection {
    pub stream: Stream,
    pub session: Session,
    pub input: ReadBuffer,
    /// The transfer MRU that the peer was told.
    pub transfer_mru: u64,
    address: SocketAddr,
    credentials: Option<Credentials>,
    time_limit: Duration,
}

impl Connection {
    /// Stands in for a connection that has gone. Its session never opens.
    pub fn closed(address: SocketAddr) -> Self {
        let session =
            Session::new(Config { role: Role::Passive, version: None, tls: TlsPolicy::Never }, clock::now());
        let (stream, input) = (Stream::Closed(tokio::io::sink()), ReadBuffer::default());
        Self {
            stream,
            session,
            input,
            transfer_mru: 0,
            address,
            credentials: None,
            time_limit: Duration::ZERO,
        }
    }

    /// Tries each address of `host:port` in its own time, and goes on as [`open`](Self::open).
    pub async fn dial(network: &Network, target: &str, options: Options) -> Result<Self, Failure> {
        let mut dialled = Err(Failure::Closed);
        for address in Self::resolve(network, target, options.time_limit).await? {
            dialled = Self::dial_address(network, target, address, options.clone()).await;
            if dialled.is_ok() {
                break;
            }
        }
        dialled
    }

    /// The addresses of `host:port`.
    pub async fn resolve(
        network: &Network,
        target: &str,
        time_limit: Duration,
    ) -> Result<Vec<SocketAddr>, Failure> {
        Ok(timeout(time_limit, network.resolve(target))
            .await
            .map_err(|_| Failure::TimedOut(time_limit))??)
    }

    /// Connects to one address of `target`, and goes on as [`open`](Self::open).
    pub async fn dial_address(
        network: &Network,
        target: &str,
        address: SocketAddr,
        options: Options,
    ) -> Result<Self, Failure> {
        let time_limit = options.time_limit;
        let socket = timeout(time_limit, network.connect(address))
            .await
            .map_err(|_| Failure::TimedOut(time_limit))??;
        let host = target.rsplit_once(':').map_or(target, |(host, _)| host).trim_matches(['[', ']']);
        Self::open(socket, address, Some(host), options).await
    }

    /// Goes as far as is possible without naming ourselves: through the contact headers and TLS. `dialled` is the
    /// host that we called, if it was we who did.
    pub async fn open(
        socket: Socket,
        address: SocketAddr,
        dialled: Option<&str>,
        Options { version, tls, time_limit }: Options,
    ) -> Result<Self, Failure> {
        let deadline = Instant::now() + time_limit;
        socket.configure()?;
        let role = if dialled.is_some() { Role::Active } else { Role::Passive };
        let policy = tls.as_ref().map_or(TlsPolicy::Never, |tls| tls.policy());
        let session = Session::new(Config { role, version, tls: policy }, clock::now());
        let (stream, input) = (Stream::Plain(socket), ReadBuffer::default());
        let mut this =
            Self { stream, session, input, transfer_mru: 0, address, credentials: None, time_limit };
        if role == Role::Active && version == Some(Version::V3) {
            // Version 3's contact header holds our node ID.
            return Ok(this);
        }
        match (this.handshake_event(deadline).await, tls) {
            (Ok(Event::Contact { tls: true }), Some(tls)) => {
                let secured = timeout_at(deadline, Box::pin(this.secure(&tls, dialled))).await;
                secured.map_err(|_| Failure::TimedOut(time_limit))?
            }
            (Ok(_), _) => Ok(this),
            (Err(failure), _) => Err(this.give_up(failure).await),
        }
    }

    async fn secure(mut self, tls: &Arc<Tls>, dialled: Option<&str>) -> Result<Self, Failure> {
        // Whatever came in the clear after the contact header must not pass for protected; this fails on any.
        self.session.receive(&self.input.bytes)?;
        self.flush().await?;
        let Stream::Plain(socket) = self.stream else { return Ok(self) };
        let (stream, credentials) =
            super::tls::handshake(tls, socket, dialled).await.map_err(Failure::Tls)?;
        self.stream = Stream::Tls(Box::new(stream));
        self.session.tls_established();
        if let Some(Err(cause)) = dialled.map(|host| credentials.check_host(host, self.address.ip())) {
            return Err(self.give_up(Failure::Tls(cause)).await);
        }
        self.credentials = Some(credentials);
        Ok(self)
    }

    pub fn newly_revoked(&mut self, current: Option<&TlsSource>) -> bool {
        match (&mut self.credentials, &self.stream, current) {
            (Some(credentials), Stream::Tls(stream), Some(current)) => {
                credentials.newly_revoked(&current(), stream.get_ref().1)
            }
            _ => false,
        }
    }

    pub fn announce(&mut self, ours: Parameters) {
        self.transfer_mru = ours.transfer_mru;
        self.session.set_time(clock::now());
        self.session.announce(ours);
    }

    /// Waits for the peer to name itself, and holds that name against its certificate.
    pub async fn introduction(mut self) -> Result<(Self, Peer), Failure> {
        match self.identify().await {
            Ok(peer) => Ok((self, peer)),
            Err(failure) => Err(self.give_up(failure).await),
        }
    }

    async fn identify(&mut self) -> Result<Peer, Failure> {
        let deadline = Instant::now() + self.time_limit;
        let announced = loop {
            match self.session.peer() {
                Some(peer) => break peer.node_id.clone(),
                None => self.handshake_event(deadline).await?,
            };
        };
        let proof = self.credentials.as_ref().map(|credentials| credentials.check_node_id(&announced));
        Ok(Peer {
            node_id: announced.parse().ok(),
            announced,
            address: self.address,
            version: self.session.version(),
            tls: proof.is_some(),
            proven: proof.transpose().map_err(Failure::Tls)? == Some(true),
        })
    }

    async fn handshake_event(&mut self, deadline: Instant) -> Result<Event, Failure> {
        let time_limit = self.time_limit;
        match timeout_at(deadline, self.next_event()).await.map_err(|_| Failure::TimedOut(time_limit))?? {
            Event::Terminating(reason) => Err(Failure::Terminated(reason)),
            event => Ok(event),
        }
    }

    /// For the handshake and the close, where no segment data is taken.
    async fn next_event(&mut self) -> Result<Event, Failure> {
        loop {
            let (used, event) = self.session.receive(&self.input.bytes)?;
            self.input.bytes.advance(used);
            if let Some(event) = event {
                return Ok(event);
            }
            if self.input.bytes.len() > CHUNK / 2 {
                return Err(bpgate_tcpcl::Error::Misbehaved("it sent transfers outside a session").into());
            }
            self.flush().await?;
            if self.fill().await? == 0 {
                return Err(Failure::Closed);
            }
        }
    }

    async fn fill(&mut self) -> io::Result<usize> {
        let read = poll_fn(|cx| {
            let read = self.input.poll_fill(cx, &mut self.stream, CHUNK / 8);
            self.input.release_buffers();
            read
        });
        let read = read.await.map_err(super::tls::explain);
        self.session.set_time(clock::now());
        read
    }

    async fn flush(&mut self) -> io::Result<()> {
        let mut control = Vec::new();
        self.session.write_control(&mut control);
        self.stream.writer().write_all(&control).await?;
        self.stream.writer().flush().await
    }

    async fn give_up(self, failure: Failure) -> Failure {
        if !matches!(failure, Failure::Io(_) | Failure::Closed | Failure::TimedOut(_)) {
            self.close(Termination::CONTACT_FAILURE).await;
        }
        failure
    }

    /// Sends the acks that were earned and SESS_TERM, and closes the connection.
    pub async fn close(mut self, reason: Termination) {
        self.session.terminate(reason);
        let termination = async {
            self.flush().await?;
            while !self.session.is_terminated() {
                self.next_event().await?;
            }
            Ok::<(), Failure>(())
        };
        let _ = timeout(LINGER, termination).await;
        // Closing with unread input would reset the connection, which can destroy acks that are on their way.
        let close = async {
            self.stream.writer().shutdown().await?;
            while self.fill().await? > 0 {
                self.input.bytes.clear();
            }
            io::Result::Ok(())
        };
        let _ = timeout(LINGER, close).await;
    }
}
