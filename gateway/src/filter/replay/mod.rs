//! The replay memory of the running gateway, in the process, on disk or in Redis.
//!
//! A bundle first gets a claim, and its copies wait for the outcome. It is remembered only once it is delivered,
//! and its sender gets the ack only once that is durable.

mod claim;
mod disk;
mod health;
mod in_flight;
mod redis;
mod session;

use std::sync::{Arc, Mutex};

use anyhow::Result;
use bpgate_config::Config;
use bpgate_policy::engine::ReplayId;
use bpgate_tools::replay::{Replay, ReplayKey, ReplayMemory};

pub(super) use self::claim::Claim;
use self::disk::DiskStore;
use self::health::Health;
use self::in_flight::{InFlight, Original};
use self::redis::RedisStore;
pub(super) use self::session::{ReplayCheck, SessionClaims};

pub struct ReplayGuard {
    /// With Redis, it holds only what rules in monitor mode have seen.
    delivered: Mutex<ReplayMemory>,
    in_flight: Arc<InFlight>,
    store: Store,
    health: Arc<Health>,
}

enum Store {
    None,
    Disk(DiskStore),
    Redis(RedisStore),
}

/// What the memory says of a bundle at first sight.
enum Sighting {
    First(Box<Claim>),
    InFlight(Original),
    Replay(Replay),
}

/// What the metrics show.
pub struct ReplayStatus {
    pub remembered: u64,
    /// Bundles that were evicted before their time.
    pub evictions: u64,
    /// The store can be written, or there is none.
    pub is_up: bool,
    pub errors: u64,
}

impl ReplayGuard {
    /// Fails if the folder `state` cannot be used. A Redis server that is out of reach is waited for.
    pub(super) fn open(config: &Config) -> Result<Self> {
        let capacity = config.limits.replay;
        let mut delivered = ReplayMemory::new(capacity);
        let health = Arc::new(Health::new(config.replay_store.is_none()));
        let store = match (&config.replay_store, &config.state) {
            (Some(settings), _) => Store::Redis(RedisStore::start(settings, capacity, Arc::clone(&health))?),
            (None, Some(folder)) => {
                Store::Disk(DiskStore::open(folder, &mut delivered, Arc::clone(&health))?)
            }
            (None, None) => Store::None,
        };
        Ok(Self { delivered: Mutex::new(delivered), in_flight: Arc::default(), store, health })
    }

    pub fn status(&self) -> ReplayStatus {
        let (remembered, evictions) = match &self.store {
            Store::Redis(redis) => redis.usage(),
            Store::None | Store::Disk(_) => {
                let (remembered, evictions) = lock(&self.delivered).usage();
                (remembered as u64, evictions)
            }
        };
        ReplayStatus { remembered, evictions, is_up: self.health.is_up(), errors: self.health.errors() }
    }

    /// The claim is taken before the memory is read, so that a copy never passes, nor is acknowledged as a replay,
    /// while the original's delivery is being recorded.
    fn claim(self: &Arc<Self>, key: ReplayKey, id: &ReplayId, enforced: bool) -> Sighting {
        let forget_after = id.forget_after;
        let place = match self.in_flight.enter(key) {
            Ok(place) => place,
            Err(original) => return Sighting::InFlight(original),
        };
        let shared = match &self.store {
            Store::Redis(redis) if enforced => Some(redis.claim(key, forget_after)),
            _ => match lock(&self.delivered).check(key, id.expires) {
                Ok(()) => None,
                Err(replay) => return Sighting::Replay(replay),
            },
        };
        Sighting::First(Box::new(Claim::new(Arc::clone(self), place, shared, forget_after, enforced)))
    }
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
