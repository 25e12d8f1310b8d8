//! Starts the gateway, reloads it and drains it.

mod links;
mod reload;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bpgate_config::Loaded;
use bpgate_policy::Record;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use self::links::Links;
pub use self::reload::{Reloader, log_loaded};
use crate::admin::{self, View};
use crate::filter::Shared;
use crate::relay::Resources;
use crate::transport::Network;

/// The running gateway. Dropping it ends every session without waiting.
pub struct Gateway {
    view: Arc<View>,
    links: Links,
    listeners: Vec<SocketAddr>,
    admin: Option<SocketAddr>,
    _tasks: JoinSet<()>,
}

impl Gateway {
    /// Binds every address and starts serving, on the current runtime. `subscriber` gets a copy of every record.
    /// Fails, with nothing served, if an address cannot be bound or an output cannot be opened.
    pub async fn start(
        loaded: Loaded,
        network: Network,
        subscriber: Option<mpsc::UnboundedSender<Record>>,
    ) -> Result<Self> {
        let config = loaded.config.clone();
        let shared = Arc::new(Shared::new(loaded, subscriber)?);
        let resources = Arc::new(Resources::new(config.limits.link, network));
        let mut links = Links::new(Arc::clone(&shared), Arc::clone(&resources));
        let (mut bound, mut sides) = (Vec::new(), Vec::new());
        for (index, link) in config.links.iter().enumerate() {
            let (link, metrics) = links.bind(index, link).await?;
            bound.push(link);
            sides.extend(metrics);
        }
        let admin = admin::bind(&config.admin).await?;
        let admin_address = admin.as_ref().map(|listener| listener.local_addr()).transpose()?;

        let view = Arc::new(View { shared: Arc::clone(&shared), resources, sides, ready: false.into() });
        let mut tasks = JoinSet::new();
        tasks.spawn(sample_every_second(shared));
        if let Some((listener, address)) = admin.zip(admin_address) {
            tracing::info!("the status page is at http://{address}/");
            tasks.spawn(admin::serve(listener, Arc::clone(&view)));
        }
        let mut listeners = Vec::new();
        for link in &bound {
            for (zone, address) in link.addresses() {
                tracing::info!(link = link.name(), zone, "listening on {address}");
                listeners.push(address);
            }
        }
        bound.into_iter().for_each(|link| links.start(link));
        view.set_ready(true);
        Ok(Self { view, links, listeners, admin: admin_address, _tasks: tasks })
    }

    /// In the order of the configuration, with the ports that were chosen for port 0.
    pub fn listeners(&self) -> &[SocketAddr] {
        &self.listeners
    }

    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.admin
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.view.shared
    }

    #[cfg(test)]
    pub fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    /// Finishes the transfers in flight and ends every session. Returns whether the limit `drain` was enough.
    pub async fn drain(mut self) -> bool {
        self.view.set_ready(false);
        let finished = self.links.drain_all().await;
        if let Some(log) = &self.view.shared.decision_log {
            log.flush().await;
        }
        finished
    }
}

/// Feeds the chart of the status page, and now and then warns of overused keys.
async fn sample_every_second(shared: Arc<Shared>) {
    const KEY_WARNING_EVERY: u64 = 600;
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    for second in 0.. {
        ticks.tick().await;
        let totals = shared.directions.iter().map(|direction| direction.totals());
        shared.recent.sample(totals.fold([0, 0], |[a, b], [c, d]| [a + c, b + d]));
        if second % KEY_WARNING_EVERY == 0 {
            shared.generation.load().warn_of_overused_keys();
        }
    }
}
