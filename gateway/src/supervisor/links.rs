//! The running links, by name. Each is started and drained apart from the others.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use bpgate_config::{Link, Side};
use tokio::task::JoinSet;

use crate::filter::{DirectionFilter, Shared};
use crate::relay::{BoundLink, Resources, RunningLink, SideSetup};
use crate::telemetry::metrics::SideMetrics;
use crate::transport::TlsSource;

pub struct Links {
    shared: Arc<Shared>,
    resources: Arc<Resources>,
    running: BTreeMap<String, RunningLink>,
}

impl Links {
    pub(super) fn new(shared: Arc<Shared>, resources: Arc<Resources>) -> Self {
        Self { shared, resources, running: BTreeMap::new() }
    }

    /// Takes the ports of the configuration's link number `index`, and gives the metrics of its sides. Fails if
    /// its address cannot be listened on.
    pub(super) async fn bind(&self, index: usize, link: &Link) -> Result<(BoundLink, [Arc<SideMetrics>; 2])> {
        let (shared, Link { name, sides: [first, second] }) = (&self.shared, link);
        let setup = |from: &Side, to: &Side, direction: usize| -> Result<_> {
            let counters = Arc::clone(shared.directions.get(direction).context("a side has no metrics")?);
            let metrics = Arc::new(SideMetrics::new(&shared.metrics, [name, &from.zone]));
            let setup = SideSetup {
                config: from.clone(),
                tls: tls_source(shared, name, &from.zone),
                filter: Arc::new(DirectionFilter::new(shared, counters, to.announce.clone())),
                observer: metrics.clone(),
            };
            Ok((setup, metrics))
        };
        let (first, second) = (setup(first, second, 2 * index)?, setup(second, first, 2 * index + 1)?);
        let bound = BoundLink::bind(name, [first.0, second.0], &self.resources).await?;
        Ok((bound, [first.1, second.1]))
    }

    pub(super) fn start(&mut self, link: BoundLink) {
        self.running.insert(link.name().to_owned(), link.start());
    }

    /// Begins to drain one link, as [`RunningLink::drain`] does. `None` if no link of that name is running.
    pub fn drain(&mut self, name: &str) -> Option<impl Future<Output = bool> + use<>> {
        Some(self.running.remove(name)?.drain(self.shared.limits.drain))
    }

    /// Drains every link at once. Returns whether the limit `drain` was enough for all of them.
    pub(super) async fn drain_all(&mut self) -> bool {
        let names = Vec::from_iter(self.running.keys().cloned());
        let drains = JoinSet::from_iter(names.iter().filter_map(|name| self.drain(name)));
        drains.join_all().await.into_iter().all(|finished| finished)
    }
}

fn tls_source(shared: &Arc<Shared>, link: &str, zone: &str) -> Option<TlsSource> {
    let (shared, side) = (Arc::clone(shared), (link.to_owned(), zone.to_owned()));
    let first = Arc::clone(shared.generation.load().tls.get(&side)?);
    // A reload cannot take TLS from a side, so the first material is never fallen back on.
    Some(Arc::new(move || Arc::clone(shared.generation.load().tls.get(&side).unwrap_or(&first))))
}
