//! One bundle's right to go on, from its verdict until its delivery is durable.

use std::sync::Arc;

use bpgate_bundle::DtnTime;
use bpgate_tools::replay::ReplayKey;
use tokio::sync::oneshot;

use super::in_flight::Place;
use super::redis::{Answer, SharedClaim};
use super::{ReplayGuard, Store, lock};
use crate::clock;
use crate::relay::{Confirmation, Receipt};

/// A bundle on its way to the next hop. It counts as seen only if it gets there.
pub(in crate::filter) struct Claim {
    /// It is released first, so that a copy which is woken finds it free.
    shared: Option<SharedClaim>,
    place: Place,
    guard: Arc<ReplayGuard>,
    forget_after: Option<DtnTime>,
    /// A rule in monitor mode must not hold traffic up, so it never waits for a store.
    enforced: bool,
}

/// Held by a store until a delivery is durable. Until then, copies wait and the sender has no ack.
pub(super) struct Commit {
    place: Place,
    done: oneshot::Sender<()>,
}

impl Claim {
    pub(super) fn new(
        guard: Arc<ReplayGuard>,
        place: Place,
        shared: Option<SharedClaim>,
        forget_after: Option<DtnTime>,
        enforced: bool,
    ) -> Self {
        Self { shared, place, guard, forget_after, enforced }
    }

    /// Whether it is the claim that a new evaluation of a bundle would ask for, and is not lost.
    pub(super) fn is_for(&self, key: ReplayKey, forget_after: Option<DtnTime>, enforced: bool) -> bool {
        (self.place.key, self.forget_after, self.enforced) == (key, forget_after, enforced) && !self.is_void()
    }

    /// `None` while the shared store has not answered.
    pub(super) fn answer(&mut self) -> Option<Answer> {
        self.shared.as_mut().map_or(Some(Answer::Granted), SharedClaim::answer)
    }

    pub(super) fn shared(&mut self) -> Option<&mut SharedClaim> {
        self.shared.as_mut()
    }
}

impl Receipt for Claim {
    fn delivered(self: Box<Self>) -> Option<Confirmation> {
        let Self { shared, place, guard, forget_after, enforced } = *self;
        let key = place.key;
        if let Some(shared) = shared {
            let (commit, durable) = Commit::new(place);
            shared.remember(commit);
            return Some(durable);
        }
        // The lock also keeps the changes in order on their way to the disk.
        let mut delivered = lock(&guard.delivered);
        let Store::Disk(disk) = &guard.store else {
            delivered.remember(key, forget_after, clock::wall(), drop);
            return None;
        };
        // Nothing would bound the changes that pile up.
        if !enforced && !guard.health.is_up() {
            return None;
        }
        let mut changes = Vec::new();
        delivered.remember(key, forget_after, clock::wall(), |change| changes.push(change));
        let (commit, durable) = enforced.then(|| Commit::new(place)).unzip();
        disk.write(changes, commit);
        durable
    }

    fn is_void(&self) -> bool {
        self.shared.as_ref().is_some_and(SharedClaim::is_lost)
    }
}

impl Commit {
    fn new(place: Place) -> (Self, Confirmation) {
        let (done, finished) = oneshot::channel();
        let durable = async {
            // A store that has stopped has made nothing durable.
            if finished.await.is_err() {
                std::future::pending().await
            }
        };
        (Self { place, done }, Box::pin(durable))
    }

    pub fn finish(self) {
        drop(self.place);
        let _ = self.done.send(());
    }
}
