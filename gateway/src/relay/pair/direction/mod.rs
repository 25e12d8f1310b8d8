//! The receiving half of a direction: reading transfers from one session, and knowing when not to.

mod backpressure;
mod oversize;

use std::task::{Context, Poll};

use bpgate_tcpcl::{Event as SessionEvent, Outbound, Refusal};
use bytes::Buf;

use self::backpressure::MAX_UNSETTLED;
use super::Now;
use super::assembly::{Assembly, Buffer, SMALL};
use super::dispatch::Dispatcher;
use super::next_hop::NextHop;
use super::pending_acks::Delivery;
use super::reception::{Arrived, Segment};
use super::session::SessionState;
use crate::telemetry::{Event, Limit};
use crate::transport::out_of_range;
use crate::transport::read_buffer::CHUNK;

/// How many bytes of replies a peer may leave unread before its own stream is.
const MAX_UNREAD: usize = 1 << 20;
const TIGHT_READ: usize = 4 << 10;
/// Shorter segments are cheaper to copy out of a chunk than to read one by one.
const DIRECT_READ: u64 = 32 << 10;

/// How many small transfers are evaluated between two checks for a batch or its acks. A check costs a system call.
const TRANSFERS_PER_CHECK: usize = 8;

/// The bundles that go from one session of a pair to the other, during one round.
pub(super) struct Direction<'a> {
    from: &'a mut SessionState,
    to: NextHop<'a>,
    now: &'a Now,
}

/// Why no more of the read buffer can be used.
#[derive(PartialEq, Eq)]
enum Halt {
    NeedsInput,
    Paused,
    /// Only until the next round.
    Interrupted,
}

impl<'a> Direction<'a> {
    pub(super) fn new(from: &'a mut SessionState, to: &'a mut SessionState, now: &'a Now) -> Self {
        Self { from, to: NextHop::new(to), now }
    }

    /// Reads at most once, and writes what comes of it. Returns whether anything happened.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>) -> bool {
        self.cancel_if_undeliverable()
            | self.dispatcher().resume(cx)
            | self.receive(cx)
            | self.flush(cx)
            | self.from.poll_confirmations(cx)
    }

    /// Writes to the next hop, unless more bundles are about to join the batch. Returns whether anything happened.
    pub(super) fn flush(&mut self, cx: &mut Context<'_>) -> bool {
        let is_gathering = self.from.reception.interrupted && !self.to.has_batch();
        !is_gathering && self.to.flush(cx, |pending, delivery| self.from.settle(pending, delivery))
    }

    fn dispatcher(&mut self) -> Dispatcher<'_> {
        Dispatcher { from: self.from, to: self.to.reborrow(), now: self.now }
    }

    /// Drops what could not be delivered or could not be acknowledged, so that the sender keeps it.
    fn cancel_if_undeliverable(&mut self) -> bool {
        if (self.to.is_open() || self.to.is_replaceable()) && self.from.is_served() {
            return false;
        }
        let had_work = !self.from.is_received();
        self.from.connection.session.ignore_new_transfers();
        self.from.reception.drop_backlog();
        self.from.abandon_partial();
        had_work
    }

    fn receive(&mut self, cx: &mut Context<'_>) -> bool {
        self.from.reception.interrupted = false;
        if !self.from.readable {
            return false;
        }
        let (buffered, was_paused) = (self.from.connection.input.bytes.len(), self.from.paused);
        let mut halt = self.consume(cx);
        let mut progress = self.from.connection.input.bytes.len() != buffered;
        if halt == Halt::NeedsInput && self.read(cx) {
            halt = if self.from.readable { self.consume(cx) } else { Halt::Paused };
            progress = true;
        }
        if self.from.connection.session.replies_owed().max(self.from.send_queue.unanswered()) > MAX_UNSETTLED
        {
            self.from.close_for_limit(Limit::Unacknowledged, "too many transfers are unacknowledged");
        }
        self.from.paused = self.from.readable && halt == Halt::Paused;
        self.from.reception.interrupted = halt == Halt::Interrupted;
        if was_paused {
            self.from.connection.session.excuse_silence();
        }
        progress || self.from.paused != was_paused || !self.from.readable
    }

    /// Returns whether the socket had anything, be it the end of the stream.
    fn read(&mut self, cx: &mut Context<'_>) -> bool {
        let SessionState { connection, reception, info, stalls, send_queue, resends, .. } = &mut *self.from;
        let long = reception.segment.is_some_and(|segment| segment.length >= DIRECT_READ);
        let read = match (&mut reception.assembly, connection.session.data_expected()) {
            (Some(assembly), Some(left)) if long => assembly.poll_read(cx, connection, left as usize),
            _ => {
                let limit = if info.side.account.is_tight() { TIGHT_READ } else { CHUNK };
                connection.input.poll_fill(cx, &mut connection.stream, limit).map_ok(|read| (read, 0))
            }
        };
        match read {
            Poll::Pending => {
                // HDTN leaves Nagle's algorithm on, so its next ack waits until TCP has acknowledged the last.
                let awaits_hdtn = !*resends && send_queue.unanswered() > 0;
                if std::mem::take(&mut stalls.just_read)
                    && (connection.session.is_within_segment() || awaits_hdtn)
                {
                    connection.stream.quick_ack();
                }
                return false;
            }
            Poll::Ready(Ok((0, _))) => self.from.stop_reading("it closed the connection"),
            Poll::Ready(Err(error)) => self.from.stop_reading(error),
            Poll::Ready(Ok((_, assembled))) => {
                self.from.note_read();
                if assembled > 0 {
                    self.assembled(assembled);
                }
            }
        }
        true
    }

    fn consume(&mut self, cx: &mut Context<'_>) -> Halt {
        loop {
            let step = match (self.from.connection.session.data_expected(), self.from.reception.segment) {
                (Some(left), Some(segment)) => self.take_data(cx, segment, left as usize),
                _ => self.take_messages(),
            };
            if let Err(halt) = step {
                return halt;
            }
        }
    }

    fn take_messages(&mut self) -> Result<(), Halt> {
        // Refused segments are skipped without asking for room, yet each is owed a reply.
        if self.from.reception.declining && self.is_owed_too_much() {
            return Err(Halt::Paused);
        }
        let connection = &mut self.from.connection;
        if connection.session.control_len() + self.from.send_queue.staged() > MAX_UNREAD {
            return Err(Halt::Paused);
        }
        match connection.session.receive(&connection.input.bytes) {
            Ok((used, event)) => {
                connection.input.bytes.advance(used);
                self.on_event(event.ok_or(Halt::NeedsInput)?);
                Ok(())
            }
            Err(error) => {
                self.from.stop_reading(error);
                Err(Halt::Paused)
            }
        }
    }

    fn on_event(&mut self, event: SessionEvent) {
        match event {
            SessionEvent::Segment { transfer, first, last, length, total } => {
                let began = self.now.instant;
                self.from.reception.declining = false;
                self.from.reception.segment =
                    Some(Segment { transfer, first, last, length, total, began, admitted: false });
                self.from.stalls.receiving.progress();
                if self.from.info.side.discards_oversize() {
                    self.check_size(first, length, total);
                }
            }
            SessionEvent::Declined { reason, length } => self.on_declined(reason, length),
            SessionEvent::Acknowledged(transfer) => self.on_reply(transfer, Delivery::Delivered),
            // That says nothing of the bundle, and is not to be passed on before our own SESS_TERM.
            SessionEvent::Refused(transfer, Refusal::SESSION_TERMINATING) => {
                self.from.is_leaving = true;
                self.from.stalls.answering.progress();
                self.from.send_queue.lose_transfer(transfer);
            }
            SessionEvent::Refused(transfer, reason) => {
                let info = &self.from.info;
                info.side.report(Event::NextHopRefused { next_hop: &info.peer, reason, late: false });
                self.on_reply(transfer, Delivery::Refused(reason));
            }
            SessionEvent::RefusedLate(_, reason) => {
                let info = &self.from.info;
                info.side.report(Event::NextHopRefused { next_hop: &info.peer, reason, late: true });
            }
            SessionEvent::Terminating(reason) => {
                self.from.info.set_close_reason(format_args!("it ended the session: {reason}"));
                if !self.from.was_told_early() {
                    self.from.connection.session.ignore_new_transfers();
                }
                if self.from.connection.session.receiving().is_none() {
                    self.from.reception.assembly = None;
                }
            }
            SessionEvent::Contact { .. } | SessionEvent::Introduced => {}
        }
    }

    /// The session has replied to a transfer of the opposite direction, or to a status report.
    fn on_reply(&mut self, transfer: Outbound, delivery: Delivery) {
        if let Some(pending) = self.from.take_pending(transfer) {
            self.to.settle(pending, delivery);
        }
    }

    fn take_data(&mut self, cx: &mut Context<'_>, segment: Segment, left: usize) -> Result<(), Halt> {
        if !segment.admitted {
            if !self.has_room_for(&segment) {
                return Err(Halt::Paused);
            }
            self.from.reception.segment = Some(Segment { admitted: true, ..segment });
        }
        if let Some(length) = self.from.reception.discarding {
            return self.discard_data(left, length);
        }
        let SessionState { connection, reception, info, .. } = &mut *self.from;
        let input = &mut connection.input.bytes;
        if segment.first && segment.last && segment.length <= SMALL as u64 {
            if input.len() < left {
                return Err(Halt::NeedsInput);
            }
            let bundle = input.split_to(left);
            connection.session.data_received(left);
            self.dispatcher().arrive(Arrived {
                transfer: segment.transfer,
                bundle,
                lease: None,
                began: segment.began,
                is_again: false,
                receipt: None,
            });
            return if self.should_interrupt() { Err(Halt::Interrupted) } else { Ok(()) };
        }

        let assembly = reception.assembly.get_or_insert_with(|| {
            let buffer = self.to.take_spare().unwrap_or_else(|| Buffer::new(&info.side.account));
            Assembly::new(buffer, segment.began, reception.filter.copies())
        });
        let (arrived, total) = (input.len().min(left), segment.total.map(|total| total as usize));
        match assembly.poll_room(cx, arrived.max(left.min(1)), left, total) {
            Poll::Pending => return Err(Halt::Paused),
            Poll::Ready(Err(_)) => self.from.evict("refused a transfer that there is no memory to finish"),
            Poll::Ready(Ok(())) if arrived == 0 && left > 0 => return Err(Halt::NeedsInput),
            Poll::Ready(Ok(())) => {
                let Some(data) = input.get(..arrived) else {
                    self.from.stop_reading(out_of_range());
                    return Err(Halt::Paused);
                };
                assembly.extend(data);
                input.advance(arrived);
                self.assembled(arrived);
            }
        }
        Ok(())
    }

    fn assembled(&mut self, length: usize) {
        if let Some(transfer) = self.from.connection.session.data_received(length)
            && let Some(assembly) = self.from.reception.assembly.take()
        {
            self.dispatcher().arrive(assembly.finish(transfer));
        }
    }

    /// Whether to break off a run of small transfers, to write a full batch or to pass back the acks of the last.
    /// Otherwise a sender with a full window, the gateway and the next hop would take turns, and not work at once.
    #[inline]
    fn should_interrupt(&mut self) -> bool {
        let count = &mut self.from.reception.since_batch_check;
        *count = (*count + 1) % TRANSFERS_PER_CHECK;
        *count == 0
            && !self.from.connection.input.bytes.is_empty()
            && (self.to.fetch_replies() || self.to.has_batch())
    }
}
