//! One link as one configuration has it, from binding its ports to the end of its drain.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bpgate_config::{Link, Side};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use crate::admin::{LinkStatus, View};
use crate::filter::{DirectionFilter, Generation, Shared};
use crate::relay::{BoundLink, SideSetup};
use crate::telemetry::metrics::SideMetrics;
use crate::transport::TlsSource;

/// How long a link or a gateway that has just been told to stop may take to close its listeners.
pub(super) const RELEASE: Duration = Duration::from_secs(1);
const WHILE_RELEASED: Duration = Duration::from_millis(5);
const BETWEEN_ATTEMPTS: Duration = Duration::from_secs(1);

/// An edited link has two of these until the old one has drained.
pub(super) struct Instance {
    pub(super) config: Link,
    pub(super) status: Arc<LinkStatus>,
    filters: [Arc<DirectionFilter>; 2],
    tls: [Option<TlsSource>; 2],
    view: Arc<View>,
}

impl Instance {
    /// It shows the sessions of the `draining` instances that it replaces as its own.
    pub(super) fn new(
        view: &Arc<View>,
        link: &Link,
        generation: &Generation,
        draining: &[Arc<Self>],
    ) -> Arc<Self> {
        let (shared, Link { name, sides: [first, second], .. }) = (&view.shared, link);
        let crossings = [[first, second], [second, first]];
        let direction = |[from, to]: [&Side; 2]| shared.direction([name, &from.zone, &to.zone]);
        let side = |side: &Side| {
            let mut earlier = draining.iter().flat_map(|old| &old.status.sides);
            let earlier = earlier.find(|old| old.link == *name && old.zone == side.zone).cloned();
            earlier.unwrap_or_else(|| Arc::new(SideMetrics::new(&shared.metrics, [name, &side.zone])))
        };
        Arc::new(Self {
            config: link.clone(),
            status: Arc::new(LinkStatus::new([first, second].map(side), crossings.map(direction))),
            filters: crossings.map(|[from, to]| {
                Arc::new(DirectionFilter::new(shared, direction([from, to]), to.announce.clone()))
            }),
            tls: [first, second].map(|side| tls_source(shared, generation, name, &side.zone)),
            view: Arc::clone(view),
        })
    }

    /// From now on its sessions have no bundle judged, not even one that is half received.
    pub(super) fn retire(&self) {
        self.filters.iter().for_each(|filter| filter.retire());
    }

    /// Fails if its address cannot be listened on. A port that is in use is given `patience` to come free.
    pub(super) async fn bind_within(&self, patience: Duration) -> Result<BoundLink> {
        let deadline = Instant::now() + patience;
        loop {
            match BoundLink::bind(&self.config.name, self.sides(), &self.view.resources).await {
                Err(cause) if is_in_use(&cause) && Instant::now() < deadline => sleep(WHILE_RELEASED).await,
                outcome => return outcome,
            }
        }
    }

    /// Tries to bind until that succeeds or it is `stopped`, and then serves. `tried` is dropped after the first try.
    pub(super) async fn bind_and_serve(
        self: Arc<Self>,
        patience: Duration,
        tried: oneshot::Sender<()>,
        mut stopped: oneshot::Receiver<()>,
    ) -> bool {
        let binding = async {
            let mut outcome = self.bind_within(patience).await;
            self.status.set_unbound(outcome.as_ref().err().map(|cause| format!("{cause:#}")));
            if let Err(cause) = &outcome {
                tracing::error!(
                    "{cause:#}; the rest of the reload is in force, and this is tried each second"
                );
            }
            drop(tried);
            loop {
                if let Ok(bound) = outcome {
                    return bound;
                }
                sleep(BETWEEN_ATTEMPTS).await;
                outcome = self.bind_within(Duration::ZERO).await;
            }
        };
        let bound = tokio::select! {
            biased;
            _ = &mut stopped => return true,
            bound = binding => bound,
        };
        self.status.set_unbound(None);
        log_addresses(&bound);
        self.serve(bound, stopped).await
    }

    /// Serves until it is `stopped`, and drains. Returns whether the limit `drain` was enough.
    pub(super) async fn serve(self: Arc<Self>, bound: BoundLink, stopped: oneshot::Receiver<()>) -> bool {
        let running = bound.start();
        let _ = stopped.await;
        let finished = running.drain(self.view.shared.limits.drain).await;
        if !finished {
            tracing::warn!(link = self.config.name, "the limit `drain` passed with transfers unfinished");
        }
        finished
    }

    fn sides(&self) -> [SideSetup; 2] {
        let setup = |config: &Side,
                     tls: &Option<TlsSource>,
                     filter: &Arc<DirectionFilter>,
                     metrics: &Arc<SideMetrics>| SideSetup {
            config: config.clone(),
            tls: tls.clone(),
            filter: filter.clone(),
            observer: metrics.clone(),
        };
        let (sides, tls, filters, metrics) =
            (&self.config.sides, &self.tls, &self.filters, &self.status.sides);
        [
            setup(&sides[0], &tls[0], &filters[0], &metrics[0]),
            setup(&sides[1], &tls[1], &filters[1], &metrics[1]),
        ]
    }
}

pub(super) fn log_addresses(link: &BoundLink) {
    for (zone, address) in link.addresses() {
        tracing::info!(link = link.name(), zone, "listening on {address}");
    }
}

fn is_in_use(cause: &anyhow::Error) -> bool {
    cause.downcast_ref::<io::Error>().is_some_and(|cause| cause.kind() == io::ErrorKind::AddrInUse)
}

fn tls_source(shared: &Arc<Shared>, generation: &Generation, link: &str, zone: &str) -> Option<TlsSource> {
    let (shared, side) = (Arc::clone(shared), (link.to_owned(), zone.to_owned()));
    let first = Arc::clone(generation.tls.get(&side)?);
    // Only a link that drains, and so makes no new connection, can be missing from the generation in force.
    Some(Arc::new(move || Arc::clone(shared.generation.load().tls.get(&side).unwrap_or(&first))))
}
