//! Starts the gateway, reloads it and drains it.

mod reload;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bpgate_config::Loaded;
use bpgate_policy::Record;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use self::reload::{Reloader, log_loaded};
use crate::admin::{self, View};
use crate::filter::{Direction, Shared};
use crate::relay::{self, Links};
use crate::telemetry::metrics::SideMetrics;
use crate::transport::TlsSource;

pub struct Gateway {
    shared: Arc<Shared>,
    links: Links,
    listeners: Vec<SocketAddr>,
    admin: Option<SocketAddr>,
    _tasks: JoinSet<()>,
}

impl Gateway {
    /// Binds every address and starts serving, on the current runtime.
    pub async fn start(loaded: Loaded, listener: Option<mpsc::UnboundedSender<Record>>) -> Result<Self> {
        let config = loaded.config.clone();
        let shared = Arc::new(Shared::new(loaded, listener)?);
        let (mut directions, mut sides) = (shared.directions.iter(), Vec::new());
        let mut links = Vec::new();
        for bpgate_config::Link { name, sides: [first, second] } in &config.links {
            let mut side = |from: &bpgate_config::Side, to: &bpgate_config::Side| -> Result<_> {
                let counters = Arc::clone(directions.next().context("a side has no metrics")?);
                let observer = Arc::new(SideMetrics::new(&shared.metrics, [name, &from.zone]));
                sides.push(Arc::clone(&observer));
                Ok(relay::SideSetup {
                    config: from.clone(),
                    tls: tls_source(&shared, name, &from.zone),
                    checkpoint: Arc::new(Direction::new(&shared, counters, to.announce.clone())),
                    observer,
                })
            };
            links.push(relay::Link {
                name: name.clone(),
                sides: [side(first, second)?, side(second, first)?],
            });
        }
        let bound = relay::bind(links, config.limits.link).await?;
        let admin = admin::bind(&config.admin).await?;
        let admin_address = admin.as_ref().map(|listener| listener.local_addr()).transpose()?;

        let mut tasks = JoinSet::new();
        tasks.spawn(keep_house(Arc::clone(&shared)));
        if let Some((listener, address)) = admin.zip(admin_address) {
            tracing::info!("the status page is at http://{address}/");
            let view = View { shared: Arc::clone(&shared), status: bound.status(), sides };
            tasks.spawn(admin::serve(listener, Arc::new(view)));
        }
        let mut listeners = Vec::new();
        for (link, zone, address) in bound.addresses() {
            tracing::info!(link, zone, "listening on {address}");
            listeners.push(address);
        }
        Ok(Self { shared, links: bound.serve(), listeners, admin: admin_address, _tasks: tasks })
    }

    /// In the order of the configuration, with the ports that were chosen for port 0.
    pub fn listeners(&self) -> &[SocketAddr] {
        &self.listeners
    }

    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.admin
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// Finishes the transfers in flight and ends every session. Returns whether the limit `drain` was enough.
    pub async fn drain(self) -> bool {
        let finished = self.links.drain(self.shared.limits.drain).await;
        if let Some(log) = &self.shared.decision_log {
            log.flush().await;
        }
        finished
    }
}

fn tls_source(shared: &Arc<Shared>, link: &str, zone: &str) -> Option<TlsSource> {
    let (shared, side) = (Arc::clone(shared), (link.to_owned(), zone.to_owned()));
    let first = Arc::clone(shared.generation.load().tls.get(&side)?);
    // A reload cannot take TLS from a side, so the first material is never fallen back on.
    Some(Arc::new(move || Arc::clone(shared.generation.load().tls.get(&side).unwrap_or(&first))))
}

async fn keep_house(shared: Arc<Shared>) {
    const KEY_WARNING_EVERY: u64 = 600;
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    for second in 0.. {
        ticks.tick().await;
        let totals = shared.directions.iter().map(|direction| direction.totals());
        shared.recent.sample(totals.fold([0, 0], |[a, b], [c, d]| [a + c, b + d]));
        if second % KEY_WARNING_EVERY == 0 {
            shared.generation.load().warn_of_worn_keys();
        }
    }
}
