//! One session of a pair, with what it has received and what it is to be sent.

use std::collections::VecDeque;
use std::fmt::Display;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bpgate_tcpcl::{Inbound, Termination};
use tokio::time::timeout;

use super::assembly::Assembly;
use super::batching::Run;
use super::dispatch::{Arrived, Deferred};
use super::send_queue::Outbox;
use super::watchdog::Stalls;
use crate::relay::Inspector;
use crate::relay::budget::Lease;
use crate::relay::side::Zone;
use crate::telemetry::{Event, Limit};
use crate::transport::Peer;
use crate::transport::connection::Connection;
use crate::transport::read_buffer::CHUNK;

/// How long a peer has to take the acks that it has earned, once the pair is over.
const LAST_WRITE: Duration = Duration::from_secs(5);
/// About what is kept, at both ends, for each reply that is owed.
const BYTES_PER_REPLY: usize = 128;
/// Working memory is charged in whole pages, so that most rounds leave the shared budget alone.
const PAGE: usize = 4096;

pub(super) struct End {
    pub(super) connection: Connection,
    pub(super) presence: Presence,
    pub(super) intake: Intake,
    pub(super) outbox: Outbox,
    pub(super) stalls: Stalls,
    pub(super) readable: bool,
    pub(super) writable: bool,
    /// We are leaving its stream unread, so that TCP slows it.
    pub(super) paused: bool,
    /// Pays for the inbox and for the bookkeeping of unsettled transfers.
    working: Lease,
}

/// The transfers from one end that have no ruling yet.
pub(super) struct Intake {
    pub(super) inspector: Box<dyn Inspector>,
    pub(super) segment: Option<Segment>,
    pub(super) assembly: Option<Assembly>,
    pub(super) deferred: Option<Deferred>,
    /// Complete transfers behind the deferred one.
    pub(super) waiting: VecDeque<Arrived>,
    pub(super) waiting_bytes: usize,
    /// The last transfer was refused, perhaps with more of its segments to come.
    pub(super) declining: bool,
    pub(super) run: Run,
}

/// The segment whose data comes next.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub(super) transfer: Inbound,
    pub(super) first: bool,
    pub(super) last: bool,
    pub(super) length: u64,
    pub(super) total: Option<u64>,
    pub(super) began: Instant,
    /// There was room for it, so it is read to its end.
    pub(super) admitted: bool,
}

impl End {
    pub(super) fn new(zone: Arc<Zone>, connection: Connection, peer: Peer) -> Self {
        let inspector = zone.checkpoint.open(&peer);
        zone.report(Event::SessionUp(&peer));
        if !connection.session.has_acks() {
            zone.report(Event::NoAcks(&peer));
        }
        let waiting = VecDeque::new();
        Self {
            connection,
            intake: Intake {
                inspector,
                segment: None,
                assembly: None,
                deferred: None,
                waiting,
                waiting_bytes: 0,
                declining: false,
                run: Run::default(),
            },
            outbox: Outbox::new(zone.account.lease()),
            stalls: Stalls::default(),
            readable: true,
            writable: true,
            paused: false,
            working: zone.account.lease(),
            presence: Presence { zone, peer, cause: None, reason: Termination::UNKNOWN },
        }
    }

    /// Whether it can be sent a bundle, and answer.
    pub(super) fn is_open(&self) -> bool {
        self.readable && self.writable && self.connection.session.is_open()
    }

    /// A failed write alone is no reason: what the peer sent before it went is still to be read.
    pub(super) fn is_ending(&self) -> bool {
        !self.readable || !self.connection.session.is_open() || self.connection.session.has_abandoned()
    }

    /// Whether nothing from it awaits a ruling, and no ack from it can be hoped for.
    pub(super) fn is_settled(&self) -> bool {
        self.connection.session.receiving().is_none()
            && self.intake.deferred.is_none()
            && self.intake.waiting.is_empty()
            && !(self.readable && self.outbox.awaits_replies())
    }

    /// Bytes have come from it.
    pub(super) fn note_read(&mut self) {
        self.connection.session.excuse_silence();
        self.outbox.note_heard();
        self.stalls.just_read = true;
        if self.connection.session.is_within_segment() {
            self.stalls.receiving.progress();
        }
    }

    pub(super) fn stop_reading(&mut self, cause: impl Display) {
        self.presence.blame(cause);
        (self.readable, self.paused) = (false, false);
        self.abandon_partial();
    }

    pub(super) fn abandon_partial(&mut self) {
        if let Some(transfer) = self.connection.session.receiving() {
            self.connection.session.abandon(transfer);
        }
        self.intake.assembly = None;
    }

    pub(super) fn stop_writing(&mut self, cause: impl Display) {
        self.presence.blame(cause);
        self.writable = false;
        self.outbox.discard();
    }

    /// Stops reading from a peer that is over a limit, which ends the pair.
    pub(super) fn expel(&mut self, limit: Limit, cause: &str) {
        self.presence.report_limit(limit, cause);
        self.presence.reason = Termination::RESOURCE_EXHAUSTION;
        self.stop_reading(cause);
    }

    pub(super) fn check_revocation(&mut self) {
        if self.connection.newly_revoked(self.presence.zone.tls.as_ref()) {
            self.stop_reading("its certificate has been revoked");
        }
    }

    pub(super) fn check_session_timers(&mut self) {
        if self.paused || !self.readable {
            self.connection.session.excuse_silence();
        }
        if let Err(error) = self.connection.session.check_timers() {
            self.stop_reading(error);
        }
    }

    /// Hands the borrowed buffers back before the task sleeps, and charges for what is kept.
    pub(super) fn rest(&mut self) {
        let bookkeeping = self.connection.session.replies_owed() * BYTES_PER_REPLY;
        // A deferred bundle may be part of a chunk, which it then keeps alive.
        let pinned = if self.intake.deferred.is_some() { CHUNK } else { 0 };
        self.working.set(whole_pages(self.connection.inbox.rest() + bookkeeping + pinned));
        self.outbox.rest();
    }

    pub(super) async fn close(self) {
        let Self { mut connection, presence, mut outbox, intake, writable, .. } = self;
        drop(intake);
        connection.session.terminate(presence.reason);
        outbox.forget_replies();
        let flush = poll_fn(|cx| outbox.poll_flush(cx, &mut connection));
        if writable && matches!(timeout(LAST_WRITE, flush).await, Ok(Ok(()))) {
            drop(outbox);
            connection.close(presence.reason).await;
        }
    }
}

pub(super) fn whole_pages(bytes: usize) -> usize {
    bytes / PAGE * PAGE
}

/// Who is at this end. Dropping it reports the session down, so not even a panic can skip that.
pub(super) struct Presence {
    pub(super) zone: Arc<Zone>,
    pub(super) peer: Peer,
    cause: Option<String>,
    reason: Termination,
}

impl Presence {
    /// Records why the session ends. The first cause stands.
    pub(super) fn blame(&mut self, cause: impl Display) {
        self.cause.get_or_insert_with(|| cause.to_string());
    }

    pub(super) fn follow(&mut self, other: &Self) {
        self.blame(format_args!("its counterpart in zone {} ended", other.zone.config.zone));
    }

    pub(super) fn report_limit(&self, limit: Limit, detail: &str) {
        self.zone.report_limit(limit, &format!("{}: {detail}", self.peer));
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        let cause = self.cause.as_deref().unwrap_or("the gateway's task for it was cut short");
        self.zone.report(Event::SessionDown { peer: &self.peer, cause });
    }
}
