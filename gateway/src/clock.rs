//! Where the running gateway reads the time. Both clocks follow tokio's, which tests can pause.

use std::time::Instant;

use bpgate_bundle::DtnTime;
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};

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

/// A rate limiter that goes by [`now`].
pub type RateLimiter = governor::RateLimiter<NotKeyed, InMemoryState, Monotonic, NoOpMiddleware<Instant>>;

pub fn rate_limiter(quota: governor::Quota) -> RateLimiter {
    RateLimiter::direct_with_clock(quota, Monotonic)
}

/// [`now`], in the form that a rate limiter takes.
pub struct Monotonic;

impl governor::clock::Clock for Monotonic {
    type Instant = Instant;

    fn now(&self) -> Instant {
        now()
    }
}
