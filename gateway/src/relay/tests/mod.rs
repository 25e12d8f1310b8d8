//! Links on loopback sockets, between scripted peers, with a filter that a bundle's payload steers.

mod batching;
mod budget;
mod flow;
mod limits;
#[cfg(target_os = "linux")]
mod nagle;
mod pairing;
mod peer;
mod tls;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bpgate_bpsec::KeySet;
use bpgate_bundle::{BundleBuilder, CrcType, DtnTime, Eid};
use bpgate_config::{DEFAULT_KEEPALIVE, DEFAULT_REDIAL, Endpoint, LinkLimits, Listen, OnReject};
use bpgate_policy::{Arrival, Cleared, Outcome, Policy, RuleSet};
use bpgate_tcpcl::Version;
use bytes::BytesMut;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use self::peer::{Profile, ScriptedPeer};
use super::*;
use crate::telemetry::{Event, Observer};
use crate::transport::{Network, Peer};

const TIMEOUT: Duration = Duration::from_secs(60);
const HEADROOM: u64 = 100;

fn bundle(payload: impl Into<Vec<u8>>) -> Vec<u8> {
    let builder = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(3, 1)).created(DtnTime(1), 0);
    builder.crc(CrcType::Crc32, CrcType::None).payload(payload).build()
}

/// A bundle in which no stretch of bytes could stand for another.
fn large_bundle(length: usize) -> Vec<u8> {
    let mut payload = (0..=250).collect::<Vec<u8>>().repeat(length / 251 + 1);
    payload.truncate(length);
    bundle(payload)
}

async fn until(condition: impl Fn() -> bool) {
    let polling = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(TIMEOUT, polling).await.expect("the condition never held");
}

type Hook = Box<dyn FnMut(&[u8]) + Send>;

/// The filter and the observer of both sides.
#[derive(Clone)]
struct TestFilter {
    policy: Arc<Policy>,
    /// A bundle whose payload is "later" waits for a permit.
    gate: Arc<Semaphore>,
    /// Is shown each bundle before it is evaluated.
    before: Arc<Mutex<Option<Hook>>>,
    delivered: Arc<AtomicUsize>,
    events: Arc<Mutex<Vec<String>>>,
}

impl TestFilter {
    fn new() -> Self {
        let rules = RuleSet::parse("rules.yaml", b"version: 1\ndefault: forward\n").unwrap();
        let policy = Arc::new(Policy::new(rules, &KeySet::default(), Eid::ipn(2, 0)).unwrap());
        Self {
            policy,
            gate: Arc::new(Semaphore::new(0)),
            before: Arc::default(),
            delivered: Arc::default(),
            events: Arc::default(),
        }
    }

    fn side(&self, side: &str, endpoint: Endpoint) -> SideSetup {
        let config = bpgate_config::Side {
            zone: side.into(),
            endpoint,
            version: None,
            announce: None,
            on_reject: OnReject::Discard,
            tls: None,
            keepalive: DEFAULT_KEEPALIVE,
            stack: None,
            stall: None,
            handshake: None,
            redial: DEFAULT_REDIAL,
            reconnect: None,
            on_oversize: Default::default(),
        };
        SideSetup { config, tls: None, filter: Arc::new(self.clone()), observer: Arc::new(self.clone()) }
    }

    fn clear(&self, bytes: &[u8]) -> Cleared {
        match self.policy.evaluate(&Arrival::new("a", "b", DtnTime(1)), bytes.into()).unwrap().outcome {
            Outcome::Forward(cleared) => cleared,
            Outcome::Reject { .. } => panic!("the bundle was mangled"),
        }
    }

    fn forward(&self, bytes: &[u8]) -> Disposition {
        Disposition::Forward {
            bundle: self.clear(bytes),
            receipt: Some(Box::new(self.clone())),
            report: None,
        }
    }

    fn count(&self, text: &str) -> usize {
        self.events.lock().unwrap().iter().filter(|event| event.contains(text)).count()
    }

    async fn saw(&self, text: &str) {
        until(|| self.count(text) > 0).await;
    }
}

impl FilterFactory for TestFilter {
    fn for_session(self: Arc<Self>, _: &Peer) -> Box<dyn BundleFilter> {
        Box::new(Self::clone(&self))
    }

    fn headroom(&self) -> u64 {
        HEADROOM
    }
}

impl BundleFilter for TestFilter {
    fn evaluate(&mut self, bytes: BytesMut, _: Timing) -> Disposition {
        self.before.lock().unwrap().iter_mut().for_each(|hook| hook(&bytes));
        let is = |word: &str| bytes == bundle(word);
        if is("later") {
            let this = self.clone();
            return Disposition::Deferred(Box::pin(async move {
                this.gate.acquire().await.unwrap().forget();
                this.forward(&bytes)
            }));
        }
        assert!(!is("panic"), "as the bundle asked");
        match () {
            () if is("reject") => Disposition::Reject { report: None },
            () if is("fault") => Disposition::Fault,
            () if is("grow") => self.forward(&large_bundle(5000)),
            () if is("report") => {
                Disposition::Reject { report: Some(Box::new(self.clear(&bundle("status")))) }
            }
            () => self.forward(&bytes),
        }
    }
}

impl Receipt for TestFilter {
    fn delivered(self: Box<Self>) -> Option<Confirmation> {
        self.delivered.fetch_add(1, Ordering::Relaxed);
        None
    }
}

impl Observer for TestFilter {
    fn observe(&self, event: &Event<'_>) {
        eprintln!("{event}");
        self.events.lock().unwrap().push(event.to_string());
    }
}

/// A link whose first side listens, and whose second dials `next_hop`.
struct TestLink {
    address: SocketAddr,
    next_hop: TcpListener,
    filter: TestFilter,
    resources: Resources,
    running: link::RunningLink,
}

impl TestLink {
    async fn start() -> Self {
        Self::with(LinkLimits::default(), |_| {}).await
    }

    async fn with(limits: LinkLimits, adjust: impl FnOnce(&mut [SideSetup; 2])) -> Self {
        let (next_hop, filter) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), TestFilter::new());
        let listen = Listen { address: "127.0.0.1:0".into(), allow: None, proxy_protocol: false };
        let mut sides = [filter.side("a", Endpoint::Listen(listen)), filter.side("b", connect_to(&next_hop))];
        adjust(&mut sides);
        let resources = Resources::new(limits, Network::Tcp);
        let bound = BoundLink::bind("test", sides, &resources).await.unwrap();
        let address = bound.addresses().first().map_or(([127, 0, 0, 1], 0).into(), |(_, address)| *address);
        Self { address, next_hop, filter, resources, running: bound.start() }
    }

    async fn pair(&self) -> (ScriptedPeer, ScriptedPeer) {
        self.pair_of(Profile::v4("ipn:1.0"), Profile::v4("ipn:3.0")).await
    }

    async fn pair_of(&self, sender: Profile, next_hop: Profile) -> (ScriptedPeer, ScriptedPeer) {
        tokio::join!(
            ScriptedPeer::connect(self.address, sender),
            ScriptedPeer::accept(&self.next_hop, next_hop)
        )
    }
}

fn connect_to(listener: &TcpListener) -> Endpoint {
    Endpoint::Connect(vec![listener.local_addr().unwrap().to_string()])
}

fn listener_of(side: &mut SideSetup) -> &mut Listen {
    let Endpoint::Listen(listen) = &mut side.config.endpoint else { panic!("the side does not listen") };
    listen
}
