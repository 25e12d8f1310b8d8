//! Links on loopback sockets, between scripted peers, with a checkpoint that a bundle's payload steers.

mod batching;
mod flow;
mod limits;
#[cfg(target_os = "linux")]
mod nagle;
mod node;
mod pairing;
mod tls;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bpgate_bpsec::KeySet;
use bpgate_bundle::{BundleBuilder, CrcType, DtnTime, Eid};
use bpgate_config::{DEFAULT_KEEPALIVE, OnReject};
use bpgate_policy::{Arrival, Cleared, Outcome, Policy, RuleSet};
use bpgate_tcpcl::Version;
use bytes::BytesMut;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::node::{Node, Profile};
use super::*;
use crate::telemetry::{Event, Observer};
use crate::transport::Peer;

const PATIENCE: Duration = Duration::from_secs(60);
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
    timeout(PATIENCE, polling).await.expect("the condition never held");
}

type Hook = Box<dyn FnMut(&[u8]) + Send>;

/// The checkpoint and the observer of both sides.
#[derive(Clone)]
struct Probe {
    policy: Arc<Policy>,
    /// A bundle whose payload is "later" waits for a permit.
    gate: Arc<Semaphore>,
    /// Is shown each bundle before it is judged.
    before: Arc<Mutex<Option<Hook>>>,
    delivered: Arc<AtomicUsize>,
    events: Arc<Mutex<Vec<String>>>,
}

impl Probe {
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

    fn side(&self, zone: &str, endpoint: Endpoint) -> SideSetup {
        let config = bpgate_config::Side {
            zone: zone.into(),
            endpoint,
            version: None,
            announce: None,
            on_reject: OnReject::Discard,
            tls: None,
            keepalive: DEFAULT_KEEPALIVE,
        };
        SideSetup { config, tls: None, checkpoint: Arc::new(self.clone()), observer: Arc::new(self.clone()) }
    }

    fn clear(&self, bytes: &[u8]) -> Cleared {
        match self.policy.evaluate(&Arrival::new("a", "b", DtnTime(1)), bytes.into()).unwrap().outcome {
            Outcome::Forward(cleared) => cleared,
            Outcome::Reject { .. } => panic!("the bundle was mangled"),
        }
    }

    fn forward(&self, bytes: &[u8]) -> Ruling {
        Verdict::Forward(self.clear(bytes), Some(Box::new(self.clone()))).into()
    }

    fn count(&self, text: &str) -> usize {
        self.events.lock().unwrap().iter().filter(|event| event.contains(text)).count()
    }

    async fn saw(&self, text: &str) {
        until(|| self.count(text) > 0).await;
    }
}

impl Checkpoint for Probe {
    fn open(&self, _: &Peer) -> Box<dyn Inspector> {
        Box::new(self.clone())
    }

    fn headroom(&self) -> u64 {
        HEADROOM
    }
}

impl Inspector for Probe {
    fn inspect(&mut self, bytes: BytesMut, _: Timing) -> Answer {
        self.before.lock().unwrap().iter_mut().for_each(|hook| hook(&bytes));
        let is = |word: &str| bytes == bundle(word);
        if is("later") {
            let this = self.clone();
            return Answer::Later(Box::pin(async move {
                this.gate.acquire().await.unwrap().forget();
                this.forward(&bytes)
            }));
        }
        assert!(!is("panic"), "as the bundle asked");
        Answer::Now(match () {
            () if is("reject") => Verdict::Reject.into(),
            () if is("fault") => Verdict::Fault.into(),
            () if is("grow") => self.forward(&large_bundle(5000)),
            () if is("report") => {
                Ruling { verdict: Verdict::Reject, report: Some(Box::new(self.clear(&bundle("status")))) }
            }
            () => self.forward(&bytes),
        })
    }
}

impl Receipt for Probe {
    fn delivered(self: Box<Self>) {
        self.delivered.fetch_add(1, Ordering::Relaxed);
    }
}

impl Observer for Probe {
    fn observe(&self, event: &Event<'_>) {
        eprintln!("{event}");
        self.events.lock().unwrap().push(event.to_string());
    }
}

/// A link whose first side listens, and whose second dials `next_hop`.
struct Rig {
    address: SocketAddr,
    next_hop: TcpListener,
    probe: Probe,
    status: Status,
    links: Links,
}

impl Rig {
    async fn start() -> Self {
        Self::with(LinkLimits::default(), |_| {}).await
    }

    async fn with(limits: LinkLimits, adjust: impl FnOnce(&mut [SideSetup; 2])) -> Self {
        let (next_hop, probe) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Probe::new());
        let listen = Listen { address: "127.0.0.1:0".into(), allow: None, proxy_protocol: false };
        let mut sides = [probe.side("a", Endpoint::Listen(listen)), probe.side("b", connect_to(&next_hop))];
        adjust(&mut sides);
        let bound = bind(vec![Link { name: "test".into(), sides }], limits).await.unwrap();
        let address = bound.addresses().next().map_or(([127, 0, 0, 1], 0).into(), |(_, _, address)| address);
        Self { address, next_hop, probe, status: bound.status(), links: bound.serve() }
    }

    async fn pair(&self) -> (Node, Node) {
        self.pair_of(Profile::v4("ipn:1.0"), Profile::v4("ipn:3.0")).await
    }

    async fn pair_of(&self, sender: Profile, next_hop: Profile) -> (Node, Node) {
        tokio::join!(Node::connect(self.address, sender), Node::accept(&self.next_hop, next_hop))
    }
}

fn connect_to(listener: &TcpListener) -> Endpoint {
    Endpoint::Connect(vec![listener.local_addr().unwrap().to_string()])
}

fn listener_of(side: &mut SideSetup) -> &mut Listen {
    let Endpoint::Listen(listen) = &mut side.config.endpoint else { panic!("the side does not listen") };
    listen
}
