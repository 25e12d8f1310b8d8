//! A plain TCPCL node, for `send`, `receive` and the demo. It does nothing, keepalives included, between calls.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::IoSlice;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::{Context as _, bail};
use bpgate_config::tls::Tls;
use bpgate_config::{DEFAULT_KEEPALIVE, LinkLimits};
use bpgate_tcpcl::{Event, Inbound, Outbound, Parameters, Refusal, Termination, Version};
use bytes::Buf;
use tokio::net::TcpStream;

use super::connection::{Connection, Options};
use super::read_buffer::CHUNK;
use super::{Network, Peer, Socket, out_of_range};
use crate::clock;

#[derive(Clone)]
pub struct ClientSettings {
    pub node_id: String,
    /// With `None`, an accepting client takes either version and a connecting one speaks 4.
    pub version: Option<Version>,
    pub tls: Option<Arc<Tls>>,
    pub transfer_mru: u64,
    pub handshake: Duration,
}

impl ClientSettings {
    pub fn new(node_id: impl Into<String>) -> Self {
        let LinkLimits { max_bundle, handshake, .. } = LinkLimits::default();
        Self { node_id: node_id.into(), version: None, tls: None, transfer_mru: max_bundle, handshake }
    }

    fn options(&self) -> Options {
        Options { version: self.version, tls: self.tls.clone(), time_limit: self.handshake }
    }

    fn parameters(&self) -> Parameters {
        let (node_id, transfer_mru) = (self.node_id.clone(), self.transfer_mru);
        Parameters { node_id, keepalive: DEFAULT_KEEPALIVE, segment_mru: transfer_mru, transfer_mru }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    Acknowledged,
    Refused(Refusal),
    /// Written to the socket of a TCPCLv3 peer that does not acknowledge.
    Written,
}

/// A bundle whose last ack is withheld until [`Client::acknowledge`].
pub struct Received {
    pub bundle: Vec<u8>,
    transfer: Inbound,
}

pub struct Client {
    connection: Connection,
    peer: Peer,
    unwritten: Vec<u8>,
    written: usize,
    partial: Vec<u8>,
    received: VecDeque<Received>,
    last_reply: Option<(Outbound, Reply)>,
    closed: bool,
}

impl Client {
    /// Dials `host:port`.
    pub async fn connect(address: &str, settings: &ClientSettings) -> anyhow::Result<Self> {
        let mut connection = Connection::dial(&Network::Tcp, address, settings.options()).await?;
        connection.announce(settings.parameters());
        Ok(Self::new(connection.introduction().await?))
    }

    /// Answers a connection that a listener has accepted.
    pub async fn accept(tcp: TcpStream, settings: &ClientSettings) -> anyhow::Result<Self> {
        let address = tcp.peer_addr()?;
        let connection = Connection::open(Socket::Tcp(tcp), address, None, settings.options()).await?;
        let mut client = Self::new(connection.introduction().await?);
        client.connection.announce(settings.parameters());
        client.flush().await?;
        Ok(client)
    }

    fn new((connection, peer): (Connection, Peer)) -> Self {
        let (unwritten, partial, received) = Default::default();
        Self { connection, peer, unwritten, written: 0, partial, received, last_reply: None, closed: false }
    }

    pub fn peer(&self) -> &Peer {
        &self.peer
    }

    /// Sends a bundle and waits for the reply. Bundles that arrive meanwhile are kept for [`receive`](Self::receive).
    pub async fn send(&mut self, mut bundle: &[u8]) -> anyhow::Result<Reply> {
        let transfer = self.connection.session.begin_transfer(bundle.len() as u64)?;
        while let Some(length) = self.connection.session.write_segment_header(&mut self.unwritten) {
            self.unwritten.extend_from_slice(bundle.split_off(..length).ok_or_else(out_of_range)?);
            if self.unwritten.len() >= CHUNK {
                self.flush().await?;
            }
        }
        if !self.connection.session.has_acks() {
            return self.flush().await.map(|()| Reply::Written);
        }
        let reply =
            self.drive(|this| this.last_reply.take().filter(|(answered, _)| *answered == transfer)).await?;
        Ok(reply.context("the session ended before the bundle was acknowledged")?.1)
    }

    /// The next bundle, or `None` once the peer has ended the session. It is safe to cancel.
    pub async fn receive(&mut self) -> anyhow::Result<Option<Received>> {
        let next = self.drive(|this| {
            let session = &this.connection.session;
            let over = !session.is_open() && session.receiving().is_none();
            this.received.pop_front().map(Some).or(over.then_some(None))
        });
        Ok(next.await?.flatten())
    }

    /// Sends the bundle's last ack, and gives up its bytes.
    pub async fn acknowledge(&mut self, received: Received) -> anyhow::Result<Vec<u8>> {
        self.connection.session.acknowledge(received.transfer);
        self.flush().await.map(|()| received.bundle)
    }

    /// Ends the session. Bundles that were not acknowledged stay with the peer.
    pub async fn close(self) {
        // SESS_TERM cannot follow half a message.
        if self.unwritten.is_empty() {
            self.connection.close(Termination::UNKNOWN).await;
        }
    }

    async fn flush(&mut self) -> anyhow::Result<()> {
        let done = |this: &mut Self| this.unwritten.is_empty() && this.connection.session.control_len() == 0;
        self.drive(|this| done(this).then_some(())).await?.context("the peer closed the connection")
    }

    /// Reads and writes until `goal` gives something, or the stream ends.
    async fn drive<T>(&mut self, mut goal: impl FnMut(&mut Self) -> Option<T>) -> anyhow::Result<Option<T>> {
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        poll_fn(|cx| {
            loop {
                self.connection.session.set_time(clock::now());
                self.consume()?;
                let written = self.poll_write(cx);
                if let Some(reached) = goal(self) {
                    return Poll::Ready(Ok(Some(reached)));
                }
                if self.closed {
                    return Poll::Ready(Ok(None));
                }
                let Connection { input, stream, session, .. } = &mut self.connection;
                if let Poll::Ready(read) = input.poll_fill(cx, stream, CHUNK) {
                    self.closed = read.map_err(super::tls::explain)? == 0;
                    session.excuse_silence();
                    continue;
                }
                // A failed write counts only once all that the peer sent has been read.
                let _ = written?;
                if session.is_within_segment() {
                    stream.quick_ack();
                }
                let Some(deadline) = session.deadline() else { return Poll::Pending };
                timer.as_mut().reset(deadline.into());
                ready!(timer.as_mut().poll(cx));
                session.set_time(clock::now());
                session.check_timers()?;
            }
        })
        .await
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        let Connection { stream, session, .. } = &mut self.connection;
        session.write_control(&mut self.unwritten);
        while let Some(rest @ [_, ..]) = self.unwritten.get(self.written..) {
            self.written += ready!(stream.poll_write(cx, &[IoSlice::new(rest)]))?;
        }
        ready!(stream.writer().poll_flush(cx))?;
        self.unwritten.clear();
        self.written = 0;
        Poll::Ready(Ok(()))
    }

    fn consume(&mut self) -> anyhow::Result<()> {
        let Connection { input, session, .. } = &mut self.connection;
        loop {
            if let Some(left) = session.data_expected() {
                let length = left.min(input.bytes.len() as u64) as usize;
                self.partial.extend_from_slice(&input.bytes.split_to(length));
                if let Some(transfer) = session.data_received(length) {
                    self.received.push_back(Received { bundle: std::mem::take(&mut self.partial), transfer });
                }
            }
            let (used, event) = session.receive(&input.bytes)?;
            input.bytes.advance(used);
            match event {
                None => return Ok(()),
                Some(Event::Segment { first: true, .. }) => self.partial.clear(),
                Some(Event::Acknowledged(transfer)) => {
                    self.last_reply = Some((transfer, Reply::Acknowledged))
                }
                Some(Event::Refused(transfer, reason)) => {
                    self.last_reply = Some((transfer, Reply::Refused(reason)))
                }
                Some(Event::Declined { reason, .. }) if session.has_abandoned() => {
                    bail!(
                        "a transfer had to be refused, which this TCPCLv3 session can only do by ending: {reason}"
                    )
                }
                Some(_) => {}
            }
        }
    }
}
