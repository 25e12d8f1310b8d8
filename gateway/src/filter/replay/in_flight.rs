//! The bundles of this process that have a claim, and the copies that wait for them.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex};

use bpgate_tools::replay::ReplayKey;
use tokio::sync::watch;

use super::lock;

/// Dropping a sender wakes the copies that wait.
#[derive(Default)]
pub(super) struct InFlight(Mutex<HashMap<ReplayKey, Option<watch::Sender<()>>>>);

/// A bundle is in flight until this is dropped.
pub(super) struct Place {
    all: Arc<InFlight>,
    pub key: ReplayKey,
}

/// The copy of a bundle that is in flight.
pub(super) struct Original(watch::Receiver<()>);

impl InFlight {
    pub fn enter(self: &Arc<Self>, key: ReplayKey) -> Result<Place, Original> {
        match lock(&self.0).entry(key) {
            Entry::Occupied(mut waiting) => {
                Err(Original(waiting.get_mut().get_or_insert_default().subscribe()))
            }
            Entry::Vacant(free) => {
                free.insert(None);
                Ok(Place { all: Arc::clone(self), key })
            }
        }
    }
}

impl Original {
    /// Waits until it is remembered, or will not be delivered.
    pub async fn outcome(mut self) {
        let _ = self.0.changed().await;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        lock(&self.all.0).remove(&self.key);
    }
}
