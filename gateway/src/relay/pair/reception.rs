//! The transfers from one session that have no disposition yet.

use std::collections::VecDeque;
use std::time::Instant;

use bpgate_tcpcl::Inbound;
use bytes::BytesMut;

use super::assembly::Assembly;
use crate::relay::BundleFilter;
use crate::relay::budget::Lease;
use crate::relay::disposition::Deferral;

pub(super) struct Reception {
    pub(super) filter: Box<dyn BundleFilter>,
    pub(super) segment: Option<Segment>,
    pub(super) assembly: Option<Assembly>,
    pub(super) deferred: Option<Deferred>,
    /// Complete transfers behind the deferred one.
    pub(super) waiting: VecDeque<Arrived>,
    pub(super) waiting_bytes: usize,
    /// The last transfer was refused, perhaps with more of its segments to come.
    pub(super) declining: bool,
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
            since_batch_check: 0,
            interrupted: false,
        }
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
}

/// A complete transfer whose bundle the filter holds.
pub(super) struct Deferred {
    pub(super) transfer: Inbound,
    pub(super) lease: Option<Lease>,
    /// When it was deferred, if it is large enough that other transfers may need its memory.
    pub(super) large_since: Option<Instant>,
    pub(super) disposition: Deferral,
}
