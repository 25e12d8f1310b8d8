//! Keeps status reports from flooding a report-to endpoint, which a bundle's sender is free to choose.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};

use bpgate_bundle::Eid;
use bpgate_config::Limits;
use governor::Quota;

use crate::clock::{self, RateLimiter};

/// Endpoints share this many allowances, by a keyed hash, so that made-up ones cost no memory.
const ALLOWANCES: usize = 1024;

pub(super) struct Reports {
    overall: RateLimiter,
    by_endpoint: Vec<RateLimiter>,
    hasher: RandomState,
    sequence: AtomicU64,
}

impl Reports {
    pub(super) fn new(limits: &Limits) -> Self {
        let limiter = |per_second| clock::rate_limiter(Quota::per_second(per_second));
        Self {
            overall: limiter(limits.reports),
            by_endpoint: (0..ALLOWANCES).map(|_| limiter(limits.reports_per_endpoint)).collect(),
            hasher: RandomState::new(),
            // Replicas share a node ID, so their reports of one millisecond must differ in this.
            sequence: AtomicU64::new(RandomState::new().hash_one(()) >> 34),
        }
    }

    /// If a report may go to `endpoint`, its sequence number.
    pub(super) fn admit(&self, endpoint: &Eid) -> Option<u64> {
        self.by_endpoint.get(self.hasher.hash_one(endpoint) as usize % ALLOWANCES)?.check().ok()?;
        self.overall.check().ok()?;
        Some(self.sequence.fetch_add(1, Ordering::Relaxed))
    }
}
