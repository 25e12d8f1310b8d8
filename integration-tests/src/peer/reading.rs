//! What a peer hears, and its answers.

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, BufRead, ErrorKind};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::wire::append;
use super::{END, Message, Peer, REPLY, START, Version};
use crate::PATIENCE;

#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// A whole transfer, whose last segment awaits [`Peer::ack`] or [`Peer::refuse`].
    Received(Transfer),
    /// The ack of a segment that is not the last.
    Progress {
        id: u64,
        length: u64,
    },
    Acked(u64),
    Refused {
        id: u64,
        reason: u8,
    },
    Keepalive,
    /// MSG_REJECT.
    Rejected {
        reason: u8,
        header: u8,
    },
    /// SESS_TERM, which has been replied to, or SHUTDOWN.
    Terminated {
        reason: u8,
    },
    Closed,
}

#[derive(PartialEq, Eq)]
pub struct Transfer {
    pub id: u64,
    pub bytes: Vec<u8>,
}

impl fmt::Debug for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "transfer {} of {} bytes", self.id, self.bytes.len())
    }
}

#[derive(Debug, Default)]
pub(super) struct Inbound {
    /// With the length that was told.
    partial: Option<(Transfer, Option<u64>)>,
    count: u64,
    /// In the order of the segments. `false` marks a last segment that is yet to be answered.
    replies: VecDeque<(Message, bool)>,
    last_refused: Option<u64>,
}

impl Peer {
    /// `None` if nothing happens for so long.
    pub fn event_within(&mut self, patience: Duration) -> Result<Option<Event>> {
        self.read_event(patience).or_else(|error| match error.downcast_ref().map(io::Error::kind) {
            Some(ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe) => {
                Ok(Some(Event::Closed))
            }
            _ => Err(error),
        })
    }

    fn read_event(&mut self, patience: Duration) -> Result<Option<Event>> {
        while self.has_input(patience)? {
            let event = match Message::read(&mut self.input, self.local.version)? {
                Message::Segment { flags, id, total, length } => self.on_segment(flags, id, total, length)?,
                ack @ Message::Ack { .. } => Some(self.on_ack(&ack)?),
                Message::Refuse { id, reason } => self.on_refusal(id, reason)?,
                Message::Keepalive => Some(Event::Keepalive),
                Message::Reject { reason, header } => Some(Event::Rejected { reason, header }),
                Message::Terminate { reason, .. } => {
                    if !std::mem::replace(&mut self.terminating, true) {
                        self.send_message(&Message::Terminate { flags: REPLY, reason });
                    }
                    Some(Event::Terminated { reason })
                }
                Message::Init(_) => bail!("a second SESS_INIT"),
            };
            if event.is_some() {
                return Ok(event);
            }
        }
        Ok(None)
    }

    /// The end of the stream counts as input.
    fn has_input(&mut self, patience: Duration) -> io::Result<bool> {
        if !self.input.buffer().is_empty() {
            return Ok(true);
        }
        self.stream.set_read_timeout(Some(patience))?;
        let filled = self.input.fill_buf().map(drop);
        self.stream.set_read_timeout(Some(PATIENCE))?;
        match filled {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            Err(error) if error.kind() == ErrorKind::Interrupted => self.has_input(patience),
            other => other.map(|()| true),
        }
    }

    fn on_segment(&mut self, flags: u8, id: u64, total: Option<u64>, length: u64) -> Result<Option<Event>> {
        let is_v4 = self.local.version == Version::V4;
        if flags & START != 0 {
            ensure!(self.inbound.partial.is_none(), "a transfer began within another");
            let id = if is_v4 { id } else { self.inbound.count };
            self.inbound.partial = Some((Transfer { id, bytes: Vec::new() }, total));
            self.inbound.count += 1;
        }
        let (mut transfer, total) =
            self.inbound.partial.take().context("a segment belongs to no transfer")?;
        append(&mut self.input, length, &mut transfer.bytes)?;
        let so_far = transfer.bytes.len() as u64;
        if is_v4 {
            ensure!(id == transfer.id, "a segment of transfer {id} came within {transfer:?}");
            ensure!(length <= self.local.segment_mru, "a segment of {length} bytes exceeds the MRU");
            ensure!(so_far <= self.local.transfer_mru, "{transfer:?} exceeds the MRU");
        }
        if self.has_acks() {
            let ack = Message::Ack { flags, id: transfer.id, length: so_far };
            self.inbound.replies.push_back((ack, flags & END == 0));
            self.send_replies();
        }
        if flags & END == 0 {
            self.inbound.partial = Some((transfer, total));
            return Ok(None);
        }
        ensure!(total.is_none_or(|total| total == so_far), "{transfer:?} was announced as {total:?}");
        Ok(Some(Event::Received(transfer)))
    }

    /// Demands what HDTN and Hardy do: one ack for each segment, in order, with its flags and running length.
    fn on_ack(&mut self, ack: &Message) -> Result<Event> {
        let Some(due @ Message::Ack { flags, id, length }) = self.awaited.pop_front() else {
            bail!("{ack:?} answers no segment");
        };
        let version = self.local.version;
        ensure!(ack.encode(version) == due.encode(version), "expected {due:?}, got {ack:?}");
        Ok(if flags & END != 0 { Event::Acked(id) } else { Event::Progress { id, length } })
    }

    fn on_refusal(&mut self, refused: u64, reason: u8) -> Result<Option<Event>> {
        let is_v4 = self.local.version == Version::V4;
        // RFC 9174 section 5.2.4: each segment that crossed the refusal may be refused again.
        if is_v4 && self.inbound.last_refused == Some(refused) {
            return Ok(None);
        }
        ensure!(self.local.refusal, "a refusal, though none was negotiated");
        let Some(&Message::Ack { id, .. }) = self.awaited.front() else {
            bail!("a refusal answers no segment")
        };
        ensure!(!is_v4 || id == refused, "transfer {refused} was refused before {id} was answered");
        self.awaited.retain(|ack| !matches!(ack, Message::Ack { id: other, .. } if *other == id));
        self.inbound.last_refused = Some(id);
        Ok(Some(Event::Refused { id, reason }))
    }

    /// Whether some segments of a transfer have come, and not yet its last.
    pub fn is_within_transfer(&self) -> bool {
        self.inbound.partial.is_some()
    }

    /// Acknowledges the oldest transfer that has no answer yet.
    pub fn ack(&mut self) {
        if let Some((_, answered)) = self.inbound.replies.front_mut() {
            *answered = true;
        }
        self.send_replies();
    }

    /// Refuses the oldest transfer that has no answer yet.
    pub fn refuse(&mut self, reason: u8) {
        if let Some((reply, _)) = self.inbound.replies.front_mut()
            && let Message::Ack { id, .. } = *reply
        {
            *reply = Message::Refuse { id, reason };
        }
        self.ack();
    }

    fn send_replies(&mut self) {
        while let Some((reply, _)) = self.inbound.replies.pop_front_if(|(_, answered)| *answered) {
            self.send_message(&reply);
        }
    }
}
