//! Whether the store of the replay memory can be written.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bpgate_config::printable;
use tokio::sync::watch;

/// The pause before a store that has failed is tried again.
pub(super) const RETRY: Duration = Duration::from_millis(500);
/// While a store is down, one error in this many is logged.
const LOG_EVERY: u64 = 120;

pub(super) struct Health {
    is_up: watch::Sender<bool>,
    errors: AtomicU64,
    /// Since the store last worked.
    errors_in_a_row: AtomicU64,
}

impl Health {
    pub fn new(is_up: bool) -> Self {
        Self { is_up: watch::Sender::new(is_up), errors: 0.into(), errors_in_a_row: 0.into() }
    }

    pub fn is_up(&self) -> bool {
        *self.is_up.borrow()
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Ordering::Relaxed)
    }

    pub async fn up(&self) {
        let _ = self.is_up.subscribe().wait_for(|&is_up| is_up).await;
    }

    pub fn note_success(&self) {
        if self.errors_in_a_row.swap(0, Ordering::Relaxed) > 0 {
            tracing::info!("the replay store works again");
        }
        self.is_up.send_if_modified(|is_up| !std::mem::replace(is_up, true));
    }

    pub fn note_failure(&self, cause: impl Display) {
        self.is_up.send_replace(false);
        self.errors.fetch_add(1, Ordering::Relaxed);
        if self.errors_in_a_row.fetch_add(1, Ordering::Relaxed).is_multiple_of(LOG_EVERY) {
            let cause = printable(cause);
            tracing::error!(
                "the replay store cannot be written, so bundles under `replay: reject` wait unacknowledged: {cause}"
            );
        }
    }
}
