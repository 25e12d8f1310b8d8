//! What becomes of a complete transfer: the filter evaluates it, and its disposition is carried out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bpgate_config::OnReject;
use bpgate_policy::Cleared;
use bpgate_tcpcl::{Inbound, Refusal};
use bytes::BytesMut;

use super::Now;
use super::assembly::SMALL;
use super::next_hop::{NextHop, NotSent};
use super::pending_acks::PendingAck;
use super::reception::{Arrived, Deferred};
use super::send_queue::QueuedBundle;
use super::session::SessionState;
use crate::relay::budget::Lease;
use crate::relay::{Disposition, Timing};
use crate::telemetry::Event;

/// Takes the bundles of one session through its filter, in order.
pub(super) struct Dispatcher<'a> {
    pub(super) from: &'a mut SessionState,
    pub(super) to: NextHop<'a>,
    pub(super) now: &'a Now,
}

impl Dispatcher<'_> {
    /// Evaluates a transfer now, or queues it behind one that is deferred.
    pub(super) fn arrive(&mut self, mut arrived: Arrived) {
        let reception = &mut self.from.reception;
        if reception.deferred.is_none() && reception.waiting.is_empty() {
            return self.evaluate(arrived);
        }
        if arrived.lease.is_none() {
            arrived.bundle = BytesMut::from(&*arrived.bundle);
            arrived.lease.insert(self.from.info.side.account.lease()).set(arrived.bundle.len());
        }
        reception.waiting_bytes += arrived.bundle.len();
        reception.waiting.push_back(arrived);
    }

    fn evaluate(&mut self, Arrived { transfer, bundle, lease, began }: Arrived) {
        let Now { instant, wall } = *self.now;
        let timing =
            Timing { now: wall, held: if began < instant { instant - began } else { Duration::ZERO } };
        let large_since = (bundle.len() > SMALL).then_some(instant);
        let filter = &mut self.from.reception.filter;
        match catch_unwind(AssertUnwindSafe(|| filter.evaluate(bundle, timing))) {
            Ok(disposition) => self.carry_out(disposition, transfer, lease, large_since),
            Err(_) => self.fault(transfer),
        }
    }

    /// Goes on with a deferred bundle and the transfers behind it. Returns whether anything happened.
    pub(super) fn resume(&mut self, cx: &mut Context<'_>) -> bool {
        let mut progress = false;
        loop {
            let reception = &mut self.from.reception;
            if let Some(mut deferred) = reception.deferred.take() {
                let polled = catch_unwind(AssertUnwindSafe(|| deferred.disposition.as_mut().poll(cx)));
                let Poll::Ready(disposition) = polled.unwrap_or(Poll::Ready(Disposition::Fault)) else {
                    reception.deferred = Some(deferred);
                    return progress;
                };
                self.carry_out(disposition, deferred.transfer, deferred.lease, deferred.large_since);
                if self.from.reception.deferred.is_some() {
                    continue;
                }
            } else if let Some(arrived) = reception.waiting.pop_front_if(|_| !self.to.is_congested()) {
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
    fn carry_out(
        &mut self,
        disposition: Disposition,
        transfer: Inbound,
        lease: Option<Lease>,
        large_since: Option<Instant>,
    ) {
        let report = match disposition {
            Disposition::Forward { bundle, receipt, report } => {
                let pending = PendingAck { origin: Some(transfer), receipt };
                if let Err(cause) = self.to.send(QueuedBundle { bundle, lease, pending }) {
                    self.not_sent(transfer, cause);
                }
                report
            }
            Disposition::Reject { report } => {
                match self.from.info.side.config.on_reject {
                    OnReject::Discard => self.from.connection.session.acknowledge(transfer),
                    OnReject::Refuse => self.from.refuse(transfer, Refusal::NOT_ACCEPTABLE),
                }
                report
            }
            Disposition::Fault => return self.fault(transfer),
            Disposition::Retired => {
                self.from.info.set_close_reason("its link was removed, or given other zones");
                return self.from.connection.session.abandon(transfer);
            }
            Disposition::Deferred(disposition) => {
                self.from.reception.deferred = Some(Deferred { transfer, lease, large_since, disposition });
                return;
            }
        };
        if let Some(report) = report {
            self.send_report(*report);
        }
    }

    #[cold]
    fn not_sent(&mut self, transfer: Inbound, cause: NotSent) {
        match cause {
            NotSent::Closed => self.from.connection.session.abandon(transfer),
            NotSent::TooLarge { length, mru } => {
                self.from.info.side.report(Event::Oversize { sender: &self.from.info.peer, length, mru });
                self.from.refuse(transfer, Refusal::NO_RESOURCES);
            }
        }
    }

    #[cold]
    fn fault(&mut self, transfer: Inbound) {
        self.from.info.set_close_reason("the gateway could not judge a bundle, and left it unacknowledged");
        self.from.connection.session.abandon(transfer);
    }

    /// A status report's next hop is the session that its subject came by. One that cannot be sent is dropped.
    #[cold]
    fn send_report(&mut self, bundle: Cleared) {
        if self.from.send_queue.has_room_for_report() {
            let pending = PendingAck { origin: None, receipt: None };
            let _ = NextHop::new(self.from).send(QueuedBundle { bundle, lease: None, pending });
        }
    }
}
