//! Where the running gateway reads the time. In a simulation, both clocks follow tokio's paused one.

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
    #[cfg(test)]
    if let Some((instant, wall)) = SET_TO.get() {
        return DtnTime(wall.0 + (now() - instant).as_millis() as u64);
    }
    DtnTime::now()
}

#[cfg(test)]
thread_local! {
    static SET_TO: std::cell::Cell<Option<(Instant, DtnTime)>> = const { std::cell::Cell::new(None) };
}

/// Sets this thread's time of day, which from then on advances with [`now`].
#[cfg(test)]
pub fn set_wall(time: DtnTime) {
    SET_TO.set(Some((now(), time)));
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
