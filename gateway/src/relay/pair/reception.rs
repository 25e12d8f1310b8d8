//! The transfers from one session that have no disposition yet.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use bpgate_tcpcl::Inbound;
use bytes::BytesMut;

use super::assembly::Assembly;
use crate::relay::budget::Lease;
use crate::relay::disposition::Deferral;
use crate::relay::{BundleFilter, Receipt};

pub(super) struct Reception {
    pub(super) filter: Box<dyn BundleFilter>,
    pub(super) segment: Option<Segment>,
    pub(super) assembly: Option<Assembly>,
    pub(super) deferred: Option<Deferred>,
    /// Complete transfers, in order: those to be sent again, and those behind the deferred one.
    pub(super) waiting: VecDeque<Arrived>,
    pub(super) waiting_bytes: usize,
    /// The last transfer was refused, perhaps with more of its segments to come.
    pub(super) declining: bool,
    /// The length so far of a transfer that is too large to hold, and is being read past.
    pub(super) discarding: Option<u64>,
    /// A bundle got no verdict, or the peer was revoked, so no later one may go on.
    pub(super) has_faulted: bool,
    /// A bundle was lost of which no copy was kept, or the peer was revoked.
    pub(super) cannot_resend: bool,
    /// Small transfers since the last check for a full batch.
    pub(super) since_batch_check: usize,
    /// Reading stopped so that a batch or its acks can be dealt with, and goes on in the next round.
    pub(super) interrupted: bool,
}

impl Reception {
    pub(super) fn new(filter: Box<dyn BundleFilter>) -> Self {
        Self {
            filter,
            segment: None,
            assembly: None,
            deferred: None,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            declining: false,
            discarding: None,
            has_faulted: false,
            cannot_resend: false,
            since_batch_check: 0,
            interrupted: false,
        }
    }

    /// Puts a transfer among those that wait, in its place by order of arrival.
    pub(super) fn enqueue(&mut self, arrived: Arrived) {
        let place = self.waiting.partition_point(|waiting| waiting.transfer < arrived.transfer);
        self.waiting_bytes += arrived.bundle.len();
        self.waiting.insert(place, arrived);
    }

    /// Whether a bundle that came before `transfer` is waiting to be sent again.
    pub(super) fn waits_before(&self, transfer: Inbound) -> bool {
        self.waiting.front().is_some_and(|waiting| waiting.transfer < transfer)
    }

    /// Whether a complete transfer has no disposition yet.
    pub(super) fn has_backlog(&self) -> bool {
        self.deferred.is_some() || !self.waiting.is_empty()
    }

    pub(super) fn drop_backlog(&mut self) {
        (self.deferred, self.waiting_bytes) = (None, 0);
        self.waiting.clear();
    }

    pub(super) fn waits_for_memory(&self) -> bool {
        self.assembly.as_ref().is_some_and(Assembly::is_waiting)
    }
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

/// A complete transfer.
pub(super) struct Arrived {
    pub(super) transfer: Inbound,
    pub(super) bundle: BytesMut,
    /// `None` for a small bundle that is still part of the chunk it was read into.
    pub(super) lease: Option<Lease>,
    pub(super) began: Instant,
    /// It has been evaluated before, and may have a receipt from then.
    pub(super) is_again: bool,
    pub(super) receipt: Option<Box<dyn Receipt>>,
}

/// A complete transfer whose bundle the filter holds.
pub(super) struct InFilter {
    pub(super) transfer: Inbound,
    pub(super) lease: Option<Lease>,
    pub(super) began: Instant,
    /// The addresses of its buffer. What leaves from anywhere else is a copy.
    pub(super) buffer: Range<usize>,
}

pub(super) struct Deferred {
    pub(super) held: InFilter,
    pub(super) since: Instant,
    pub(super) disposition: Deferral,
}
