//! One end of a session.

mod ending;
mod handshake;
mod receiving;
mod replies;
mod sending;

use std::time::{Duration, Instant};

use self::receiving::Reception;
use self::replies::Replies;
use self::sending::Transmissions;
use crate::codec::Message;
use crate::{Error, Parameters, Refusal, Termination, Version};

// MSG_REJECT's reason codes (RFC 9174 section 5.1.2), and the message types that it names here.
const TYPE_UNKNOWN: u8 = 1;
const UNEXPECTED: u8 = 3;
const XFER_SEGMENT: u8 = 1;
const SESS_INIT: u8 = 7;

/// Which end of the connection a session is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The end that dialled.
    Active,
    /// The end that listened.
    Passive,
}

/// Whether a session uses TLS. Only version 4 can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsPolicy {
    /// TLS is not offered.
    Never,
    /// Used if the peer offers it too, so anyone on the path can strip it.
    Offered,
    /// A peer that does not offer TLS gets no session.
    Required,
}

/// What is fixed before a session begins.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// Which end this is.
    pub role: Role,
    /// With `None`, a passive end takes either version and an active end speaks 4.
    pub version: Option<Version>,
    /// Whether to use TLS.
    pub tls: TlsPolicy,
}

/// Names a transfer from the peer. It is not the ID on the wire, which a peer might repeat.
/// A later transfer compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Inbound(u64);

/// Names a transfer to the peer. They are numbered from zero, without gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outbound(pub u64);

/// What [`Session::receive`] has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Version 4's contact headers are agreed. With `tls`, write what is pending, shake hands and call
    /// [`Session::tls_established`].
    Contact {
        /// Both ends offer TLS.
        tls: bool,
    },
    /// The peer's parameters have arrived; see [`Session::peer`].
    Introduced,
    /// A segment's header has arrived. Take its data from the stream and call [`Session::data_received`], even
    /// if it is empty. The lengths are the peer's claims, so do not allocate by them.
    Segment {
        /// The transfer that it belongs to.
        transfer: Inbound,
        /// It begins the transfer.
        first: bool,
        /// It ends the transfer.
        last: bool,
        /// How many bytes of data follow.
        length: u64,
        /// The length of the transfer, if the peer has stated it.
        total: Option<u64>,
    },
    /// The session has refused a transfer by itself, and will skip the rest. Drop what was gathered of it.
    Declined {
        /// `No Resources` means that it exceeds our MRU.
        reason: Refusal,
        /// The transfer has at least this many bytes.
        length: u64,
    },
    /// The peer has acknowledged the whole transfer.
    Acknowledged(Outbound),
    /// The peer has refused the transfer. No more of it is sent.
    Refused(Outbound, Refusal),
    /// The peer has refused a transfer that it had acknowledged, as dtn7 may.
    RefusedLate(Outbound, Refusal),
    /// The peer is ending the session, or has answered our SESS_TERM. Settle what is owed, then call
    /// [`Session::terminate`].
    Terminating(Termination),
}

/// The state of one end of a session.
///
/// Feed it with [`set_time`](Self::set_time) and [`receive`](Self::receive); drain it with
/// [`write_control`](Self::write_control) and [`write_segment_header`](Self::write_segment_header).
#[derive(Debug)]
pub struct Session {
    config: Config,
    stage: Stage,
    ours: Option<Parameters>,
    peer: Option<Parameters>,
    output: Output,
    reception: Reception,
    replies: Replies,
    transmissions: Transmissions,
    failure: Option<Error>,
    peer_termination: Option<Termination>,
    /// Our SESS_TERM has gone ahead of the last replies.
    term_sent: bool,
    terminated: bool,
    now: Instant,
    last_sent: Instant,
    last_received: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Contact,
    Tls,
    Negotiation,
    Established,
}

/// Control messages that wait for a gap between segments, and which kinds the peer supports.
#[derive(Debug)]
struct Output {
    bytes: Vec<u8>,
    version: Version,
    contact_sent: bool,
    init_sent: bool,
    acks: bool,
    refusal: bool,
}

impl Output {
    #[inline]
    fn push(&mut self, message: &Message) {
        message.encode(self.version, &mut self.bytes);
    }
}

impl Session {
    /// A session on a connection that has just opened. Call [`announce`](Self::announce) next.
    pub fn new(config: Config, now: Instant) -> Self {
        let version = config.version.unwrap_or(Version::V4);
        let output = Output {
            bytes: Vec::new(),
            version,
            contact_sent: false,
            init_sent: false,
            acks: true,
            refusal: true,
        };
        let mut session = Self {
            config,
            stage: Stage::Contact,
            ours: None,
            peer: None,
            output,
            reception: Reception::default(),
            replies: Replies::default(),
            transmissions: Transmissions::default(),
            failure: None,
            peer_termination: None,
            term_sent: false,
            terminated: false,
            now,
            last_sent: now,
            last_received: now,
        };
        session.advance_handshake();
        session
    }

    /// Reads messages up to the first event. Returns how many bytes it used; offer the rest again, with more.
    ///
    /// # Errors
    ///
    /// The peer has broken the protocol, or the two ends cannot agree on a session. Nothing more can then be
    /// read. Reply to the transfers that are complete, and call [`terminate`](Self::terminate).
    pub fn receive(&mut self, input: &[u8]) -> Result<(usize, Option<Event>), Error> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let result = match self.stage {
            Stage::Contact => self.receive_contact(input),
            Stage::Tls if input.is_empty() => Ok((0, None)),
            Stage::Tls => Err(Error::Misbehaved("it sent plaintext where TLS should begin")),
            Stage::Negotiation | Stage::Established => self.receive_messages(input),
        };
        result.map_err(|error| self.fail(error))
    }

    fn receive_messages(&mut self, input: &[u8]) -> Result<(usize, Option<Event>), Error> {
        let mut used = 0;
        while self.data_expected().is_none() {
            used += self.reception.skip(input.len() - used);
            let rest =
                input.get(used..).ok_or(Error::Malformed("a message ends past the bytes that were read"))?;
            // A peer may send transfers right after its parameters. They stay unread until we have sent ours.
            let early = self.stage == Stage::Negotiation && self.peer.is_some();
            match Message::parse(self.output.version, rest)? {
                None => break,
                Some((Message::Segment(_) | Message::Length(_), _)) if early => break,
                Some((message, length)) => {
                    used += length;
                    self.last_received = self.now;
                    if let Some(event) = self.handle(message)? {
                        return Ok((used, Some(event)));
                    }
                }
            }
        }
        if used > 0 {
            self.last_received = self.now;
        }
        Ok((used, None))
    }

    #[inline]
    fn handle(&mut self, message: Message) -> Result<Option<Event>, Error> {
        match message {
            Message::Keepalive => Ok(None),
            Message::Terminate { reason, .. } => Ok(self.on_termination(reason)),
            Message::Reject { reason, header: header @ (XFER_SEGMENT | SESS_INIT) } => {
                Err(Error::Rejected { header, reason })
            }
            Message::Reject { .. } => Ok(None),
            Message::Init { parameters, extension_failure } => self.on_init(parameters, extension_failure),
            Message::Segment(_) if self.stage != Stage::Established => {
                self.reject(UNEXPECTED, XFER_SEGMENT);
                Err(Error::Misbehaved("it sent a segment before SESS_INIT"))
            }
            Message::Segment(header) => self.on_segment(header),
            Message::Length(length) => {
                self.reception.next_total = Some(length);
                Ok(None)
            }
            Message::Ack { id, length, .. } => self.on_ack(id, length),
            Message::Refuse { reason, id } => Ok(self.on_refusal(id, reason)),
        }
    }

    #[cold]
    fn reject(&mut self, reason: u8, header: u8) {
        self.output.push(&Message::Reject { reason, header });
    }

    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        if let Error::UnknownMessage(header) = error {
            self.reject(TYPE_UNKNOWN, header);
        }
        self.failure = Some(error.clone());
        error
    }

    /// How many bytes [`write_control`](Self::write_control) would append.
    pub fn control_len(&self) -> usize {
        self.output.bytes.len()
    }

    /// Appends every pending message other than segments. Never call it between a segment's header and its data.
    pub fn write_control(&mut self, out: &mut Vec<u8>) {
        if !self.output.bytes.is_empty() {
            out.append(&mut self.output.bytes);
            self.last_sent = self.now;
        }
    }

    /// Gives back the memory that a burst of traffic has left behind.
    pub fn shrink_to_fit(&mut self) {
        self.output.bytes.shrink_to_fit();
        self.replies.shrink_to_fit();
        self.transmissions.shrink_to_fit();
    }

    /// Sets the current time, which every other method uses until it is set again.
    pub fn set_time(&mut self, now: Instant) {
        self.now = now;
    }

    /// Restarts the idle timeout. Call it while not reading, so that the peer is not taken for idle.
    pub fn excuse_silence(&mut self) {
        self.last_received = self.now;
    }

    /// When [`check_timers`](Self::check_timers) is next due. Once established, it only ever moves later.
    pub fn deadline(&self) -> Option<Instant> {
        let interval = self.keepalive()?;
        let keepalive = self.last_sent + interval / 2;
        Some(if self.failure.is_some() {
            keepalive
        } else {
            keepalive.min(self.last_received + 2 * interval)
        })
    }

    /// Queues a KEEPALIVE if one is due (RFC 9174 section 5.1.1).
    ///
    /// # Errors
    ///
    /// [`Error::IdleTimeout`], once, if the peer has been silent for two keepalive intervals.
    pub fn check_timers(&mut self) -> Result<(), Error> {
        let Some(interval) = self.keepalive() else { return Ok(()) };
        if self.failure.is_none() && self.now >= self.last_received + 2 * interval {
            return Err(self.fail(Error::IdleTimeout(2 * interval)));
        }
        // Early, because dtn7 gives up after a single interval of silence.
        if self.now >= self.last_sent + interval / 2 {
            self.last_sent = self.now;
            if self.output.bytes.is_empty() {
                self.output.push(&Message::Keepalive);
            }
        }
        Ok(())
    }

    fn keepalive(&self) -> Option<Duration> {
        let seconds = self.ours.as_ref()?.keepalive.min(self.peer.as_ref()?.keepalive);
        (seconds > 0 && !self.terminated && !self.term_sent).then(|| Duration::from_secs(seconds.into()))
    }
}
