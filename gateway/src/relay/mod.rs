//! Links: pairs of TCPCL sessions, with a checkpoint between the two.
//!
//! [`bind`] opens the listeners, [`Bound::serve`] starts the work, and [`Links::drain`] ends it.

mod accept;
mod admission;
mod budget;
mod dial;
mod disposition;
mod pair;
mod settings;
mod side;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use bpgate_config::{Endpoint, LinkLimits, Listen};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::timeout;

use self::admission::Admission;
use self::budget::Budget;
pub use self::disposition::{Answer, Checkpoint, HUGE, Inspector, Receipt, Ruling, Timing, Verdict};
pub use self::settings::{Link, SideSetup};
use self::side::Zone;

/// After the deadline of a drain, the time left for the last acks and SESS_TERM to be written.
const LAST_WORDS: Duration = Duration::from_millis(500);

/// Binds every listener, and accepts nothing yet.
pub async fn bind(links: Vec<Link>, limits: LinkLimits) -> anyhow::Result<Bound> {
    let budget = Budget::new(limits.memory, 2 * links.len());
    let (mut listening, mut dialling) = (Vec::new(), Vec::new());
    for (index, Link { name, sides: [first, second] }) in links.into_iter().enumerate() {
        let zone = |side, account| Arc::new(Zone::new(name.clone(), side, limits, budget.account(account)));
        let (first, second) = (zone(first, 2 * index), zone(second, 2 * index + 1));
        let (settings, zones) = match (first.config.endpoint.clone(), second.config.endpoint.clone()) {
            (Endpoint::Listen(settings), _) => (settings, [first, second]),
            (_, Endpoint::Listen(settings)) => (settings, [second, first]),
            _ => {
                dialling.push([first, second]);
                continue;
            }
        };
        let listeners = accept::bind(&settings.address)
            .await
            .with_context(|| format!("link {name}: cannot listen on {}", settings.address))?;
        for listener in listeners {
            let address = listener.local_addr()?;
            listening.push(Listening { listener, address, settings: settings.clone(), zones: zones.clone() });
        }
    }
    let status = Status { ready: Arc::default(), budget };
    Ok(Bound { listening, dialling, admission: Admission::new(&limits), status })
}

pub struct Bound {
    listening: Vec<Listening>,
    dialling: Vec<[Arc<Zone>; 2]>,
    admission: Arc<Admission>,
    status: Status,
}

struct Listening {
    listener: TcpListener,
    address: SocketAddr,
    settings: Listen,
    /// The zone that connects, then the zone that is dialled for it.
    zones: [Arc<Zone>; 2],
}

impl Bound {
    /// The link, zone and address of each listener, with the port that was chosen for port 0.
    pub fn addresses(&self) -> impl Iterator<Item = (&str, &str, SocketAddr)> {
        self.listening.iter().map(|Listening { zones: [zone, _], address, .. }| {
            (zone.link.as_str(), zone.config.zone.as_str(), *address)
        })
    }

    pub fn status(&self) -> Status {
        self.status.clone()
    }

    /// Starts accepting and dialling, on the current runtime.
    pub fn serve(self) -> Links {
        let (phase, signal) = watch::channel(Phase::Serving);
        for listening in self.listening {
            tokio::spawn(accept::serve(listening, self.admission.clone(), Signal(signal.clone())));
        }
        for zones in self.dialling {
            tokio::spawn(dial::serve(zones, Signal(signal.clone())));
        }
        self.status.ready.store(true, Ordering::Relaxed);
        Links { phase, status: self.status }
    }
}

/// The running links. Dropping this ends their sessions without waiting for anything.
pub struct Links {
    phase: watch::Sender<Phase>,
    status: Status,
}

impl Links {
    /// Takes no new connections or transfers, lets those in flight finish, and ends every session. Returns whether
    /// that was done within `deadline`. What was not is left unacknowledged.
    pub async fn drain(self, deadline: Duration) -> bool {
        self.status.ready.store(false, Ordering::Relaxed);
        self.phase.send_replace(Phase::Draining);
        if timeout(deadline, self.phase.closed()).await.is_ok() {
            return true;
        }
        self.phase.send_replace(Phase::Stopping);
        let _ = timeout(LAST_WORDS, self.phase.closed()).await;
        false
    }
}

#[derive(Clone)]
pub struct Status {
    ready: Arc<AtomicBool>,
    budget: Arc<Budget>,
}

impl Status {
    /// True from [`Bound::serve`] until [`Links::drain`].
    pub fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Relaxed)
    }

    /// The bytes that count against [`LinkLimits::memory`].
    pub fn memory_in_use(&self) -> usize {
        self.budget.in_use()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Serving,
    Draining,
    Stopping,
}

/// Every task holds one, and a drain is over when the last is dropped.
#[derive(Clone)]
struct Signal(watch::Receiver<Phase>);

impl Signal {
    async fn reached(&self, phase: Phase) {
        // An error means that `Links` was dropped, which is past every phase.
        let _ = self.0.clone().wait_for(|current| *current >= phase).await;
    }

    /// Runs `work`, unless a drain begins first.
    async fn while_serving<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.reached(Phase::Draining) => None,
            output = work => Some(output),
        }
    }
}
