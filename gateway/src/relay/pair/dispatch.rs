//! What becomes of a complete transfer: its ruling, its delivery, and the reply that its sender gets.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bpgate_config::OnReject;
use bpgate_policy::Cleared;
use bpgate_tcpcl::{Inbound, Outbound, Refusal};
use bytes::BytesMut;

use super::Clock;
use super::assembly::SMALL;
use super::direction::Lane;
use super::send_queue::{Parcel, Ticket};
use super::session::End;
use crate::relay::budget::Lease;
use crate::relay::{Answer, Receipt, Ruling, Timing, Verdict};
use crate::telemetry::{Event, Limit};

pub(super) struct Arrived {
    pub(super) transfer: Inbound,
    pub(super) bundle: BytesMut,
    /// `None` for a small bundle that is still part of the chunk it was read into.
    pub(super) lease: Option<Lease>,
    pub(super) began: Instant,
}

pub(super) struct Deferred {
    transfer: Inbound,
    lease: Option<Lease>,
    /// When it was deferred, if it is large enough to be missed.
    pub(super) hoarding_since: Option<Instant>,
    ruling: Pin<Box<dyn Future<Output = Ruling> + Send>>,
}

impl Lane<'_> {
    pub(super) fn arrive(&mut self, mut arrived: Arrived) {
        let intake = &mut self.from.intake;
        if intake.deferred.is_none() && intake.waiting.is_empty() {
            return self.inspect(arrived);
        }
        if arrived.lease.is_none() {
            arrived.bundle = BytesMut::from(&*arrived.bundle);
            arrived.lease.insert(self.from.presence.zone.account.lease()).set(arrived.bundle.len());
        }
        intake.waiting_bytes += arrived.bundle.len();
        intake.waiting.push_back(arrived);
    }

    fn inspect(&mut self, Arrived { transfer, bundle, lease, began }: Arrived) {
        let Clock { instant, wall } = self.clock;
        let timing =
            Timing { now: wall, held: if began < instant { instant - began } else { Duration::ZERO } };
        let hoarding_since = (bundle.len() > SMALL).then_some(instant);
        let inspector = &mut self.from.intake.inspector;
        match catch_unwind(AssertUnwindSafe(|| inspector.inspect(bundle, timing))) {
            Ok(Answer::Now(ruling)) => self.apply(transfer, lease, ruling),
            Ok(Answer::Later(ruling)) => {
                self.from.intake.deferred = Some(Deferred { transfer, lease, hoarding_since, ruling })
            }
            Err(_) => self.apply(transfer, lease, Verdict::Fault.into()),
        }
    }

    /// Goes on with a deferred ruling and the transfers behind it. Returns whether anything happened.
    pub(super) fn resume(&mut self, cx: &mut Context<'_>) -> bool {
        let mut progress = false;
        loop {
            let intake = &mut self.from.intake;
            if let Some(mut deferred) = intake.deferred.take() {
                let polled = catch_unwind(AssertUnwindSafe(|| deferred.ruling.as_mut().poll(cx)));
                let Poll::Ready(ruling) = polled.unwrap_or(Poll::Ready(Verdict::Fault.into())) else {
                    intake.deferred = Some(deferred);
                    return progress;
                };
                self.apply(deferred.transfer, deferred.lease, ruling);
            } else if let Some(arrived) = intake.waiting.pop_front_if(|_| !self.to.outbox.is_congested()) {
                intake.waiting_bytes -= arrived.bundle.len();
                self.inspect(arrived);
            } else {
                return progress;
            }
            self.from.stalls.pausing.progress();
            progress = true;
            if self.from.connection.session.has_abandoned() {
                return true;
            }
        }
    }

    #[inline]
    fn apply(&mut self, transfer: Inbound, lease: Option<Lease>, Ruling { verdict, report }: Ruling) {
        match verdict {
            Verdict::Forward(bundle, receipt) => self.forward(transfer, bundle, receipt, lease),
            Verdict::Reject => match self.from.presence.zone.config.on_reject {
                OnReject::Discard => self.from.connection.session.acknowledge(transfer),
                OnReject::Refuse => self.from.refuse(transfer, Refusal::NOT_ACCEPTABLE),
            },
            Verdict::Fault => {
                self.from.presence.blame("the gateway could not judge a bundle, and left it unacknowledged");
                self.from.connection.session.abandon(transfer);
            }
        }
        if let Some(bundle) = report.filter(|_| self.from.is_open() && self.from.outbox.has_room_for_report())
        {
            let parcel =
                Parcel { bundle: *bundle, lease: None, ticket: Ticket { origin: None, receipt: None } };
            self.from.outbox.push(&mut self.from.connection.session, parcel);
        }
    }

    #[inline]
    fn forward(
        &mut self,
        transfer: Inbound,
        bundle: Cleared,
        receipt: Option<Box<dyn Receipt>>,
        lease: Option<Lease>,
    ) {
        let (length, mru) =
            (bundle.len() as u64, self.to.connection.session.peer().map_or(0, |to| to.transfer_mru));
        if !self.to.is_open() {
            self.from.connection.session.abandon(transfer);
        } else if length > mru {
            self.from.presence.zone.report(Event::Oversize { sender: &self.from.presence.peer, length, mru });
            self.from.refuse(transfer, Refusal::NO_RESOURCES);
        } else {
            let parcel = Parcel { bundle, lease, ticket: Ticket { origin: Some(transfer), receipt } };
            self.to.outbox.push(&mut self.to.connection.session, parcel);
        }
    }

    /// Writes to the far end. Returns whether anything happened.
    pub(super) fn deliver(&mut self, cx: &mut Context<'_>) -> bool {
        if self.is_gathering() {
            return false;
        }
        let End { connection, outbox, stalls, writable, .. } = &mut *self.to;
        if !*writable {
            connection.session.write_control(&mut Vec::new());
            return false;
        }
        let (written, was_congested) = (outbox.written(), outbox.is_congested());
        let mut progress = false;
        match outbox.poll_flush(cx, connection) {
            Poll::Pending => {}
            Poll::Ready(Ok(())) if connection.session.has_acks() => {}
            // Where the next hop does not acknowledge, written to the socket is all there is to know.
            Poll::Ready(Ok(())) => {
                while let Some(ticket) = outbox.take_oldest_ticket() {
                    self.from.pass_back(ticket, None);
                    progress = true;
                }
            }
            Poll::Ready(Err(error)) => {
                self.to.stop_writing(error);
                return true;
            }
        }
        if outbox.written() != written {
            stalls.sending.progress();
            progress = true;
        }
        progress || outbox.is_congested() != was_congested
    }

    /// The near end has answered a transfer of the opposite lane, or a status report.
    pub(super) fn on_reply(&mut self, transfer: Outbound, refusal: Option<Refusal>) {
        if let Some(reason) = refusal {
            let presence = &self.from.presence;
            presence.zone.report(Event::NextHopRefused { next_hop: &presence.peer, reason, late: false });
        }
        self.from.stalls.answering.progress();
        if let Some(ticket) = self.from.outbox.take_ticket(transfer) {
            self.to.pass_back(ticket, refusal);
        }
    }
}

impl End {
    /// Gives this end the next hop's reply to a bundle that it sent.
    fn pass_back(&mut self, Ticket { origin, receipt }: Ticket, refusal: Option<Refusal>) {
        let Some(transfer) = origin else { return };
        let delivered = refusal.is_none_or(|reason| reason == Refusal::COMPLETED);
        if let Some(receipt) = receipt.filter(|_| delivered) {
            receipt.delivered();
        }
        match refusal {
            Some(reason) if !delivered || self.connection.session.has_refusal() => {
                self.refuse(transfer, reason)
            }
            _ => self.connection.session.acknowledge(transfer),
        }
    }

    fn refuse(&mut self, transfer: Inbound, reason: Refusal) {
        self.connection.session.refuse(transfer, reason);
        self.note_refusal();
    }

    pub(super) fn note_refusal(&mut self) {
        if !self.connection.session.has_refusal() {
            self.presence
                .blame("a transfer had to be refused, which this TCPCLv3 session can only do by ending");
        }
    }

    /// Refuses the half-finished transfer, for the sake of the memory that it holds or waits for.
    pub(super) fn evict(&mut self, detail: &str) {
        self.intake.assembly = None;
        if let Some(transfer) = self.connection.session.receiving() {
            self.intake.declining = true;
            self.presence.report_limit(Limit::Memory, detail);
            self.refuse(transfer, Refusal::NO_RESOURCES);
        }
    }

    /// Refuses the bundle whose ruling is deferred, for the sake of the memory that it holds.
    pub(super) fn evict_deferred(&mut self) {
        if let Some(Deferred { transfer, .. }) = self.intake.deferred.take() {
            let detail =
                "refused a bundle that waited for its turn, because others want the memory that it holds";
            self.presence.report_limit(Limit::Memory, detail);
            self.refuse(transfer, Refusal::NO_RESOURCES);
        }
    }
}
