//! One session of a pair, with what it has received and what it is to be sent.

use std::fmt::Display;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use bpgate_tcpcl::{Inbound, Outbound, Refusal, Termination};
use tokio::time::timeout;

use super::pending_acks::{Delivery, PendingAck};
use super::reception::{Deferred, Reception};
use super::send_queue::SendQueue;
use super::watchdog::Stalls;
use crate::relay::budget::Lease;
use crate::relay::side::Side;
use crate::telemetry::{Event, Limit};
use crate::transport::Peer;
use crate::transport::connection::Connection;
use crate::transport::read_buffer::CHUNK;

/// How long a peer has to take the acks that it has earned, once the pair is over.
const LAST_WRITE: Duration = Duration::from_secs(5);
/// About what is kept, in both sessions, for each reply that is owed.
const BYTES_PER_REPLY: usize = 128;
/// Working memory is charged in whole pages, so that most rounds leave the shared budget alone.
const PAGE: usize = 4096;

pub(super) struct SessionState {
    pub(super) connection: Connection,
    pub(super) info: SessionInfo,
    pub(super) reception: Reception,
    pub(super) send_queue: SendQueue,
    pub(super) stalls: Stalls,
    pub(super) readable: bool,
    pub(super) writable: bool,
    /// We are leaving its stream unread, so that TCP slows it.
    pub(super) paused: bool,
    /// Pays for the read buffer and for the bookkeeping of unsettled transfers.
    working: Lease,
}

impl SessionState {
    pub(super) fn new(side: Arc<Side>, connection: Connection, peer: Peer) -> Self {
        let filter = Arc::clone(&side.filter).for_session(&peer);
        side.report(Event::SessionUp(&peer));
        if !connection.session.has_acks() {
            side.report(Event::NoAcks(&peer));
        }
        Self {
            connection,
            reception: Reception::new(filter),
            send_queue: SendQueue::new(side.account.lease()),
            stalls: Stalls::default(),
            readable: true,
            writable: true,
            paused: false,
            working: side.account.lease(),
            info: SessionInfo { side, peer, close_reason: None, termination: Termination::UNKNOWN },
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

    /// Whether nothing from it awaits a disposition, and no ack from it can be hoped for.
    pub(super) fn is_settled(&self) -> bool {
        self.connection.session.receiving().is_none()
            && self.reception.deferred.is_none()
            && self.reception.waiting.is_empty()
            && !(self.readable && self.send_queue.awaits_replies())
    }

    /// Whether a transfer from it has begun to arrive, and is not complete.
    pub(super) fn is_receiving(&self) -> bool {
        let session = &self.connection.session;
        let partial = session.receiving().is_some() || session.is_within_segment();
        self.readable && (partial || !self.connection.input.bytes.is_empty())
    }

    /// It has replied to a transfer that it was sent. Gives who waited for that reply.
    pub(super) fn take_pending(&mut self, transfer: Outbound) -> Option<PendingAck> {
        self.stalls.answering.progress();
        self.send_queue.pending.take(transfer)
    }

    /// Replies to a transfer from this session, now that the sending half has said what became of its bundle.
    pub(super) fn settle(&mut self, PendingAck { origin, receipt }: PendingAck, delivery: Delivery) {
        let has_arrived = matches!(delivery, Delivery::Delivered | Delivery::Refused(Refusal::COMPLETED));
        if let Some(receipt) = receipt.filter(|_| has_arrived) {
            receipt.delivered();
        }
        let Some(transfer) = origin else { return };
        if has_arrived {
            self.reception.filter.count_delivery();
        }
        match delivery {
            Delivery::Refused(reason) if !has_arrived || self.connection.session.has_refusal() => {
                self.refuse(transfer, reason)
            }
            Delivery::Delivered | Delivery::Refused(_) => self.connection.session.acknowledge(transfer),
            // The pair is ending, and a transfer that has no ack by then stays with its sender.
            Delivery::Lost => {}
        }
    }

    pub(super) fn refuse(&mut self, transfer: Inbound, reason: Refusal) {
        self.connection.session.refuse(transfer, reason);
        self.check_can_refuse();
    }

    /// Called after a refusal. A session that has none ends instead, and this records why.
    pub(super) fn check_can_refuse(&mut self) {
        if !self.connection.session.has_refusal() {
            self.info.set_close_reason(
                "a transfer had to be refused, which this TCPCLv3 session can only do by ending",
            );
        }
    }

    /// Refuses the half-finished transfer, to free the memory that it holds or waits for.
    pub(super) fn evict(&mut self, detail: &str) {
        self.reception.assembly = None;
        if let Some(transfer) = self.connection.session.receiving() {
            self.reception.declining = true;
            self.info.report_limit(Limit::Memory, detail);
            self.refuse(transfer, Refusal::NO_RESOURCES);
        }
    }

    /// Refuses the deferred bundle, to free its buffer for other transfers.
    pub(super) fn evict_deferred(&mut self) {
        if let Some(Deferred { transfer, .. }) = self.reception.deferred.take() {
            let detail =
                "refused a bundle that waited for its turn, because others want the memory that it holds";
            self.info.report_limit(Limit::Memory, detail);
            self.refuse(transfer, Refusal::NO_RESOURCES);
        }
    }

    /// Bytes have come from it.
    pub(super) fn note_read(&mut self) {
        self.connection.session.excuse_silence();
        self.send_queue.note_heard();
        self.stalls.just_read = true;
        if self.connection.session.is_within_segment() {
            self.stalls.receiving.progress();
        }
    }

    pub(super) fn stop_reading(&mut self, cause: impl Display) {
        self.info.set_close_reason(cause);
        (self.readable, self.paused) = (false, false);
        self.abandon_partial();
    }

    pub(super) fn abandon_partial(&mut self) {
        if let Some(transfer) = self.connection.session.receiving() {
            self.connection.session.abandon(transfer);
        }
        self.reception.assembly = None;
    }

    pub(super) fn stop_writing(&mut self, cause: impl Display) {
        self.info.set_close_reason(cause);
        self.writable = false;
        self.send_queue.discard();
    }

    /// Stops reading from a peer that is over a limit, which ends the pair.
    pub(super) fn close_for_limit(&mut self, limit: Limit, cause: &str) {
        self.info.report_limit(limit, cause);
        self.info.termination = Termination::RESOURCE_EXHAUSTION;
        self.stop_reading(cause);
    }

    pub(super) fn check_revocation(&mut self) {
        if self.connection.newly_revoked(self.info.side.tls.as_ref()) {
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
    pub(super) fn release_buffers(&mut self) {
        let bookkeeping = self.connection.session.replies_owed() * BYTES_PER_REPLY;
        // A deferred bundle may be part of a chunk, which it then keeps alive.
        let pinned = if self.reception.deferred.is_some() { CHUNK } else { 0 };
        self.working.set(whole_pages(self.connection.input.release_buffers() + bookkeeping + pinned));
        self.send_queue.release_buffers();
    }

    pub(super) async fn close(self) {
        let Self { mut connection, info, mut send_queue, reception, writable, .. } = self;
        drop(reception);
        connection.session.terminate(info.termination);
        let flush = poll_fn(|cx| send_queue.poll_flush(cx, &mut connection));
        if writable && matches!(timeout(LAST_WRITE, flush).await, Ok(Ok(()))) {
            drop(send_queue);
            connection.close(info.termination).await;
        }
    }
}

pub(super) fn whole_pages(bytes: usize) -> usize {
    bytes / PAGE * PAGE
}

/// Who the session is with, and why it ends. Dropping it reports the session down, so not even a panic can skip that.
pub(super) struct SessionInfo {
    pub(super) side: Arc<Side>,
    pub(super) peer: Peer,
    close_reason: Option<String>,
    /// The code in our SESS_TERM.
    termination: Termination,
}

impl SessionInfo {
    /// Records why the session ends. The first cause stands.
    pub(super) fn set_close_reason(&mut self, cause: impl Display) {
        self.close_reason.get_or_insert_with(|| cause.to_string());
    }

    /// Records that the session ends because `other` did, unless it has a reason of its own.
    pub(super) fn end_with(&mut self, other: &Self) {
        self.set_close_reason(format_args!("its counterpart in zone {} ended", other.side.config.zone));
    }

    pub(super) fn report_limit(&self, limit: Limit, detail: &str) {
        self.side.report_limit(limit, &format!("{}: {detail}", self.peer));
    }
}

impl Drop for SessionInfo {
    fn drop(&mut self) {
        let cause = self.close_reason.as_deref().unwrap_or("the gateway's task for it was cut short");
        self.side.report(Event::SessionDown { peer: &self.peer, cause });
    }
}
