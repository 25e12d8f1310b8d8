//! Claims on the replay memory. A bundle is remembered only once it is delivered, and its copies wait until then.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bpgate_bundle::DtnTime;
use bpgate_policy::engine::ReplayId;
use bpgate_tools::replay::{Replay, ReplayKey, ReplayKeys, ReplayMemory};
use tokio::sync::watch;

use crate::clock;
use crate::relay::{Confirmation, Receipt};

pub struct ReplayGuard {
    keys: ReplayKeys,
    state: Mutex<State>,
}

struct State {
    delivered: ReplayMemory,
    /// Dropping the sender wakes the copies that wait.
    in_flight: HashMap<ReplayKey, Option<watch::Sender<()>>>,
}

pub(super) enum ReplayCheck {
    First(Claim),
    InFlight(Original),
    Replay(Replay),
}

/// A bundle on its way to the next hop. It counts as seen only if it gets there.
pub(super) struct Claim {
    guard: Arc<ReplayGuard>,
    key: ReplayKey,
    forget_after: Option<DtnTime>,
}

/// The copy of a bundle that holds the claim.
pub(super) struct Original(watch::Receiver<()>);

impl ReplayGuard {
    pub(super) fn new(capacity: usize) -> Self {
        let state = State { delivered: ReplayMemory::new(capacity), in_flight: HashMap::new() };
        Self { keys: ReplayKeys::default(), state: Mutex::new(state) }
    }

    pub(super) fn claim(self: &Arc<Self>, to: &str, bundle: &ReplayId) -> ReplayCheck {
        let key = self.keys.of(to, bundle);
        let state = &mut *self.lock();
        match (state.delivered.check(key), state.in_flight.get_mut(&key)) {
            (Ok(()) | Err(Replay::TooOld), Some(waiting)) => {
                ReplayCheck::InFlight(Original(waiting.get_or_insert_default().subscribe()))
            }
            (Err(replay), _) => ReplayCheck::Replay(replay),
            (Ok(()), None) => {
                state.in_flight.insert(key, None);
                ReplayCheck::First(Claim { guard: Arc::clone(self), key, forget_after: bundle.forget_after })
            }
        }
    }

    /// How many bundles are remembered, and how many were evicted before their time.
    pub fn usage(&self) -> (usize, u64) {
        self.lock().delivered.usage()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Original {
    /// Waits until the next hop has the original, or will not get it.
    pub(super) async fn outcome(mut self) {
        let _ = self.0.changed().await;
    }
}

impl Receipt for Claim {
    fn delivered(self: Box<Self>) -> Option<Confirmation> {
        self.guard.lock().delivered.remember(self.key, self.forget_after, clock::wall());
        None
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.guard.lock().in_flight.remove(&self.key);
    }
}
