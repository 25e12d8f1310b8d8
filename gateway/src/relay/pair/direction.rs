//! One direction of a pair: reading transfers from one end, and knowing when not to.
//!
//! A stream carries the acks for the other direction too. So reading stops only in front of a segment's data, and
//! never for want of an ack while the stream that would bring it is itself unread.

use std::task::{Context, Poll};

use bpgate_tcpcl::{Event as SessionEvent, Refusal};
use bytes::Buf;

use super::Clock;
use super::assembly::{Assembly, Buffer, SMALL};
use super::dispatch::Arrived;
use super::session::{End, Segment};
use crate::telemetry::{Event, Limit};
use crate::transport::read_buffer::CHUNK;

/// How many replies a sender may be owed before it is slowed, normally and when memory is tight.
const WINDOW: usize = 8192;
const TIGHT_WINDOW: usize = 64;
/// How many before its session is ended. It gets this far only where slowing it could deadlock.
const MAX_UNSETTLED: usize = 32 * WINDOW;
/// How many bytes may queue behind a deferred ruling, normally and while the other end is unread.
const WAITING: usize = 64 << 10;
const MAX_WAITING: usize = 16 << 20;
/// How many bytes of replies a peer may leave unread before its own stream is.
const MAX_UNREAD: usize = 1 << 20;
const TIGHT_READ: usize = 4 << 10;
/// Shorter segments are cheaper to copy out of a chunk than to read one by one.
const DIRECT_READ: u64 = 32 << 10;

pub(super) struct Lane<'a> {
    pub(super) from: &'a mut End,
    pub(super) to: &'a mut End,
    pub(super) clock: Clock,
}

/// Why no more of the inbox can be used.
#[derive(PartialEq, Eq)]
enum Halt {
    Starved,
    Paused,
    /// Only until the next round.
    Interrupted,
}

impl Lane<'_> {
    /// Reads at most once, and writes what comes of it. Returns whether anything happened.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>) -> bool {
        self.cancel_if_futile() | self.resume(cx) | self.take_in(cx) | self.deliver(cx)
    }

    /// Drops what could not be delivered or could not be acknowledged, so that the sender keeps it.
    fn cancel_if_futile(&mut self) -> bool {
        let session = &self.from.connection.session;
        if self.to.is_open() && !session.has_abandoned() && (self.from.writable || !session.has_acks()) {
            return false;
        }
        let (session, intake) = (&mut self.from.connection.session, &mut self.from.intake);
        let had_work =
            session.receiving().is_some() || intake.deferred.is_some() || !intake.waiting.is_empty();
        session.stop_accepting();
        (intake.deferred, intake.waiting_bytes) = (None, 0);
        intake.waiting.clear();
        self.from.abandon_partial();
        had_work
    }

    fn take_in(&mut self, cx: &mut Context<'_>) -> bool {
        self.from.intake.run.interrupted = false;
        if !self.from.readable {
            return false;
        }
        let (buffered, was_paused) = (self.from.connection.inbox.bytes.len(), self.from.paused);
        let mut halt = self.consume(cx);
        let mut progress = self.from.connection.inbox.bytes.len() != buffered;
        if halt == Halt::Starved && self.read(cx) {
            halt = if self.from.readable { self.consume(cx) } else { Halt::Paused };
            progress = true;
        }
        if self.from.connection.session.replies_owed().max(self.from.outbox.unanswered()) > MAX_UNSETTLED {
            self.from.expel(Limit::Unacknowledged, "too many transfers are unacknowledged");
        }
        self.from.paused = self.from.readable && halt == Halt::Paused;
        self.from.intake.run.interrupted = halt == Halt::Interrupted;
        if was_paused {
            self.from.connection.session.excuse_silence();
        }
        progress || self.from.paused != was_paused || !self.from.readable
    }

    /// Returns whether the socket had anything, be it the end of the stream.
    fn read(&mut self, cx: &mut Context<'_>) -> bool {
        let End { connection, intake, presence, stalls, .. } = &mut *self.from;
        let long = intake.segment.is_some_and(|segment| segment.length >= DIRECT_READ);
        let read = match (&mut intake.assembly, connection.session.data_expected()) {
            (Some(assembly), Some(left)) if long => assembly.poll_read(cx, connection, left as usize),
            _ => {
                let limit = if presence.zone.account.is_tight() { TIGHT_READ } else { CHUNK };
                connection.inbox.poll_fill(cx, &mut connection.stream, limit).map_ok(|read| (read, 0))
            }
        };
        match read {
            Poll::Pending => {
                if std::mem::take(&mut stalls.just_read) && connection.session.is_within_segment() {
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
            let step = match (self.from.connection.session.data_expected(), self.from.intake.segment) {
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
        if self.from.intake.declining && self.is_owed_too_much() {
            return Err(Halt::Paused);
        }
        let connection = &mut self.from.connection;
        if connection.session.control_len() + self.from.outbox.staged() > MAX_UNREAD {
            return Err(Halt::Paused);
        }
        match connection.session.receive(&connection.inbox.bytes) {
            Ok((used, event)) => {
                connection.inbox.bytes.advance(used);
                self.on_event(event.ok_or(Halt::Starved)?);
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
                let began = self.clock.instant;
                self.from.intake.declining = false;
                self.from.intake.segment =
                    Some(Segment { transfer, first, last, length, total, began, admitted: false });
                self.from.stalls.receiving.progress();
            }
            SessionEvent::Declined { reason, length } => self.on_declined(reason, length),
            SessionEvent::Acknowledged(transfer) => self.on_reply(transfer, None),
            SessionEvent::Refused(transfer, reason) => self.on_reply(transfer, Some(reason)),
            SessionEvent::RefusedLate(_, reason) => {
                let presence = &self.from.presence;
                presence.zone.report(Event::NextHopRefused { next_hop: &presence.peer, reason, late: true });
            }
            SessionEvent::Terminating(reason) => {
                self.from.presence.blame(format_args!("it ended the session: {reason}"));
                if self.from.connection.session.receiving().is_none() {
                    self.from.intake.assembly = None;
                }
            }
            SessionEvent::Contact { .. } | SessionEvent::Introduced => {}
        }
    }

    #[cold]
    fn on_declined(&mut self, reason: Refusal, length: u64) {
        (self.from.intake.assembly, self.from.intake.declining) = (None, true);
        let (zone, sender) = (&self.from.presence.zone, &self.from.presence.peer);
        let (max_bundle, mru) = (zone.max_bundle(), self.from.connection.transfer_mru);
        match reason {
            Refusal::NO_RESOURCES if length > max_bundle => {
                let detail =
                    format!("refused a transfer of {length} bytes or more; the most is {max_bundle}");
                self.from.presence.report_limit(Limit::MaxBundle, &detail);
            }
            Refusal::NO_RESOURCES => zone.report(Event::Oversize { sender, length, mru }),
            _ => zone.report(Event::Declined { sender, reason }),
        }
        self.from.note_refusal();
    }

    fn take_data(&mut self, cx: &mut Context<'_>, segment: Segment, left: usize) -> Result<(), Halt> {
        if !segment.admitted {
            if !self.has_room_for(&segment) {
                return Err(Halt::Paused);
            }
            self.from.intake.segment = Some(Segment { admitted: true, ..segment });
        }
        let End { connection, intake, presence, .. } = &mut *self.from;
        let inbox = &mut connection.inbox.bytes;
        if segment.first && segment.last && segment.length <= SMALL as u64 {
            if inbox.len() < left {
                return Err(Halt::Starved);
            }
            let bundle = inbox.split_to(left);
            connection.session.data_received(left);
            self.arrive(Arrived { transfer: segment.transfer, bundle, lease: None, began: segment.began });
            return if self.needs_break() { Err(Halt::Interrupted) } else { Ok(()) };
        }

        let assembly = intake.assembly.get_or_insert_with(|| {
            let buffer = self.to.outbox.take_spare().unwrap_or_else(|| Buffer::new(&presence.zone.account));
            Assembly::new(buffer, segment.began)
        });
        let (arrived, total) = (inbox.len().min(left), segment.total.map(|total| total as usize));
        match assembly.poll_room(cx, arrived.max(left.min(1)), left, total) {
            Poll::Pending => return Err(Halt::Paused),
            Poll::Ready(Err(_)) => self.from.evict("refused a transfer that there is no memory to finish"),
            Poll::Ready(Ok(())) if arrived == 0 && left > 0 => return Err(Halt::Starved),
            Poll::Ready(Ok(())) => {
                assembly.extend(inbox.get(..arrived).unwrap_or_default());
                inbox.advance(arrived);
                self.assembled(arrived);
            }
        }
        Ok(())
    }

    fn assembled(&mut self, length: usize) {
        if let Some(transfer) = self.from.connection.session.data_received(length)
            && let Some(assembly) = self.from.intake.assembly.take()
        {
            self.arrive(assembly.finish(transfer));
        }
    }

    fn is_owed_too_much(&self) -> bool {
        let owed = self.from.connection.session.replies_owed();
        owed > TIGHT_WINDOW
            && !self.to.paused
            && (owed > WINDOW || self.from.presence.zone.account.is_tight())
    }

    fn has_room_for(&self, segment: &Segment) -> bool {
        let is_tight = || self.from.presence.zone.account.is_tight();
        if self.is_owed_too_much() {
            return false;
        }
        let waiting = self.from.intake.waiting_bytes;
        let queue_is_full = waiting >= WAITING && (waiting >= MAX_WAITING || !self.to.paused || is_tight());
        !(segment.first && (self.to.outbox.is_congested() || queue_is_full))
    }
}
