//! Keeps a flood out of the log.

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering};

use governor::Quota;

use crate::clock::{self, RateLimiter};

const BURST: NonZeroU32 = NonZeroU32::MIN.saturating_add(19);

/// Lets a burst of lines through, and then one a second.
pub struct Throttle {
    limiter: RateLimiter,
    suppressed: AtomicU64,
}

impl Default for Throttle {
    fn default() -> Self {
        let quota = Quota::per_second(NonZeroU32::MIN).allow_burst(BURST);
        Self { limiter: clock::rate_limiter(quota), suppressed: AtomicU64::new(0) }
    }
}

impl Throttle {
    /// If a line may be written, how many were left out before it, if any were.
    pub fn admit(&self) -> Option<Option<u64>> {
        if self.limiter.check().is_err() {
            self.suppressed.fetch_add(1, Ordering::Relaxed);
            return None;
        }
        Some(Some(self.suppressed.swap(0, Ordering::Relaxed)).filter(|&lines| lines > 0))
    }
}
