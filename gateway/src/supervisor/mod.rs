//! Starts the gateway, reloads it and drains it.

mod files;
mod link;
mod link_change;
mod links;
mod reload;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bpgate_config::{Config, Loaded};
use bpgate_policy::Record;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use self::links::Links;
pub use self::reload::{Reloader, log_loaded};
use crate::admin::{self, View};
use crate::filter::Shared;
use crate::relay::Resources;
use crate::transport::Network;

/// The running gateway. Dropping it and its [`Links`] ends every session without waiting.
pub struct Gateway {
    view: Arc<View>,
    links: Arc<Links>,
    listeners: Vec<SocketAddr>,
    admin: Option<SocketAddr>,
    _tasks: JoinSet<()>,
}

impl Gateway {
    /// Opens the outputs, which blocks, and goes on as [`start_with`](Self::start_with). `subscriber` gets a copy
    /// of every record. Fails, with nothing served, if an output cannot be opened or an address cannot be bound.
    pub async fn start(
        loaded: Loaded,
        network: Network,
        subscriber: Option<mpsc::UnboundedSender<Record>>,
    ) -> Result<Self> {
        let config = loaded.config.clone();
        Self::start_with(Shared::new(loaded, subscriber)?, &config, network).await
    }

    /// Binds every address and starts serving, on the current runtime. Fails, with nothing served, if an address
    /// cannot be bound.
    pub async fn start_with(shared: Shared, config: &Config, network: Network) -> Result<Self> {
        let shared = Arc::new(shared);
        let view = Arc::new(View::new(Arc::clone(&shared), Resources::new(config.limits.link, network)));
        let bound = Links::bind(&view, &config.links).await?;
        let endpoint = admin::Endpoint::bind(&config.admin).await?;
        let admin = endpoint.address()?;

        let mut tasks = JoinSet::new();
        tasks.spawn(sample_every_second(shared));
        bound.iter().for_each(|(_, bound)| link::log_addresses(bound));
        let listeners =
            bound.iter().flat_map(|(_, bound)| bound.addresses()).map(|(_, address)| address).collect();
        let links = Arc::new(Links::start(&view, bound));
        view.set_ready(true);
        tasks.spawn(endpoint.serve(Arc::clone(&view)));
        Ok(Self { view, links, listeners, admin, _tasks: tasks })
    }

    /// At the start, in the order of the configuration, with the ports that were chosen for port 0.
    pub fn listeners(&self) -> &[SocketAddr] {
        &self.listeners
    }

    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.admin
    }

    #[cfg(test)]
    pub fn memory_in_use(&self) -> usize {
        self.view.resources.memory_in_use()
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.view.shared
    }

    /// What a [`Reloader`] acts on.
    pub fn links(&self) -> &Arc<Links> {
        &self.links
    }

    /// Finishes the transfers in flight and ends every session. Returns whether the limit `drain` was enough.
    pub async fn drain(self) -> bool {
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
        let totals = shared.directions.all().into_iter().map(|direction| {
            let [_, rejected] = direction.totals();
            [direction.delivered.get(), rejected]
        });
        shared.recent.sample(totals.fold([0, 0], |[a, b], [c, d]| [a + c, b + d]));
        if second % KEY_WARNING_EVERY == 0 {
            shared.generation.load().warn_of_overused_keys();
        }
    }
}
