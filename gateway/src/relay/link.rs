//! One link's life: it is bound, started and drained, apart from every other.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bpgate_config::{Endpoint, LinkLimits};
use tokio::sync::watch;
use tokio::time::timeout;

use super::accept::{self, Incoming};
use super::admission::Admission;
use super::budget::Budget;
use super::dial;
use super::drain::{DrainSignal, Phase};
use super::side::{Side, SideSetup};
use crate::transport::{Listener, Network};

/// After the deadline of a drain, the time left for the last acks and SESS_TERM to be written.
const LAST_WRITE: Duration = Duration::from_millis(500);

/// What all links share.
pub struct Resources {
    pub(super) limits: LinkLimits,
    pub(super) network: Network,
    pub(super) budget: Arc<Budget>,
    admission: Arc<Admission>,
}

impl Resources {
    pub fn new(limits: LinkLimits, network: Network) -> Self {
        Self { limits, network, budget: Budget::new(limits.memory), admission: Admission::new(&limits) }
    }

    /// The bytes that count against [`LinkLimits::memory`].
    pub fn memory_in_use(&self) -> usize {
        self.budget.in_use()
    }
}

/// A link that holds its ports, and accepts nothing yet.
pub struct BoundLink {
    name: String,
    pairing: Pairing,
}

/// How the link comes by its pairs of sessions.
enum Pairing {
    Accept(Incoming, Vec<(Listener, SocketAddr)>),
    DialBoth([Arc<Side>; 2]),
}

impl BoundLink {
    /// Fails if its address cannot be listened on.
    pub async fn bind(name: &str, sides: [SideSetup; 2], resources: &Resources) -> anyhow::Result<Self> {
        let [first, second] = sides.map(|setup| Arc::new(Side::new(name, setup, resources)));
        let (settings, sides) = match (first.config.endpoint.clone(), second.config.endpoint.clone()) {
            (Endpoint::Listen(settings), _) => (settings, [first, second]),
            (_, Endpoint::Listen(settings)) => (settings, [second, first]),
            _ => return Ok(Self { name: name.into(), pairing: Pairing::DialBoth([first, second]) }),
        };
        let bound = resources.network.listen(&settings.address).await;
        let mut listeners = Vec::new();
        for listener in
            bound.with_context(|| format!("link {name}: cannot listen on {}", settings.address))?
        {
            let address = listener.local_addr()?;
            listeners.push((listener, address));
        }
        let incoming = Incoming { settings, sides, admission: Arc::clone(&resources.admission) };
        Ok(Self { name: name.into(), pairing: Pairing::Accept(incoming, listeners) })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The zone and address of each listener, with the port that was chosen for port 0.
    pub fn addresses(&self) -> Vec<(&str, SocketAddr)> {
        let Pairing::Accept(Incoming { sides: [side, _], .. }, listeners) = &self.pairing else {
            return Vec::new();
        };
        listeners.iter().map(|(_, address)| (side.config.zone.as_str(), *address)).collect()
    }

    /// Starts accepting and dialling, on the current runtime.
    pub fn start(self) -> RunningLink {
        let phase = watch::Sender::new(Phase::Serving);
        match self.pairing {
            Pairing::Accept(incoming, listeners) => {
                let incoming = Arc::new(incoming);
                for (listener, _) in listeners {
                    tokio::spawn(accept::serve(
                        listener,
                        Arc::clone(&incoming),
                        DrainSignal(phase.subscribe()),
                    ));
                }
            }
            Pairing::DialBoth(sides) => {
                drop(tokio::spawn(dial::serve(sides, DrainSignal(phase.subscribe()))))
            }
        }
        RunningLink { phase }
    }
}

/// Dropping this ends the link's sessions without waiting for anything.
pub struct RunningLink {
    phase: watch::Sender<Phase>,
}

impl RunningLink {
    /// From this call on, the link takes no new connections. The future lets the transfers in flight finish
    /// and ends every session. It says whether that was done within `deadline`; what was not is left unacknowledged.
    pub fn drain(self, deadline: Duration) -> impl Future<Output = bool> + use<> {
        self.phase.send_replace(Phase::Draining(deadline));
        async move {
            if timeout(deadline, self.phase.closed()).await.is_ok() {
                return true;
            }
            self.phase.send_replace(Phase::Stopping);
            let _ = timeout(LAST_WRITE, self.phase.closed()).await;
            false
        }
    }
}
