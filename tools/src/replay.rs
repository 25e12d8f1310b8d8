//! The memory behind `replay: reject`. The running gateway and the offline commands both use it.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};

use bpgate_bundle::DtnTime;
use bpgate_policy::Decision;
use bpgate_policy::engine::ReplayId;

/// An expired bundle is remembered for this much longer, since the clock may be set back.
const GRACE_MILLIS: u64 = 3_600_000;

/// What a bundle is remembered by. Keys are ordered by the bundle's age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReplayKey {
    created: DtnTime,
    sequence: u64,
    /// One more than a fragment's offset, and zero for a whole bundle.
    fragment: u64,
    /// A keyed hash of the source and the zone that the bundle goes to.
    flow: u64,
}

/// Makes the keys of one memory. It is apart from the memory so that hashing needs no lock.
#[derive(Default)]
pub struct ReplayKeys(RandomState);

impl ReplayKeys {
    /// The key includes the zone that the bundle goes `to`, so a bundle may cross two links of one gateway in turn.
    pub fn of(&self, to: &str, bundle: &ReplayId) -> ReplayKey {
        ReplayKey {
            created: bundle.created.time,
            sequence: bundle.created.sequence,
            fragment: bundle.fragment_offset.map_or(0, |offset| offset.saturating_add(1)),
            flow: self.0.hash_one((to, &bundle.source)),
        }
    }
}

/// Why a bundle counts as a replay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    /// A copy has been delivered.
    Seen,
    /// It was created before its source's cut-off, so the memory can no longer tell.
    TooOld,
}

impl Replay {
    /// Turns the decision into a rejection with this cause.
    pub fn reject(self, decision: &mut Decision) {
        decision.mark_replayed();
        if self == Self::TooOld {
            let cause = "replay: this bundle is older than what the full replay memory holds of its source";
            decision.record.detail = Some(cause.into());
        }
    }
}

/// The bundles that have been delivered.
pub struct ReplayMemory {
    capacity: usize,
    /// Each with the time after which a copy is rejected as expired anyway.
    delivered: BTreeMap<ReplayKey, DtnTime>,
    /// For each flow, the newest bundle that was evicted for lack of room. It and all before it count as replays.
    cut_offs: HashMap<u64, ReplayKey>,
    /// When too many flows are tracked, the rest share one cut-off.
    shared_cut_off: Option<ReplayKey>,
    evictions: u64,
}

impl ReplayMemory {
    /// An empty memory for up to `capacity` bundles.
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            delivered: BTreeMap::new(),
            cut_offs: HashMap::new(),
            shared_cut_off: None,
            evictions: 0,
        }
    }

    /// Fails if the bundle counts as a replay.
    pub fn check(&self, key: ReplayKey) -> Result<(), Replay> {
        if self.delivered.contains_key(&key) {
            return Err(Replay::Seen);
        }
        let cut_off = self.cut_offs.get(&key.flow).copied().or(self.shared_cut_off);
        if cut_off.is_some_and(|last| key <= last) { Err(Replay::TooOld) } else { Ok(()) }
    }

    /// Records a delivery, and makes room by forgetting expired bundles or else the oldest.
    pub fn remember(&mut self, key: ReplayKey, forget_after: Option<DtnTime>, now: DtnTime) {
        self.delivered.insert(key, forget_after.unwrap_or(DtnTime(u64::MAX)));
        for _ in 0..2 {
            let oldest = self.delivered.first_entry();
            oldest
                .filter(|entry| entry.get().0.saturating_add(GRACE_MILLIS) < now.0)
                .map(|entry| entry.remove());
        }
        if self.delivered.len() > self.capacity
            && let Some((oldest, forget_after)) = self.delivered.pop_first()
            && forget_after >= now
        {
            self.evictions += 1;
            if self.cut_offs.len() < self.capacity || self.cut_offs.contains_key(&oldest.flow) {
                let cut_off = self.cut_offs.entry(oldest.flow).or_insert(oldest);
                *cut_off = oldest.max(*cut_off);
            } else {
                self.shared_cut_off = self.shared_cut_off.max(Some(oldest));
            }
        }
    }

    /// How many bundles are remembered, and how many were evicted before their time.
    pub fn usage(&self) -> (usize, u64) {
        (self.delivered.len(), self.evictions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEVER: Option<DtnTime> = None;

    /// Offers a bundle, and delivers it if it is new.
    fn offer(
        memory: &mut ReplayMemory,
        flow: u64,
        created: u64,
        forget_after: Option<DtnTime>,
    ) -> &'static str {
        let key = ReplayKey { created: DtnTime(created), sequence: 0, fragment: 0, flow };
        match memory.check(key) {
            Ok(()) => (memory.remember(key, forget_after, DtnTime(2 * GRACE_MILLIS)), "new").1,
            Err(Replay::Seen) => "seen",
            Err(Replay::TooOld) => "too old",
        }
    }

    #[test]
    fn a_full_memory_lets_no_replay_through_and_keeps_sources_apart() {
        let mut memory = ReplayMemory::new(2);
        let offers = [(1, 10), (1, 30), (1, 40), (1, 10), (1, 5), (1, 30), (2, 5), (1, 20), (1, 20)];
        assert_eq!(
            offers.map(|(flow, created)| offer(&mut memory, flow, created, NEVER)),
            ["new", "new", "new", "too old", "too old", "seen", "new", "new", "too old"]
        );
        assert_eq!(memory.usage(), (2, 3));
    }

    #[test]
    fn more_sources_than_the_memory_holds_let_no_replay_through() {
        let mut memory = ReplayMemory::new(2);
        (1..=4).for_each(|flow| assert_eq!(offer(&mut memory, flow, 900 + flow, NEVER), "new"));
        assert_eq!(
            [10, 10, 11].map(|created| offer(&mut memory, 5, created, NEVER)),
            ["new", "too old", "new"]
        );
    }

    #[test]
    fn what_has_long_expired_is_forgotten_and_bars_nothing() {
        let mut memory = ReplayMemory::new(2);
        for created in 10..20 {
            assert_eq!(offer(&mut memory, 1, created, Some(DtnTime(created + 1))), "new");
        }
        assert_eq!((memory.usage(), offer(&mut memory, 1, 5, NEVER)), ((0, 0), "new"));
    }
}
