//! The memory behind `replay: reject`. The running gateway and the offline commands both use it.

use std::collections::{BTreeMap, HashMap};

use bpgate_bpsec::sha256;
use bpgate_bundle::DtnTime;
use bpgate_policy::Decision;
use bpgate_policy::engine::ReplayId;

/// An expired bundle is remembered for this much longer, so that a small step of the clock bars no late original.
const GRACE_MILLIS: u64 = 3_600_000;
/// Stands for the expiry of a bundle that is never forgotten by time.
const NEVER: DtnTime = DtnTime(u64::MAX);

/// The first half of the SHA-256 of the zone that a bundle goes to, and its source.
type Flow = [u8; 16];

/// What a bundle is remembered by. Keys are ordered by the bundle's age, and so are their bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReplayKey {
    created: DtnTime,
    sequence: u64,
    /// One more than a fragment's offset, and zero for a whole bundle.
    fragment: u64,
    flow: Flow,
}

impl ReplayKey {
    /// The length of [`to_bytes`](Self::to_bytes).
    pub const LEN: usize = 40;

    /// The key includes the zone that the bundle goes `to`, so a bundle may cross two links of one gateway in turn.
    /// It is the same in every process.
    pub fn new(to: &str, bundle: &ReplayId) -> Self {
        let mut text = Vec::with_capacity(64);
        text.extend((to.len() as u64).to_be_bytes());
        text.extend(to.as_bytes());
        bundle.source.encode(&mut text);
        let [flow, _] = split::<32, 16, 2>(sha256(&text));
        let fragment = bundle.fragment_offset.map_or(0, |offset| offset.saturating_add(1));
        Self { created: bundle.created.time, sequence: bundle.created.sequence, fragment, flow }
    }

    /// As the stores hold it: the creation time, sequence number and fragment, each big-endian, and then the flow.
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let numbers = [self.created.0, self.sequence, self.fragment].map(u64::to_be_bytes);
        let mut bytes = [0; Self::LEN];
        bytes
            .iter_mut()
            .zip(numbers.as_flattened().iter().chain(&self.flow))
            .for_each(|(to, from)| *to = *from);
        bytes
    }

    /// The reverse of [`to_bytes`](Self::to_bytes).
    pub fn from_bytes(bytes: [u8; Self::LEN]) -> Self {
        let [created, sequence, fragment, high, low] = split::<40, 8, 5>(bytes).map(u64::from_be_bytes);
        let flow = (u128::from(high) << 64 | u128::from(low)).to_be_bytes();
        Self { created: DtnTime(created), sequence, fragment, flow }
    }

    /// What the bundles of one source to one zone share.
    pub fn flow(self) -> [u8; 16] {
        self.flow
    }
}

/// Cuts an array into equal parts.
fn split<const WHOLE: usize, const PART: usize, const PARTS: usize>(
    whole: [u8; WHOLE],
) -> [[u8; PART]; PARTS] {
    const { assert!(WHOLE == PART * PARTS) };
    let mut parts = [[0; PART]; PARTS];
    parts.as_flattened_mut().copy_from_slice(&whole);
    parts
}

/// Why a bundle counts as a replay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    /// A copy has been delivered.
    Seen,
    /// It was created before its source's cut-off, so the memory can no longer tell.
    TooOld,
    /// It had expired by an earlier reading of the clock, so a copy may have been forgotten.
    ClockSetBack,
}

impl Replay {
    /// Turns the decision into a rejection with this cause.
    pub fn reject(self, decision: &mut Decision) {
        decision.mark_replayed();
        let cause = match self {
            Self::Seen => return,
            Self::TooOld => {
                "replay: this bundle is older than what the full replay memory holds of its source"
            }
            Self::ClockSetBack => {
                "replay: a clock has shown a time past this bundle's expiry, so it may have been forgotten"
            }
        };
        decision.record.detail = Some(cause.into());
    }
}

/// One change to the memory. Applied in order to an empty memory, the changes give the same memory again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// A bundle was delivered. A copy is rejected as expired anyway after this time.
    Remembered(ReplayKey, DtnTime),
    /// A bundle is no longer held.
    Forgotten(ReplayKey),
    /// This bundle, and all of its flow before it, count as replays.
    CutOff(ReplayKey),
    /// The same, for every flow that has no cut-off of its own.
    SharedCutOff(ReplayKey),
    /// No bundle that was forgotten for its expiry was created later, or expired later.
    Expired {
        /// The latest creation time.
        created: DtnTime,
        /// The latest expiry.
        expiry: DtnTime,
    },
}

/// The bundles that have been delivered.
pub struct ReplayMemory {
    capacity: usize,
    /// Each with the time after which a copy is rejected as expired anyway.
    delivered: BTreeMap<ReplayKey, DtnTime>,
    /// For each flow, the newest bundle that was evicted for lack of room. It and all before it count as replays.
    cut_offs: HashMap<Flow, ReplayKey>,
    /// When too many flows are tracked, the rest share one cut-off.
    shared_cut_off: Option<ReplayKey>,
    /// The latest creation time and the latest expiry of what was forgotten by time. If the clock is set back, the
    /// rule no longer finds those bundles expired.
    expired: Option<(DtnTime, DtnTime)>,
    evictions: u64,
}

impl ReplayMemory {
    /// An empty memory for up to `capacity` bundles.
    pub fn new(capacity: usize) -> Self {
        let (delivered, cut_offs) = Default::default();
        Self { capacity, delivered, cut_offs, shared_cut_off: None, expired: None, evictions: 0 }
    }

    /// Fails if the bundle counts as a replay. `expires` is its expiry by the clock, whatever its rule makes of that.
    pub fn check(&self, key: ReplayKey, expires: Option<DtnTime>) -> Result<(), Replay> {
        if self.delivered.contains_key(&key) {
            return Err(Replay::Seen);
        }
        if self.cut_offs.get(&key.flow).copied().or(self.shared_cut_off).is_some_and(|last| key <= last) {
            return Err(Replay::TooOld);
        }
        match self.expired.zip(expires) {
            Some(((created, expiry), own)) if key.created <= created && own <= expiry => {
                Err(Replay::ClockSetBack)
            }
            _ => Ok(()),
        }
    }

    /// Records a delivery, and makes room by forgetting expired bundles or else the oldest. `journal` gets each change.
    pub fn remember(
        &mut self,
        key: ReplayKey,
        forget_after: Option<DtnTime>,
        now: DtnTime,
        mut journal: impl FnMut(Change),
    ) {
        self.make(Change::Remembered(key, forget_after.unwrap_or(NEVER)), &mut journal);
        for _ in 0..2 {
            if self.oldest().is_some_and(|(_, expiry)| expiry.0.saturating_add(GRACE_MILLIS) < now.0) {
                self.forget_oldest(now, &mut journal);
            }
        }
        self.shrink_to_capacity(now, journal);
    }

    /// Evicts the oldest bundles until the rest fit. `journal` gets each change.
    pub fn shrink_to_capacity(&mut self, now: DtnTime, mut journal: impl FnMut(Change)) {
        while self.delivered.len() > self.capacity {
            self.forget_oldest(now, &mut journal);
        }
    }

    /// Repeats a change that a journal was given.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Remembered(key, expiry) => _ = self.delivered.insert(key, expiry),
            Change::Forgotten(key) => _ = self.delivered.remove(&key),
            Change::CutOff(key) => _ = self.cut_offs.insert(key.flow, key),
            Change::SharedCutOff(key) => self.shared_cut_off = Some(key),
            Change::Expired { created, expiry } => self.expired = Some((created, expiry)),
        }
    }

    /// How many bundles are remembered, and how many were evicted before their time.
    pub fn usage(&self) -> (usize, u64) {
        (self.delivered.len(), self.evictions)
    }

    fn oldest(&self) -> Option<(ReplayKey, DtnTime)> {
        self.delivered.first_key_value().map(|(&key, &expiry)| (key, expiry))
    }

    /// Whatever is forgotten leaves a bound behind that still bars its copies.
    fn forget_oldest(&mut self, now: DtnTime, journal: &mut impl FnMut(Change)) {
        let Some((key, expiry)) = self.oldest() else { return };
        let bound = if expiry < now {
            let (created, latest) = self.expired.unwrap_or((key.created, expiry));
            Change::Expired { created: created.max(key.created), expiry: latest.max(expiry) }
        } else {
            self.evictions += 1;
            let cut_off = self.cut_offs.get(&key.flow).copied();
            let latest = cut_off.or(self.shared_cut_off).map_or(key, |earlier| earlier.max(key));
            match cut_off {
                None if self.cut_offs.len() >= self.capacity => Change::SharedCutOff(latest),
                // A flow that gets a cut-off of its own keeps what the shared one barred.
                _ => Change::CutOff(ReplayKey { flow: key.flow, ..latest }),
            }
        };
        self.make(bound, journal);
        self.make(Change::Forgotten(key), journal);
    }

    fn make(&mut self, change: Change, journal: &mut impl FnMut(Change)) {
        self.apply(change);
        journal(change);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEVER: Option<DtnTime> = None;
    const NOW: u64 = 2 * GRACE_MILLIS;
    const DAY: u64 = 86_400_000;

    fn key(flow: u8, created: u64) -> ReplayKey {
        ReplayKey { created: DtnTime(created), sequence: 0, fragment: 0, flow: [flow; 16] }
    }

    /// Offers a bundle, and delivers it if it is new.
    fn offer_at(
        memory: &mut ReplayMemory,
        key: ReplayKey,
        forget_after: Option<DtnTime>,
        now: u64,
    ) -> &'static str {
        match memory.check(key, forget_after) {
            Ok(()) => (memory.remember(key, forget_after, DtnTime(now), drop), "new").1,
            Err(Replay::Seen) => "seen",
            Err(Replay::TooOld) => "too old",
            Err(Replay::ClockSetBack) => "set back",
        }
    }

    fn offer(
        memory: &mut ReplayMemory,
        flow: u8,
        created: u64,
        forget_after: Option<DtnTime>,
    ) -> &'static str {
        offer_at(memory, key(flow, created), forget_after, NOW)
    }

    #[test]
    fn a_clock_that_steps_forward_and_back_lets_no_replay_pass_and_bars_no_new_bundle() {
        // The small memory forgets for lack of room, within the grace.
        for (capacity, step) in [(100, DAY), (1, 120_000)] {
            let mut memory = ReplayMemory::new(capacity);
            let mut offer = |created, lifetime, now| {
                offer_at(&mut memory, key(1, created), Some(DtnTime(created + lifetime)), now)
            };
            assert_eq!(offer(NOW, 60_000, NOW), "new");
            assert_eq!(offer(NOW + 1, 2 * DAY, NOW + step), "new");
            assert_eq!(offer(NOW, 60_000, NOW + 2), "set back");
            assert_eq!(offer(NOW + 3, 10, NOW + 3), "new");
        }
    }

    #[test]
    fn the_journal_rebuilds_the_memory() {
        let (mut memory, mut journal) = (ReplayMemory::new(3), Vec::new());
        let bundles = Vec::from_iter(
            (0..40).map(|n| (key(n % 7, 100 + u64::from(n)), (n % 5 == 0).then_some(DtnTime(500)))),
        );
        for &(key, expiry) in &bundles {
            memory.remember(key, expiry, DtnTime(NOW), |change| journal.push(change));
        }
        let mut rebuilt = ReplayMemory::new(3);
        journal.into_iter().for_each(|change| rebuilt.apply(change));
        for (key, expiry) in bundles {
            assert!(
                rebuilt.check(key, expiry).is_err()
                    && rebuilt.check(key, expiry) == memory.check(key, expiry)
            );
        }
        assert_eq!(rebuilt.check(key(1, 200), NEVER), Ok(()));
    }

    #[test]
    fn the_bytes_of_keys_are_in_the_order_of_the_keys() {
        let keys = [
            key(9, 1),
            ReplayKey { fragment: 256, ..key(2, 1) },
            ReplayKey { sequence: 1, ..key(1, 1) },
            key(0, 256),
        ];
        assert!(keys.is_sorted() && keys.map(ReplayKey::to_bytes).is_sorted());
        assert_eq!(keys.map(|key| ReplayKey::from_bytes(key.to_bytes())), keys);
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
        (1..=4).for_each(|flow| assert_eq!(offer(&mut memory, flow, 900 + u64::from(flow), NEVER), "new"));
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
