//! One session of a pair, with what it has received and what it is to be sent.

use std::collections::VecDeque;
use std::fmt::Display;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bpgate_tcpcl::{Inbound, Outbound, Refusal, Termination};
use tokio::time::timeout;

use super::ending::Farewell;
use super::pending_acks::{Delivery, Kept, Origin, PendingAck};
use super::reception::{Arrived, Deferred, Reception};
use super::send_queue::SendQueue;
use super::session_info::SessionInfo;
use super::watchdog::Stalls;
use crate::relay::budget::Lease;
use crate::relay::side::Side;
use crate::relay::{Confirmation, Receipt};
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
    /// Its node sends again what is unacknowledged when the session ends.
    pub(super) resends: bool,
    /// If it ends, another is dialled in its place.
    pub(super) is_replaceable: bool,
    /// It is sent no more bundles, though neither end may have said SESS_TERM yet.
    pub(super) is_leaving: bool,
    /// Its node never resends, and has been refused a transfer. HDTN then sends no more until it has a new session.
    pub(super) was_refused: bool,
    /// It has replied to a bundle.
    pub(super) has_replied: bool,
    pub(super) farewell: Farewell,
    /// Delivered transfers whose acks wait for the filter, in order.
    confirming: VecDeque<(Confirmation, Inbound, Delivery)>,
    /// Pays for the read buffer and for the bookkeeping of unsettled transfers.
    working: Lease,
}

impl SessionState {
    pub(super) fn new(side: Arc<Side>, connection: Connection, peer: Peer) -> Self {
        side.report(Event::SessionUp(&peer));
        if !connection.session.has_acks() {
            side.report(Event::NoAcks(&peer));
        }
        Self::with(side, connection, peer, true)
    }

    /// Holds the place of this session until another takes it.
    pub(super) fn stand_in(&self) -> Self {
        let SessionInfo { side, peer, .. } = &self.info;
        let stand_in = Self::with(Arc::clone(side), Connection::closed(peer.address), peer.clone(), false);
        Self { is_replaceable: self.is_replaceable, ..stand_in }
    }

    fn with(side: Arc<Side>, connection: Connection, peer: Peer, is_up: bool) -> Self {
        Self {
            connection,
            reception: Reception::new(Arc::clone(&side.filter).for_session(&peer)),
            send_queue: SendQueue::new(side.account.lease()),
            stalls: Stalls::default(),
            readable: is_up,
            writable: is_up,
            paused: false,
            resends: side.config.resends(),
            is_replaceable: side.config.reconnect.is_some(),
            is_leaving: false,
            was_refused: false,
            has_replied: false,
            farewell: Farewell::Last,
            confirming: VecDeque::new(),
            working: side.account.lease(),
            info: SessionInfo::new(side, peer, is_up),
        }
    }

    /// Whether it can be sent a bundle, and answer.
    pub(super) fn is_open(&self) -> bool {
        self.readable && self.writable && !self.is_leaving && self.connection.session.is_open()
    }

    /// A failed write alone is no reason: what the peer sent before it went is still to be read.
    pub(super) fn is_ending(&self) -> bool {
        let session = &self.connection.session;
        !self.readable || self.is_leaving || !session.is_open() || session.has_abandoned()
    }

    /// Whether its bundles are still to be forwarded. One that could not be acknowledged would come again, unless the
    /// sender never resends.
    pub(super) fn is_served(&self) -> bool {
        let session = &self.connection.session;
        !session.has_abandoned() && (self.writable || !session.has_acks())
            || !self.resends && !self.reception.has_faulted
    }

    /// Whether our SESS_TERM has gone ahead, while its transfers are still taken.
    pub(super) fn was_told_early(&self) -> bool {
        matches!(self.farewell, Farewell::Crossing { .. })
    }

    /// Whether nothing from it awaits a disposition.
    pub(super) fn is_received(&self) -> bool {
        self.connection.session.receiving().is_none() && !self.reception.has_backlog()
    }

    /// Whether an ack from it can be hoped for.
    pub(super) fn owes_replies(&self) -> bool {
        self.readable && self.send_queue.awaits_replies()
    }

    /// Whether it has no transfer under way, in either direction.
    pub(super) fn is_settled(&self) -> bool {
        self.is_received() && !self.owes_replies() && self.confirming.is_empty()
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
        self.stalls.sending.progress();
        self.has_replied = true;
        self.send_queue.take_pending(transfer)
    }

    /// Replies to a transfer from this session, now that the sending half has said what became of its bundle.
    #[inline]
    pub(super) fn settle(&mut self, pending: PendingAck, delivery: Delivery) {
        match (delivery, pending.origin) {
            (Delivery::Delivered | Delivery::Refused(Refusal::COMPLETED), origin) => {
                if origin != Origin::Gateway {
                    self.reception.filter.count_delivery();
                }
                match (pending.receipt.and_then(Receipt::delivered), origin) {
                    (None, Origin::Transfer(transfer)) => self.acknowledge(transfer, delivery),
                    (Some(confirmation), Origin::Transfer(transfer)) => {
                        self.confirming.push_back((confirmation, transfer, delivery))
                    }
                    _ => {}
                }
            }
            (Delivery::Refused(reason), Origin::Transfer(transfer)) => self.refuse(transfer, reason),
            (Delivery::Lost, Origin::Transfer(transfer)) => self.take_back(transfer, pending),
            _ => {}
        }
    }

    #[inline]
    fn acknowledge(&mut self, transfer: Inbound, delivery: Delivery) {
        match delivery {
            Delivery::Refused(reason) if self.resends && self.connection.session.has_refusal() => {
                self.refuse(transfer, reason)
            }
            _ => self.connection.session.acknowledge(transfer),
        }
    }

    /// Queues a lost bundle for the next session. If there is none, the transfer stays unacknowledged.
    #[cold]
    fn take_back(&mut self, transfer: Inbound, PendingAck { receipt, kept, .. }: PendingAck) {
        let Some(kept) = kept.filter(|_| !self.reception.cannot_resend) else {
            return self.reception.cannot_resend = true;
        };
        let Kept { bundle, lease, began } = *kept;
        self.reception.enqueue(Arrived {
            transfer,
            bundle,
            lease: Some(lease),
            began,
            is_again: true,
            receipt,
        });
    }

    /// Sends the acks that waited for a confirmation. Returns whether anything happened.
    #[inline]
    pub(super) fn poll_confirmations(&mut self, cx: &mut Context<'_>) -> bool {
        let before = self.confirming.len();
        while let Some(&mut (ref mut confirmation, transfer, delivery)) = self.confirming.front_mut() {
            match catch_unwind(AssertUnwindSafe(|| confirmation.as_mut().poll(cx))) {
                Ok(Poll::Ready(())) => self.acknowledge(transfer, delivery),
                Ok(Poll::Pending) if self.writable && (self.readable || !self.is_replaceable) => break,
                _ => self.connection.session.abandon(transfer),
            }
            self.confirming.pop_front();
        }
        self.confirming.len() != before
    }

    pub(super) fn refuse(&mut self, transfer: Inbound, reason: Refusal) {
        self.connection.session.refuse(transfer, reason);
        self.check_can_refuse();
    }

    /// Called after a refusal. A session that has none ends instead, and this records why.
    pub(super) fn check_can_refuse(&mut self) {
        self.was_refused |= !self.resends;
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
        if let Some(Deferred { held, .. }) = self.reception.deferred.take() {
            let detail =
                "refused a bundle that waited for its turn, because others want the memory that it holds";
            self.info.report_limit(Limit::Memory, detail);
            self.refuse(held.transfer, Refusal::NO_RESOURCES);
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

    /// Ends the session without another byte.
    pub(super) fn cut(&mut self, cause: &str) {
        self.stop_writing(cause);
        self.stop_reading(cause);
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
            // What it sent earlier, and is still waiting, must not go on either.
            (self.reception.has_faulted, self.reception.cannot_resend) = (true, true);
            self.reception.drop_backlog();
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
        let Self { mut connection, info, mut send_queue, reception, writable, resends, .. } = self;
        drop(reception);
        if !resends {
            connection.session.terminate_and_keep_receiving(info.termination);
        }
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
