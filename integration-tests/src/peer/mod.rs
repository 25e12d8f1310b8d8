//! A scripted TCPCL peer, versions 4 and 3. It shares no code with the gateway, and checks what it is sent.
//!
//! Sending only queues, so transfers pipeline. It reads only when asked for an event, and answers a transfer's last
//! segment only when told to. Dropping it cuts the connection.

mod listener;
mod reading;
mod steps;
mod wire;
mod writer;

use std::collections::VecDeque;
use std::io::{BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use socket2::SockRef;

pub use self::listener::Listener;
pub use self::reading::{Event, Transfer};
pub use self::wire::{END, Hello, Message, REPLY, START, Version};
use self::writer::Writer;
use crate::{PATIENCE, wait_until};

/// Reason codes of XFER_REFUSE (RFC 9174 section 5.2.4). Version 3 has those up to 3.
pub mod refusal {
    pub const COMPLETED: u8 = 1;
    pub const NO_RESOURCES: u8 = 2;
    pub const RETRANSMIT: u8 = 3;
    pub const NOT_ACCEPTABLE: u8 = 4;
    pub const SESSION_TERMINATING: u8 = 6;
}

#[derive(Debug)]
pub struct Peer {
    /// What the other end said of itself.
    pub remote: Hello,
    /// The longest segment to send.
    pub segment_size: usize,
    /// Whether to send the transfer length extension.
    pub tells_length: bool,
    local: Hello,
    stream: Arc<TcpStream>,
    input: BufReader<TcpStream>,
    writer: Writer,
    next_id: u64,
    /// For each segment sent, the ack that it is due.
    awaited: VecDeque<Message>,
    inbound: reading::Inbound,
    terminating: bool,
}

impl Peer {
    pub fn connect(address: SocketAddr, hello: &Hello) -> Result<Self> {
        Self::active(TcpStream::connect(address).with_context(|| format!("connecting to {address}"))?, hello)
    }

    /// The handshake of the side that dialled.
    pub fn active(stream: TcpStream, hello: &Hello) -> Result<Self> {
        Self::handshake(stream, hello, true)
    }

    pub fn passive(stream: TcpStream, hello: &Hello) -> Result<Self> {
        Self::handshake(stream, hello, false)
    }

    fn handshake(stream: TcpStream, local: &Hello, active: bool) -> Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut input = BufReader::with_capacity(64 << 10, stream.try_clone()?);
        let say = |now: bool, bytes: Vec<u8>| if now { (&stream).write_all(&bytes) } else { Ok(()) };

        // In version 3, both ends speak at once.
        let speaks_first = active || local.version == Version::V3;
        say(speaks_first, local.contact_header())?;
        let mut remote = Hello::read_contact_header(&mut input).context("no contact header")?;
        ensure!(remote.version == local.version, "the other end speaks {:?}", remote.version);
        say(!speaks_first, local.contact_header())?;
        if local.version == Version::V4 {
            say(active, local.sess_init())?;
            match Message::read(&mut input, Version::V4).context("no SESS_INIT")? {
                Message::Init(hello) => remote = hello,
                other => bail!("expected SESS_INIT, got {other:?}"),
            }
            say(!active, local.sess_init())?;
        }

        let stream = Arc::new(stream);
        Ok(Self {
            segment_size: remote.segment_mru.clamp(1, 1 << 20) as usize,
            tells_length: true,
            remote,
            local: local.clone(),
            writer: Writer::new(stream.clone()),
            stream,
            input,
            next_id: 0,
            awaited: VecDeque::new(),
            inbound: reading::Inbound::default(),
            terminating: false,
        })
    }

    /// Queues a transfer, whatever the other end's transfer MRU, and gives its ID.
    pub fn send(&mut self, bundle: &[u8]) -> u64 {
        self.send_shared(&bundle.into())
    }

    /// Like [`send`](Self::send), without a copy.
    pub fn send_shared(&mut self, bundle: &Arc<[u8]>) -> u64 {
        let id = self.new_transfer();
        self.send_part(id, bundle, 0..bundle.len());
        id
    }

    pub fn new_transfer(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id - 1
    }

    /// Queues the segments for a part of a transfer.
    pub fn send_part(&mut self, id: u64, bundle: &Arc<[u8]>, part: std::ops::Range<usize>) {
        for start in (part.start..part.end.max(1)).step_by(self.segment_size) {
            let end = part.end.min(start + self.segment_size);
            let flags = (START * u8::from(start == 0)) | (END * u8::from(end == bundle.len()));
            let total = (self.tells_length && flags == START).then_some(bundle.len() as u64);
            let head = Message::Segment { flags, id, total, length: (end - start) as u64 };
            self.writer.write(head.encode(self.local.version), Some((bundle.clone(), start..end)));
            if self.has_acks() {
                self.awaited.push_back(Message::Ack { flags, id, length: end as u64 });
            }
        }
    }

    pub fn send_message(&self, message: &Message) {
        self.send_raw(&message.encode(self.local.version));
    }

    pub fn send_raw(&self, bytes: &[u8]) {
        self.writer.write(bytes.to_vec(), None);
    }

    /// Sends SESS_TERM or SHUTDOWN.
    pub fn terminate(&mut self) {
        self.terminating = true;
        self.send_message(&Message::Terminate { flags: 0, reason: 0 });
    }

    /// How many bytes are queued that the socket has not taken.
    pub fn unsent(&self) -> u64 {
        self.writer.unsent()
    }

    pub fn flush(&self) -> Result<()> {
        wait_until("the socket to take what is queued", || Ok(self.unsent() == 0))
    }

    /// Resets the connection. What is queued is lost.
    pub fn cut(self) {
        let _ = SockRef::from(&*self.stream).set_linger(Some(Duration::ZERO));
    }

    fn has_acks(&self) -> bool {
        self.local.acks && self.remote.acks
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}
