//! Transfers to the peer (RFC 9174 section 5.2).

use std::collections::VecDeque;

use super::{Event, Outbound, Session, Stage, UNEXPECTED};
use crate::codec::{END, Message, START, SegmentHeader};
use crate::{Error, Refusal, SendError, Version};

/// Acks for the other direction can only go out between segments, so none is longer than this.
const MAX_SEGMENT: u64 = 2 << 20;
const XFER_ACK: u8 = 2;
const XFER_REFUSE: u8 = 3;

#[derive(Debug, Default)]
pub(super) struct Transmissions {
    /// The lengths of the latest transfers, from the oldest that awaits its reply. `None` where one has had it.
    unanswered: VecDeque<Option<u64>>,
    next_id: u64,
    current: Option<Transmission>,
    last_refused: Option<u64>,
    furthest_ack: (u64, u64),
}

#[derive(Debug)]
struct Transmission {
    id: u64,
    total: u64,
    sent: u64,
}

impl Transmissions {
    fn oldest(&self) -> u64 {
        self.next_id - self.unanswered.len() as u64
    }

    fn slot(&mut self, id: u64) -> Option<&mut Option<u64>> {
        let index = usize::try_from(id.checked_sub(self.oldest())?).ok()?;
        self.unanswered.get_mut(index)
    }

    /// Returns whether the transfer was still unanswered.
    fn answer(&mut self, id: u64) -> bool {
        let unanswered = self.slot(id).and_then(Option::take).is_some();
        while self.unanswered.front() == Some(&None) {
            self.unanswered.pop_front();
        }
        unanswered
    }

    pub(super) fn stop(&mut self) {
        self.current = None;
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.unanswered.shrink_to_fit();
    }
}

impl Session {
    /// Whether a new transfer may begin: the session is established and neither end is ending it.
    pub fn is_open(&self) -> bool {
        self.stage == Stage::Established
            && !self.terminated
            && !self.term_sent
            && self.peer_termination.is_none()
            && self.failure.is_none()
    }

    /// Begins a transfer, without waiting for earlier ones to be acknowledged. Send it by calling
    /// [`write_segment_header`](Self::write_segment_header) until that returns `None`.
    ///
    /// # Errors
    ///
    /// The session is not open, the last transfer is not all written, or `length` exceeds the peer's transfer
    /// MRU.
    pub fn begin_transfer(&mut self, length: u64) -> Result<Outbound, SendError> {
        let mru = self.peer.as_ref().filter(|_| self.is_open()).ok_or(SendError::NotOpen)?.transfer_mru;
        if length > mru {
            return Err(SendError::TooLarge { length, mru });
        }
        if self.transmissions.current.is_some() {
            return Err(SendError::Busy);
        }
        let id = self.transmissions.next_id;
        self.transmissions.next_id += 1;
        self.transmissions.current = Some(Transmission { id, total: length, sent: 0 });
        if self.output.acks {
            self.transmissions.unanswered.push_back(Some(length));
        }
        Ok(Outbound(id))
    }

    /// Appends the next segment's header, and returns how many bytes of the transfer the caller must send after it.
    /// Returns `None` once the transfer is all sent, or the peer has refused it.
    pub fn write_segment_header(&mut self, out: &mut Vec<u8>) -> Option<usize> {
        let current = self.transmissions.current.as_mut()?;
        let length = (current.total - current.sent).min(self.peer.as_ref()?.segment_mru).min(MAX_SEGMENT);
        let first = current.sent == 0;
        current.sent += length;
        let last = current.sent == current.total;
        let header = SegmentHeader {
            flags: (u8::from(first) * START) | (u8::from(last) * END),
            id: current.id,
            total: (!last).then_some(current.total),
            extension_failure: false,
            length,
        };
        Message::Segment(header).encode(self.output.version, out);
        if last {
            self.transmissions.current = None;
        }
        self.last_sent = self.now;
        Some(length as usize)
    }

    /// The latest transfer that the peer has acknowledged a part of, and how many of its bytes. It changes only when
    /// the peer has got further, so it tells a slow peer from one that has stopped.
    pub fn furthest_ack(&self) -> (Outbound, u64) {
        let (id, length) = self.transmissions.furthest_ack;
        (Outbound(id), length)
    }

    /// Version 3's replies name no transfer: they are about the oldest that is unanswered.
    fn replied_to(&self, id: u64) -> u64 {
        match self.output.version {
            Version::V3 => self.transmissions.oldest(),
            Version::V4 => id,
        }
    }

    /// Only the length counts: dtn7's last ack lacks END, and ION acks a segment several times.
    pub(super) fn on_ack(&mut self, id: u64, length: u64) -> Result<Option<Event>, Error> {
        let id = self.replied_to(id);
        if id >= self.transmissions.next_id {
            self.reject(UNEXPECTED, XFER_ACK);
            return Ok(None);
        }
        let Some(&mut Some(total)) = self.transmissions.slot(id) else { return Ok(None) };
        let current = self.transmissions.current.as_ref().filter(|current| current.id == id);
        if length > current.map_or(total, |current| current.sent) {
            return Err(Error::Misbehaved("it acknowledged more bytes than it was sent"));
        }
        self.transmissions.furthest_ack = self.transmissions.furthest_ack.max((id, length));
        Ok((length == total && self.transmissions.answer(id)).then_some(Event::Acknowledged(Outbound(id))))
    }

    pub(super) fn on_refusal(&mut self, id: u64, reason: Refusal) -> Option<Event> {
        let id = self.replied_to(id);
        if id >= self.transmissions.next_id {
            self.reject(UNEXPECTED, XFER_REFUSE);
            return None;
        }
        self.transmissions.current.take_if(|current| current.id == id);
        // Each segment that crossed a refusal is refused again.
        let repeated = self.transmissions.last_refused.replace(id) == Some(id);
        if self.transmissions.answer(id) {
            Some(Event::Refused(Outbound(id), reason))
        } else {
            (!repeated).then_some(Event::RefusedLate(Outbound(id), reason))
        }
    }
}
