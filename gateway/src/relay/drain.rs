//! How the tasks of a link learn that it is to stop.

use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Serving,
    /// Transfers in flight may finish, and no new ones are taken.
    Draining,
    /// The deadline has passed, so sessions end at once.
    Stopping,
}

/// Every task of the link holds one, and a drain is over when the last is dropped.
#[derive(Clone)]
pub(super) struct DrainSignal(pub(super) watch::Receiver<Phase>);

impl DrainSignal {
    pub(super) async fn reached(&self, phase: Phase) {
        // An error means that the `RunningLink` was dropped, which is past every phase.
        let _ = self.0.clone().wait_for(|current| *current >= phase).await;
    }

    /// Runs `work`, unless a drain begins first.
    pub(super) async fn while_serving<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.reached(Phase::Draining) => None,
            output = work => Some(output),
        }
    }
}
