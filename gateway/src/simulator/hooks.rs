//! What the relay promises a filter that keeps its claims in a store, which may be slow or down.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use bpgate_bpsec::KeySet;
use bpgate_config::Config;
use bpgate_policy::{Arrival, Outcome, Policy, RuleSet};
use bytes::BytesMut;
use tokio::sync::Semaphore;
use tokio::time::sleep;

use super::session::number_of;
use super::*;
use crate::relay::{
    BoundLink, BundleFilter, Confirmation, Disposition, FilterFactory, Receipt, Resources, RunningLink,
    SideSetup, Timing,
};
use crate::telemetry::Observer;
use crate::transport::Peer;

/// Each verdict and each ack takes a permit.
struct Store {
    verdicts: Semaphore,
    acks: Semaphore,
    is_void: AtomicBool,
    foreseen: Mutex<Vec<u64>>,
}

struct Filter(Arc<Store>);

impl FilterFactory for Store {
    fn for_session(self: Arc<Self>, _: &Peer) -> Box<dyn BundleFilter> {
        Box::new(Filter(self))
    }

    fn headroom(&self) -> u64 {
        0
    }
}

impl Observer for Store {
    fn observe(&self, _: &crate::telemetry::Event<'_>) {}
}

impl BundleFilter for Filter {
    fn evaluate(&mut self, bundle: BytesMut, timing: Timing) -> Disposition {
        let store = Arc::clone(&self.0);
        Disposition::Deferred(Box::pin(async move {
            store.verdicts.acquire().await.unwrap().forget();
            store.is_void.store(false, Relaxed);
            let rules = RuleSet::parse("rules.yaml", b"default: forward").unwrap();
            let policy = Policy::new(rules, &KeySet::default(), Eid::ipn(2, 0)).unwrap();
            let decision = policy.evaluate(&Arrival::new("a", "b", timing.now), bundle).unwrap();
            let Outcome::Forward(bundle) = decision.outcome else { panic!("the bundle was mangled") };
            Disposition::Forward { bundle, receipt: Some(Box::new(Self(store))), report: None }
        }))
    }

    fn look_ahead(&mut self, bundle: &[u8], _: Timing) {
        self.0.foreseen.lock().unwrap().push(number_of(bundle));
    }
}

impl Receipt for Filter {
    fn delivered(self: Box<Self>) -> Option<Confirmation> {
        Some(Box::pin(async move { self.0.acks.acquire().await.unwrap().forget() }))
    }

    fn is_void(&self) -> bool {
        self.0.is_void.load(Relaxed)
    }
}

async fn start(
    simulation: &Simulation,
    verdicts: usize,
    acks: usize,
) -> (Arc<Store>, RunningLink, [Node; 2]) {
    let (verdicts, acks) = (Semaphore::new(verdicts), Semaphore::new(acks));
    let store = Arc::new(Store { verdicts, acks, is_void: false.into(), foreseen: Mutex::default() });
    let path = simulation.folder.path().join("gateway.yaml");
    let mut config = Config::parse(&path, &std::fs::read(&path).unwrap()).unwrap();
    let setup = |config| SideSetup { config, tls: None, filter: store.clone(), observer: store.clone() };
    let resources = Resources::new(config.limits.link, simulation.network());
    let link =
        BoundLink::bind("border", config.links.remove(0).sides.map(setup), &resources).await.unwrap().start();
    let mission = simulation.listening_node("ipn:3.0", MISSION, Habits::default());
    (store, link, [simulation.dialling_node("ipn:1.0", PARTNER, Habits::default()), mission])
}

#[tokio::test(start_paused = true)]
async fn acks_wait_in_order_for_their_confirmations_for_any_time_and_so_does_a_drain() {
    let simulation = Simulation::new();
    let (store, link, [partner, mission]) = start(&simulation, 100, 1).await;
    (0..4).for_each(|_| partner.send(simulation.bundle(100).build()));
    sleep(HOUR).await;
    assert_eq!((mission.received().len(), partner.acknowledged()), (4, vec![0]));
    let drain = tokio::spawn(link.drain(20 * SECOND));
    sleep(15 * SECOND).await;
    store.acks.add_permits(2);
    assert!(!drain.await.unwrap());
    assert_eq!((partner.acknowledged(), partner.count(Event::SessionUp)), (vec![0, 1, 2], 1));
}

#[tokio::test(start_paused = true)]
async fn verdicts_may_take_an_hour_in_both_directions_and_what_queues_behind_them_is_shown_once() {
    let simulation = Simulation::new();
    let (store, _link, nodes) = start(&simulation, 0, 100).await;
    for node in &nodes {
        (0..8).for_each(|_| node.send(simulation.bundle(3 << 20).build()));
        sleep(SECOND).await;
    }
    sleep(HOUR).await;
    assert_eq!(store.foreseen.lock().unwrap().first(), Some(&1));
    store.verdicts.add_permits(100);
    sleep(MINUTE).await;
    assert_eq!(nodes.map(|node| (node.acknowledged().len(), node.count(Event::SessionUp))), [(8, 1); 2]);
    let foreseen = store.foreseen.lock().unwrap().clone();
    for own in [1..8, 9..16] {
        assert!(
            foreseen.iter().filter(|number| own.contains(*number)).is_sorted_by(|a, b| a < b),
            "{foreseen:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn no_more_is_written_of_a_bundle_whose_receipt_is_void() {
    for (keys, length, sessions) in [("", 100_000, 2), ("", 10_000, 2), ("reconnect: 1h", 100_000, 1)] {
        let simulation = Simulation::new();
        simulation.configure("", keys, "");
        simulation.line(MISSION).set(Properties {
            bits_per_second: 8000,
            delay: Duration::ZERO,
            buffer: 1000,
        });
        let (store, _link, [partner, mission]) = start(&simulation, 1, 100).await;
        partner.send(simulation.bundle(length).build());
        sleep(3 * SECOND).await;
        store.is_void.store(true, Relaxed);
        sleep(10 * MINUTE).await;
        assert!(mission.received().is_empty() && partner.acknowledged().is_empty());
        store.verdicts.add_permits(1);
        sleep(10 * MINUTE).await;
        assert_eq!((mission.received(), partner.acknowledged()), (vec![0], vec![0]));
        assert_eq!(partner.count(Event::SessionUp), sessions);
    }
}
