//! What becomes of a complete transfer: the filter evaluates it, and its disposition is carried out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bpgate_config::OnReject;
use bpgate_policy::Cleared;
use bpgate_tcpcl::{Inbound, Refusal};
use bytes::BytesMut;

use super::Now;
use super::next_hop::{NextHop, NotSent};
use super::pending_acks::{Kept, Origin, PendingAck};
use super::reception::{Arrived, Deferred, InFilter};
use super::send_queue::QueuedBundle;
use super::session::SessionState;
use crate::relay::{Disposition, Receipt, Timing};
use crate::telemetry::Event;

/// Takes the bundles of one session through its filter, in order.
pub(super) struct Dispatcher<'a> {
    pub(super) from: &'a mut SessionState,
    pub(super) to: NextHop<'a>,
    pub(super) now: &'a Now,
}

impl Dispatcher<'_> {
    /// Evaluates a transfer now, or queues it behind others or until there is a next hop again.
    pub(super) fn arrive(&mut self, arrived: Arrived) {
        if !self.from.reception.has_backlog() && !self.to.is_away() {
            return self.evaluate(arrived);
        }
        let (timing, reception) = (self.timing(arrived.began), &mut self.from.reception);
        let look_ahead = AssertUnwindSafe(|| reception.filter.look_ahead(&arrived.bundle, timing));
        match catch_unwind(look_ahead) {
            Ok(()) => self.enqueue(arrived),
            Err(_) => self.fault(arrived.transfer),
        }
    }

    fn enqueue(&mut self, mut arrived: Arrived) {
        if arrived.lease.is_none() {
            arrived.bundle = BytesMut::from(&*arrived.bundle);
            arrived.lease.insert(self.from.info.side.account.lease()).set(arrived.bundle.len());
        }
        self.from.reception.enqueue(arrived);
    }

    fn timing(&self, began: Instant) -> Timing {
        let Now { instant, wall } = *self.now;
        Timing { now: wall, held: if began < instant { instant - began } else { Duration::ZERO } }
    }

    fn evaluate(&mut self, Arrived { transfer, bundle, lease, began, is_again, receipt }: Arrived) {
        let (timing, start) = (self.timing(began), bundle.as_ptr().addr());
        let held = InFilter { transfer, lease, began, buffer: start..start + bundle.capacity() };
        let filter = &mut self.from.reception.filter;
        let evaluation = AssertUnwindSafe(|| match is_again {
            false => filter.evaluate(bundle, timing),
            true => filter.evaluate_again(bundle, timing, receipt),
        });
        match catch_unwind(evaluation) {
            Ok(disposition) => self.carry_out(disposition, held),
            Err(_) => self.fault(transfer),
        }
    }

    /// Goes on with a deferred bundle and the transfers that wait. Returns whether anything happened.
    pub(super) fn resume(&mut self, cx: &mut Context<'_>) -> bool {
        let mut progress = false;
        loop {
            let reception = &mut self.from.reception;
            if let Some(mut deferred) = reception.deferred.take() {
                if reception.waits_before(deferred.held.transfer) {
                    reception.filter.interrupt();
                }
                let polled = catch_unwind(AssertUnwindSafe(|| deferred.disposition.as_mut().poll(cx)));
                let Poll::Ready(disposition) = polled.unwrap_or(Poll::Ready(Disposition::Fault)) else {
                    reception.deferred = Some(deferred);
                    return progress;
                };
                self.carry_out(disposition, deferred.held);
                if let Some(again) = &mut self.from.reception.deferred {
                    again.since = deferred.since;
                    continue;
                }
            } else if let Some(arrived) =
                reception.waiting.pop_front_if(|_| !self.to.is_congested() && !self.to.is_away())
            {
                reception.waiting_bytes -= arrived.bundle.len();
                self.evaluate(arrived);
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
    fn carry_out(&mut self, disposition: Disposition, held: InFilter) {
        let transfer = held.transfer;
        let report = match disposition {
            Disposition::Forward { bundle, receipt, report } => {
                self.forward(bundle, receipt, held);
                report
            }
            Disposition::Reject { report } => {
                match self.from.info.side.config.on_reject {
                    OnReject::Discard => self.from.connection.session.acknowledge(transfer),
                    OnReject::Refuse => self.from.refuse(transfer, Refusal::NOT_ACCEPTABLE),
                }
                report
            }
            Disposition::Oversize { length, report } => {
                self.not_sent(transfer, NotSent::TooLarge { length, mru: self.to.transfer_mru() });
                report
            }
            Disposition::Again { bundle, receipt } => return self.put_back(bundle, Some(receipt), held),
            Disposition::Fault => return self.fault(transfer),
            Disposition::Retired => {
                return self.leave(transfer, "its link was removed, or given other zones");
            }
            Disposition::Deferred(disposition) => {
                self.from.reception.deferred = Some(Deferred { held, since: self.now.instant, disposition });
                return;
            }
        };
        if let Some(report) = report {
            self.send_report(*report);
        }
    }

    #[inline]
    fn forward(&mut self, bundle: Cleared, receipt: Option<Box<dyn Receipt>>, mut held: InFilter) {
        let mut kept = None;
        if self.to.is_replaceable() {
            if !self.to.is_open() || self.from.reception.waits_before(held.transfer) {
                return self.put_back(bundle.into_buffer(), receipt, held);
            }
            // While the next hop's acks are unread, its sender cannot be slowed, and nothing else bounds the copies.
            let account = &self.from.info.side.account;
            if !(self.to.is_paused() && account.is_tight()) {
                kept = Some(Box::new(Kept {
                    bundle: BytesMut::new(),
                    lease: account.lease(),
                    began: held.began,
                }));
            }
        }
        // Memory was set aside for every copy that might be made.
        if let Some(lease) = &mut held.lease {
            let copies = bundle.slices().filter(|slice| !held.buffer.contains(&slice.as_ptr().addr()));
            lease.shrink_to(held.buffer.len() + copies.map(<[u8]>::len).sum::<usize>());
        }
        let pending = PendingAck { origin: Origin::Transfer(held.transfer), receipt, kept };
        if let Err(cause) = self.to.send(QueuedBundle { bundle, lease: held.lease, pending }) {
            self.not_sent(held.transfer, cause);
        }
    }

    #[cold]
    fn put_back(&mut self, bundle: BytesMut, receipt: Option<Box<dyn Receipt>>, held: InFilter) {
        let InFilter { transfer, lease, began, .. } = held;
        self.enqueue(Arrived { transfer, bundle, lease, began, is_again: true, receipt });
    }

    #[cold]
    fn not_sent(&mut self, transfer: Inbound, cause: NotSent) {
        let NotSent::TooLarge { length, mru } = cause else {
            return self.from.connection.session.abandon(transfer);
        };
        let (side, sender) = (&self.from.info.side, &self.from.info.peer);
        let discarded = side.discards_oversize();
        side.report(Event::Oversize { sender, length, mru, discarded });
        match discarded {
            true => self.from.connection.session.acknowledge(transfer),
            false => self.from.refuse(transfer, Refusal::NO_RESOURCES),
        }
    }

    #[cold]
    fn fault(&mut self, transfer: Inbound) {
        self.leave(transfer, "the gateway could not judge a bundle, and left it unacknowledged");
    }

    /// Leaves this transfer and all later ones with their sender, which ends the session.
    fn leave(&mut self, transfer: Inbound, cause: &str) {
        self.from.info.set_close_reason(cause);
        self.from.reception.has_faulted = true;
        self.from.connection.session.abandon(transfer);
    }

    /// A status report's next hop is the session that its subject came by. One that cannot be sent is dropped.
    #[cold]
    fn send_report(&mut self, bundle: Cleared) {
        if self.from.send_queue.has_room_for_report() {
            let pending = PendingAck { origin: Origin::Gateway, receipt: None, kept: None };
            let _ = NextHop::new(self.from).send(QueuedBundle { bundle, lease: None, pending });
        }
    }
}
