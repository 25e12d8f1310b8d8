//! How the tasks of a link learn that it is to stop.

use std::time::Duration;

use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Serving,
    /// Sessions end as soon as nothing is in flight, and have this long.
    Draining(Duration),
    /// The deadline has passed, so sessions end at once.
    Stopping,
}

/// Every task of the link holds one, and a drain is over when the last is dropped.
#[derive(Clone)]
pub(super) struct DrainSignal(pub(super) watch::Receiver<Phase>);

impl DrainSignal {
    /// Waits for a drain to begin, and gives the time that it has.
    pub(super) async fn draining(&self) -> Duration {
        self.reached(Phase::Draining(Duration::ZERO)).await;
        match *self.0.borrow() {
            Phase::Draining(limit) => limit,
            _ => Duration::ZERO,
        }
    }

    pub(super) async fn reached(&self, phase: Phase) {
        // An error means that the `RunningLink` was dropped, which is past every phase.
        let _ = self.0.clone().wait_for(|current| *current >= phase).await;
    }

    /// Runs `work`, unless a drain begins first.
    pub(super) async fn while_serving<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            _ = self.draining() => None,
            output = work => Some(output),
        }
    }
}
