//! Where the running gateway reads the time. Both clocks follow tokio's, which tests can pause.

use std::time::Instant;

use bpgate_bundle::DtnTime;

/// The time for timers and durations.
#[inline]
pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

/// The time of day, for lifetimes, keys and records.
#[inline]
pub fn wall() -> DtnTime {
    DtnTime::now()
}
