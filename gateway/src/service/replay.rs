//! The memory behind `replay: reject`.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bpgate_bundle::DtnTime;
use bpgate_policy::engine::ReplayId;
use tokio::sync::watch;

use crate::link::Receipt;

pub struct ReplayMemory {
    capacity: usize,
    hasher: RandomState,
    state: Mutex<State>,
}

/// Ordered by age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Id {
    created: DtnTime,
    sequence: u64,
    /// One more than a fragment's offset, and zero for a whole bundle.
    fragment: u64,
    /// A keyed hash of the source and the zone that the bundle goes to.
    flow: u64,
}

#[derive(Default)]
struct State {
    /// Each with the time after which a copy is rejected as expired anyway.
    delivered: BTreeMap<Id, DtnTime>,
    /// Dropping the sender wakes the copies that wait.
    in_flight: HashMap<Id, Option<watch::Sender<()>>>,
    /// For each flow, the newest bundle that was let go for lack of room. It and all before it count as seen.
    horizons: HashMap<u64, Id>,
    /// The same, for all the flows that `horizons` has no room for.
    shared_horizon: Option<Id>,
    evictions: u64,
}

pub(super) enum Sighting {
    First(Claim),
    InFlight(Original),
    Seen,
    TooOld,
}

/// A bundle on its way to the next hop. It counts as seen only if it gets there.
pub(super) struct Claim {
    memory: Arc<ReplayMemory>,
    id: Id,
    forget_after: DtnTime,
}

pub(super) struct Original(watch::Receiver<()>);

impl ReplayMemory {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, hasher: RandomState::new(), state: Mutex::default() }
    }

    /// Each zone has its own memory, so a bundle may cross two links of one gateway in turn.
    pub(super) fn claim(self: &Arc<Self>, to: &str, bundle: &ReplayId) -> Sighting {
        let id = Id {
            created: bundle.created.time,
            sequence: bundle.created.sequence,
            fragment: bundle.fragment_offset.map_or(0, |offset| offset.saturating_add(1)),
            flow: self.hasher.hash_one((to, &bundle.source)),
        };
        self.claim_id(id, bundle.forget_after.unwrap_or(DtnTime(u64::MAX)))
    }

    fn claim_id(self: &Arc<Self>, id: Id, forget_after: DtnTime) -> Sighting {
        let mut state = self.lock();
        if state.delivered.contains_key(&id) {
            Sighting::Seen
        } else if let Some(waiting) = state.in_flight.get_mut(&id) {
            Sighting::InFlight(Original(waiting.get_or_insert_default().subscribe()))
        } else if state
            .horizons
            .get(&id.flow)
            .copied()
            .or(state.shared_horizon)
            .is_some_and(|last| id <= last)
        {
            Sighting::TooOld
        } else {
            state.in_flight.insert(id, None);
            Sighting::First(Claim { memory: Arc::clone(self), id, forget_after })
        }
    }

    /// How many bundles are remembered, and how many were let go before their time.
    pub fn usage(&self) -> (usize, u64) {
        let state = self.lock();
        (state.delivered.len(), state.evictions)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn remember(&mut self, id: Id, forget_after: DtnTime, capacity: usize, now: DtnTime) {
        // The clock may be set back.
        const GRACE_MILLIS: u64 = 3_600_000;
        self.delivered.insert(id, forget_after);
        for _ in 0..2 {
            let oldest = self.delivered.first_entry();
            oldest
                .filter(|entry| entry.get().0.saturating_add(GRACE_MILLIS) < now.0)
                .map(|entry| entry.remove());
        }
        if self.delivered.len() > capacity
            && let Some((oldest, forget_after)) = self.delivered.pop_first()
            && forget_after >= now
        {
            self.evictions += 1;
            if self.horizons.len() < capacity || self.horizons.contains_key(&oldest.flow) {
                let horizon = self.horizons.entry(oldest.flow).or_insert(oldest);
                *horizon = oldest.max(*horizon);
            } else {
                self.shared_horizon = self.shared_horizon.max(Some(oldest));
            }
        }
    }
}

impl Original {
    /// Waits until the next hop has the original, or will not get it.
    pub(super) async fn outcome(mut self) {
        let _ = self.0.changed().await;
    }
}

impl Receipt for Claim {
    fn delivered(self: Box<Self>) {
        self.memory.lock().remember(self.id, self.forget_after, self.memory.capacity, DtnTime::now());
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.memory.lock().in_flight.remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEVER: DtnTime = DtnTime(u64::MAX);

    /// Offers a bundle, and delivers it if it is new.
    fn offer(memory: &Arc<ReplayMemory>, flow: u64, created: u64, forget_after: DtnTime) -> &'static str {
        match memory.claim_id(Id { created: DtnTime(created), sequence: 0, fragment: 0, flow }, forget_after)
        {
            Sighting::First(claim) => (Box::new(claim).delivered(), "new").1,
            Sighting::InFlight(_) => "in flight",
            Sighting::Seen => "seen",
            Sighting::TooOld => "too old",
        }
    }

    #[test]
    fn a_full_memory_lets_no_replay_through_and_keeps_sources_apart() {
        let memory = Arc::new(ReplayMemory::new(2));
        let offers = [(1, 10), (1, 30), (1, 40), (1, 10), (1, 5), (1, 30), (2, 5), (1, 20), (1, 20)];
        assert_eq!(
            offers.map(|(flow, created)| offer(&memory, flow, created, NEVER)),
            ["new", "new", "new", "too old", "too old", "seen", "new", "new", "too old"]
        );
        assert_eq!(memory.usage(), (2, 3));
    }

    #[test]
    fn more_sources_than_the_memory_holds_let_no_replay_through() {
        let memory = Arc::new(ReplayMemory::new(2));
        (1..=4).for_each(|flow| assert_eq!(offer(&memory, flow, 900 + flow, NEVER), "new"));
        assert_eq!([10, 10, 11].map(|created| offer(&memory, 5, created, NEVER)), ["new", "too old", "new"]);
    }

    #[test]
    fn what_has_long_expired_is_forgotten_and_bars_nothing() {
        let memory = Arc::new(ReplayMemory::new(2));
        for created in 10..20 {
            assert_eq!(offer(&memory, 1, created, DtnTime(created + 1)), "new");
        }
        assert_eq!((memory.usage(), offer(&memory, 1, 5, NEVER)), ((0, 0), "new"));
    }
}
