//! The receiving half of a direction: reading transfers from one session, and knowing when not to.
//!
//! A stream also carries the acks for the opposite direction. So reading pauses only in front of a segment's data.
//! It never pauses to wait for the next hop's acks while the next hop's stream is paused too, which would deadlock.

use std::task::{Context, Poll};

use bpgate_tcpcl::{Event as SessionEvent, Outbound, Refusal};
use bytes::Buf;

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

/// How many replies a sender may be owed before it is slowed, normally and when memory is tight.
const WINDOW: usize = 8192;
const TIGHT_WINDOW: usize = 64;
/// The same, while each of those replies keeps a bundle in memory for `reconnect`.
const TIGHT_KEPT_WINDOW: usize = 2;
/// How many before its session is ended. It gets this far only where slowing it could deadlock.
const MAX_UNSETTLED: usize = 32 * WINDOW;
/// How many bytes may queue behind a deferred bundle, normally and while acks may be stuck behind them. Beyond
/// that, acks are still read for while memory is ample.
const WAITING: usize = 64 << 10;
const MAX_WAITING: usize = 16 << 20;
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

    #[cold]
    fn on_declined(&mut self, reason: Refusal, length: u64) {
        (self.from.reception.assembly, self.from.reception.declining) = (None, true);
        let (side, sender) = (&self.from.info.side, &self.from.info.peer);
        let (max_bundle, mru) = (side.max_bundle(), self.from.connection.transfer_mru);
        match reason {
            Refusal::NO_RESOURCES if length > max_bundle => {
                let detail =
                    format!("refused a transfer of {length} bytes or more; the most is {max_bundle}");
                self.from.info.report_limit(Limit::MaxBundle, &detail);
            }
            Refusal::NO_RESOURCES => side.report(Event::Oversize { sender, length, mru, discarded: false }),
            _ => side.report(Event::Declined { sender, reason }),
        }
        self.from.check_can_refuse();
    }

    /// Begins to read past a transfer as soon as it is known to be too large to hold.
    fn check_size(&mut self, first: bool, length: u64, total: Option<u64>) {
        let reception = &mut self.from.reception;
        let discarded = reception.discarding.filter(|_| !first);
        let gathered = reception.assembly.as_ref().map_or(0, Assembly::len) as u64;
        let so_far = discarded.unwrap_or(gathered).saturating_add(length);
        reception.discarding = None;
        if discarded.is_some() || total.unwrap_or(so_far) > self.from.info.side.max_bundle() {
            (reception.discarding, reception.assembly) = (Some(so_far), None);
        }
    }

    #[cold]
    fn discard_data(&mut self, left: usize, length: u64) -> Result<(), Halt> {
        let connection = &mut self.from.connection;
        let arrived = connection.input.bytes.len().min(left);
        if arrived == 0 && left > 0 {
            return Err(Halt::NeedsInput);
        }
        connection.input.bytes.advance(arrived);
        if let Some(transfer) = connection.session.data_received(arrived) {
            connection.session.acknowledge(transfer);
            let detail = format!(
                "discarded a bundle of {length} bytes; the most is {}",
                self.from.info.side.max_bundle()
            );
            self.from.info.report_limit(Limit::MaxBundle, &detail);
        }
        Ok(())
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

    fn is_owed_too_much(&self) -> bool {
        let owed = self.from.connection.session.replies_owed();
        let tight_window = if self.to.is_replaceable() { TIGHT_KEPT_WINDOW } else { TIGHT_WINDOW };
        let window = || if self.holds_up_acks() { MAX_UNSETTLED / 2 } else { WINDOW };
        owed > tight_window
            && !self.to.is_paused()
            && (self.from.info.side.account.is_tight() || owed > WINDOW && owed > window())
    }

    /// Whether acks for the opposite direction would have to wait as long as this one's backlog, were reading to pause.
    fn holds_up_acks(&self) -> bool {
        self.from.reception.deferred.is_some() && self.from.send_queue.awaits_replies()
    }

    fn has_room_for(&self, segment: &Segment) -> bool {
        let is_full = || {
            self.to.is_congested() || self.from.reception.waiting_bytes >= WAITING && !self.may_read_ahead()
        };
        !(self.is_owed_too_much() || segment.first && is_full())
    }

    fn may_read_ahead(&self) -> bool {
        let account = &self.from.info.side.account;
        let is_little = self.from.reception.waiting_bytes < MAX_WAITING && !account.is_tight();
        let awaits_acks =
            self.from.send_queue.awaits_replies() && (self.holds_up_acks() || self.to.is_away());
        is_little && self.to.is_paused() || awaits_acks && (is_little || account.is_ample())
    }
}
