//! What the admin endpoint may look at.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::sync::Semaphore;

use crate::filter::Shared;
use crate::relay::Resources;
use crate::telemetry::metrics::{DirectionMetrics, SideMetrics};

/// How long a scrape waits for the quarantine's disk.
const RECOUNT_PATIENCE: Duration = Duration::from_secs(1);

pub struct View {
    pub shared: Arc<Shared>,
    pub resources: Resources,
    links: ArcSwap<Vec<Arc<LinkStatus>>>,
    ready: AtomicBool,
    recounting: Arc<Semaphore>,
}

/// A link of the configuration in force.
pub struct LinkStatus {
    pub sides: [Arc<SideMetrics>; 2],
    /// From the first side, and from the second.
    directions: [Arc<DirectionMetrics>; 2],
    unbound: ArcSwapOption<String>,
}

impl View {
    pub fn new(shared: Arc<Shared>, resources: Resources) -> Self {
        let (links, ready) = Default::default();
        Self { shared, resources, links, ready, recounting: Arc::new(Semaphore::new(1)) }
    }

    /// True from the start of the links until the gateway drains.
    pub fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Relaxed)
    }

    pub fn set_ready(&self, ready: bool) {
        self.ready.store(ready, Ordering::Relaxed);
    }

    /// In the order of the file.
    pub(super) fn links(&self) -> Arc<Vec<Arc<LinkStatus>>> {
        self.links.load_full()
    }

    pub fn set_links(&self, links: Vec<Arc<LinkStatus>>) {
        self.links.store(Arc::new(links));
    }

    /// One at a time and with a deadline, so that a dead disk takes neither the metrics nor a thread for each scrape.
    pub(super) async fn recount_quarantine(&self) {
        let Some(quarantine) = self.shared.quarantine.clone() else { return };
        let Ok(turn) = Arc::clone(&self.recounting).try_acquire_owned() else { return };
        let recounting = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            quarantine.recount();
        });
        let _ = tokio::time::timeout(RECOUNT_PATIENCE, recounting).await;
    }
}

impl LinkStatus {
    pub fn new(sides: [Arc<SideMetrics>; 2], directions: [Arc<DirectionMetrics>; 2]) -> Self {
        Self { sides, directions, unbound: ArcSwapOption::empty() }
    }

    pub(super) fn name(&self) -> &str {
        &self.sides[0].link
    }

    /// Each side, with the bundles that were delivered to it.
    pub(super) fn deliveries(&self) -> impl Iterator<Item = (&Arc<SideMetrics>, u64)> {
        self.sides.iter().zip(self.directions.iter().rev().map(|direction| direction.delivered.get()))
    }

    /// Why it cannot listen, while it cannot.
    pub(super) fn unbound(&self) -> Option<Arc<String>> {
        self.unbound.load_full()
    }

    pub fn set_unbound(&self, cause: Option<String>) {
        self.unbound.store(cause.map(Arc::new));
    }
}
