//! Transfers from the peer (RFC 9174 section 5.2).

use super::replies::{Ack, Reply};
use super::{Event, Inbound, Session, UNEXPECTED, XFER_SEGMENT};
use crate::codec::{END, START, SegmentHeader};
use crate::{Error, Refusal, Version};

#[derive(Debug, Default)]
pub(super) struct Reception {
    current: Option<Transfer>,
    /// What is left of the current segment's data.
    data_left: Option<u64>,
    /// From version 3's LENGTH message.
    pub(super) next_total: Option<u64>,
    pub(super) intake: Intake,
    /// A transfer got no reply, so no later one may have one.
    has_ignored: bool,
    takes_oversize: bool,
}

/// What becomes of a transfer that begins now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Intake {
    #[default]
    Open,
    Refusing,
    Ignoring,
    /// It is taken even after SESS_TERM.
    Crossing,
}

#[derive(Debug)]
struct Transfer {
    handle: Inbound,
    id: u64,
    total: Option<u64>,
    /// The flags of the current segment, and the transfer's length at its end.
    flags: u8,
    length: u64,
    /// Set once the rest of the transfer is being skipped.
    refused: Option<Refusal>,
}

impl Reception {
    /// How many of `available` bytes are data of a refused transfer.
    pub(super) fn skip(&mut self, available: usize) -> usize {
        let Some(left) = self.data_left else { return 0 };
        let skipped = left.min(available as u64);
        self.data_left = (left > skipped).then_some(left - skipped);
        skipped as usize
    }
}

impl Session {
    /// How much of the current segment's data the caller has still to take. `None` between segments, and while a
    /// refused transfer is skipped.
    pub fn data_expected(&self) -> Option<u64> {
        self.reception.data_left.filter(|_| self.receiving().is_some())
    }

    /// Whether a segment's data is partly read, be it taken or skipped.
    pub fn is_within_segment(&self) -> bool {
        self.reception.data_left.is_some()
    }

    /// The transfer that has begun and is neither complete nor refused.
    pub fn receiving(&self) -> Option<Inbound> {
        self.reception
            .current
            .as_ref()
            .filter(|current| current.refused.is_none())
            .map(|current| current.handle)
    }

    /// Records that the caller has taken `length` bytes of data. Returns the transfer that this completes, whose
    /// last ack is withheld until it is [acknowledged](Self::acknowledge), refused or abandoned.
    pub fn data_received(&mut self, length: usize) -> Option<Inbound> {
        let left = self.data_expected()?.saturating_sub(length as u64);
        self.last_received = self.now;
        self.reception.data_left = (left > 0).then_some(left);
        if left > 0 {
            return None;
        }
        let current = self.reception.current.as_ref()?;
        let ack = Ack { flags: current.flags, length: current.length };
        if current.flags & END == 0 {
            // Many senders take an ack of the whole length as the last ack, even without END, so it is withheld.
            let completes_length = current.total == Some(current.length);
            self.replies.segment(ack, completes_length, &mut self.output);
            return None;
        }
        self.replies.last_segment(ack);
        self.reception.current.take().map(|transfer| transfer.handle)
    }

    /// Sends a complete transfer's last ack, once every earlier transfer has had its reply.
    pub fn acknowledge(&mut self, transfer: Inbound) {
        self.replies.settle(transfer, Reply::Acknowledged, &mut self.output);
    }

    /// Refuses a transfer, complete or not, once every earlier one has had its reply. Where the session has no
    /// refusal, the transfer is abandoned instead.
    pub fn refuse(&mut self, transfer: Inbound, reason: Refusal) {
        self.skip_rest(transfer, reason);
        let reply = if self.output.refusal { Reply::Refused(reason) } else { Reply::Abandoned };
        self.replies.settle(transfer, reply, &mut self.output);
    }

    /// Leaves a transfer without a reply, so that the peer keeps it. Replies keep their order, so no later transfer
    /// can have one either: new ones are skipped, and the session has to be ended.
    pub fn abandon(&mut self, transfer: Inbound) {
        self.skip_rest(transfer, Refusal::SESSION_TERMINATING);
        self.replies.settle(transfer, Reply::Abandoned, &mut self.output);
    }

    /// Whether a transfer was abandoned, so that the session has to be ended.
    pub fn has_abandoned(&self) -> bool {
        self.replies.has_abandoned()
    }

    /// How many replies are withheld or wait behind one that is. The caller bounds this by not reading.
    pub fn replies_owed(&self) -> usize {
        self.replies.len()
    }

    /// How many transfers the peer has begun, other than those that were ignored.
    pub fn transfers_begun(&self) -> u64 {
        self.replies.opened()
    }

    /// Leaves it to the caller to deal with transfers and segments that exceed our MRUs.
    pub fn take_oversize_transfers(&mut self) {
        self.reception.takes_oversize = true;
    }

    /// Keeps back the last reply to each transfer that begins from now on, so that a peer with a window stops sending.
    pub fn hold_replies(&mut self) {
        self.replies.hold();
    }

    /// Sends what [`hold_replies`](Self::hold_replies) has kept back, and keeps back no more.
    pub fn release_replies(&mut self) {
        self.replies.stop_holding(&mut self.output);
    }

    fn skip_rest(&mut self, transfer: Inbound, reason: Refusal) {
        if let Some(current) = self.reception.current.as_mut().filter(|current| current.handle == transfer) {
            current.refused.get_or_insert(reason);
        }
    }

    pub(super) fn on_segment(&mut self, header: SegmentHeader) -> Result<Option<Event>, Error> {
        let (first, last) = (header.flags & START != 0, header.flags & END != 0);
        let mut current = self.transfer_of(header).inspect_err(|_| self.reject(UNEXPECTED, XFER_SEGMENT))?;
        current.flags = header.flags;
        current.length = current.length.saturating_add(header.length);
        let (transfer, refused) = (current.handle, current.refused);
        let refusal = self.refusal_reason(&current, header);
        let total = if last { Some(current.length) } else { current.total };
        let length = current.length.max(current.total.unwrap_or(0));
        self.reception.current = Some(current);
        self.reception.data_left = Some(header.length);

        match (refused, refusal) {
            // Segments that cross a refusal are refused too (RFC 9174 section 5.2.4). In version 3 a second
            // refusal would be taken for the next transfer's.
            (Some(reason), _)
                if self.output.version == Version::V4
                    && !self.has_abandoned()
                    && !self.reception.has_ignored =>
            {
                let repeat = self.replies.open(header.id);
                self.refuse(repeat, reason);
                Ok(None)
            }
            (Some(_), _) => Ok(None),
            (None, Some(reason)) => {
                self.refuse(transfer, reason);
                Ok(Some(Event::Declined { reason, length }))
            }
            (None, None) => Ok(Some(Event::Segment { transfer, first, last, length: header.length, total })),
        }
    }

    /// The transfer that a segment begins or continues.
    fn transfer_of(&mut self, header: SegmentHeader) -> Result<Transfer, Error> {
        if header.flags & START == 0 {
            return self
                .reception
                .current
                .take_if(|current| current.id == header.id && current.flags & END == 0)
                .ok_or(Error::Misbehaved("it sent a segment of a transfer that has not begun"));
        }
        if self.receiving().is_some() {
            return Err(Error::Misbehaved("it began a transfer before finishing the last"));
        }
        let total = header.total.or(self.reception.next_total.take());
        self.reception.has_ignored |= self.reception.intake == Intake::Ignoring && !self.terminated;
        let (handle, refused) = if self.has_abandoned() || self.terminated || self.reception.has_ignored {
            (Inbound(u64::MAX), Some(Refusal::SESSION_TERMINATING))
        } else {
            (self.replies.open(header.id), None)
        };
        Ok(Transfer { handle, id: header.id, total, flags: header.flags, length: 0, refused })
    }

    fn refusal_reason(&self, transfer: &Transfer, header: SegmentHeader) -> Option<Refusal> {
        let ours = self.ours.as_ref()?;
        let claimed = transfer.total.unwrap_or(transfer.length);
        let oversize_segment = self.output.version == Version::V4 && header.length > ours.segment_mru;
        if header.flags & START != 0 && self.reception.intake == Intake::Refusing {
            Some(Refusal::SESSION_TERMINATING)
        } else if header.extension_failure {
            Some(Refusal::EXTENSION_FAILURE)
        } else if (claimed > ours.transfer_mru || oversize_segment) && !self.reception.takes_oversize {
            Some(Refusal::NO_RESOURCES)
        } else if transfer.length > claimed || (header.flags & END != 0 && transfer.length < claimed) {
            // The Transfer Length extension is authoritative (RFC 9174 section 5.2.5.1).
            Some(Refusal::NOT_ACCEPTABLE)
        } else {
            None
        }
    }
}
