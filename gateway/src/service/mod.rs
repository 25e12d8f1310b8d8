//! The running gateway: what stands between the links and the policy engine, and has state.

mod accounts;
mod decision_log;
mod entry;
mod generation;
mod inspector;
mod quarantine;
mod rate;
mod recent;
mod reload;
mod replay;
mod reports;
mod throttle;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use bpgate_bundle::DtnTime;
use bpgate_policy::Record;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use self::decision_log::DecisionLog;
pub use self::generation::Generation;
use self::inspector::Direction;
use self::quarantine::Quarantine;
pub use self::recent::{Recent, Rejection};
pub use self::reload::Reloader;
use self::replay::ReplayMemory;
use self::reports::Reports;
use crate::admin;
use crate::config::{self, Config, Limits};
use crate::link::{self, Links, TlsSource};
use crate::load::Loaded;
use crate::metrics::{DirectionMetrics, Metrics, SideMetrics};

/// What every session shares.
pub struct Shared {
    pub generation: ArcSwap<Generation>,
    pub metrics: Arc<Metrics>,
    pub limits: Limits,
    pub started: DtnTime,
    pub directions: Vec<Arc<DirectionMetrics>>,
    pub replays: Arc<ReplayMemory>,
    pub quarantine: Option<Arc<Quarantine>>,
    pub recent: Recent,
    decision_log: Option<DecisionLog>,
    reports: Reports,
    /// One turn for each core, for work that is too slow for a thread that serves sessions.
    slow_turns: Arc<Semaphore>,
    /// Gets a copy of every record.
    listener: Option<mpsc::UnboundedSender<Record>>,
}

/// What the admin endpoint may look at.
pub struct View {
    pub shared: Arc<Shared>,
    pub status: link::Status,
    pub sides: Vec<Arc<SideMetrics>>,
}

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
        for config::Link { name, sides: [first, second] } in &config.links {
            let mut side = |from: &config::Side, to: &config::Side| -> Result<_> {
                let counters = Arc::clone(directions.next().context("a side has no metrics")?);
                let observer = Arc::new(SideMetrics::new(&shared.metrics, [name, &from.zone]));
                sides.push(Arc::clone(&observer));
                Ok(link::Side {
                    zone: from.zone.clone(),
                    endpoint: from.endpoint.clone(),
                    version: from.version,
                    announce: from.announcement(),
                    on_reject: from.on_reject,
                    tls: tls_source(&shared, name, &from.zone),
                    keepalive: from.keepalive,
                    checkpoint: Arc::new(Direction::new(&shared, counters, to.announce.clone())),
                    observer,
                })
            };
            links
                .push(link::Link { name: name.clone(), sides: [side(first, second)?, side(second, first)?] });
        }
        let bound = link::bind(links, config.limits.link).await?;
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

impl Shared {
    fn new(loaded: Loaded, listener: Option<mpsc::UnboundedSender<Record>>) -> Result<Self> {
        let metrics = Arc::new(Metrics::new()?);
        let Config { limits, links, quarantine, decision_log, .. } = &loaded.config;
        let names = links.iter().flat_map(|config::Link { name, sides: [first, second] }| {
            [[name, &first.zone, &second.zone], [name, &second.zone, &first.zone]]
        });
        let directions = Vec::from_iter(names.enumerate().map(|(index, names)| {
            Arc::new(DirectionMetrics::new(&metrics, index, names.map(String::as_str)))
        }));
        let open_log = |settings| DecisionLog::open(settings, metrics.decision_log_dropped.clone());
        Ok(Self {
            limits: *limits,
            started: DtnTime::now(),
            replays: Arc::new(ReplayMemory::new(limits.replay)),
            quarantine: quarantine.as_ref().map(Quarantine::open).transpose()?.map(Arc::new),
            recent: Recent::default(),
            decision_log: decision_log.as_ref().map(open_log).transpose()?,
            reports: Reports::new(limits),
            slow_turns: Arc::new(Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from))),
            generation: ArcSwap::from_pointee(Generation::new(loaded, None, &metrics, &directions)),
            listener,
            directions,
            metrics,
        })
    }

    /// For log rotation.
    pub fn reopen_decision_log(&self) {
        self.decision_log.iter().for_each(DecisionLog::reopen);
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
