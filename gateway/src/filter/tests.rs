//! Slow work leaves the thread that serves sessions.

use std::path::Path;
use std::task::{Context, Waker};
use std::time::Duration;

use bpgate_bpsec::KeySet;
use bpgate_bundle::{BundleBuilder, Eid};
use bpgate_policy::RuleSet;
use bpgate_tcpcl::Version;

use super::*;
use crate::relay::{Disposition, FilterFactory, HUGE, Timing};
use crate::transport::Peer;

fn direction(rules: &str) -> Arc<DirectionFilter> {
    let config = "node_id: ipn:2.0\nrules: '-'\n\
                      links: [{name: l, between: [{zone: a, listen: 127.0.0.1:0}, {zone: b, connect: 127.0.0.1:9}]}]";
    let config = Config::parse(Path::new("gateway.yaml"), config.as_bytes()).unwrap();
    let rules = RuleSet::parse("rules.yaml", rules.as_bytes()).unwrap();
    let shared =
        Arc::new(Shared::new(Loaded::with(config, rules, KeySet::default()).unwrap(), None).unwrap());
    Arc::new(DirectionFilter::new(&shared, shared.direction(["l", "a", "b"]), None))
}

fn offer(direction: &Arc<DirectionFilter>, payload_len: usize) -> Disposition {
    let address = ([127, 0, 0, 1], 9).into();
    let peer = Peer {
        announced: String::new(),
        node_id: None,
        address,
        version: Version::V4,
        tls: false,
        proven: false,
    };
    let bundle = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(3, 1)).payload(vec![0; payload_len]).build();
    Arc::clone(direction)
        .for_session(&peer)
        .evaluate(bundle.as_slice().into(), Timing { now: DtnTime::now(), held: Duration::ZERO })
}

async fn settled(mut disposition: Disposition) -> Disposition {
    while let Disposition::Deferred(later) = disposition {
        disposition = later.await;
    }
    disposition
}

#[test]
fn a_small_bundle_passes_while_a_huge_one_waits_for_another_thread() {
    let runtime = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    runtime.block_on(async {
        let (release, released) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || released.recv());
        let direction = direction("default: forward");
        let huge = tokio::spawn(settled(offer(&direction, HUGE)));
        tokio::task::yield_now().await;

        let small = offer(&direction, HUGE - 100);
        assert!(matches!(small, Disposition::Forward { .. }));
        assert!(!huge.is_finished());
        drop(release);
        assert!(matches!(huge.await.unwrap(), Disposition::Forward { .. }));
    });
}

#[test]
fn a_huge_bundle_is_rejected_only_once_its_memory_is_free() {
    let runtime = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    runtime.block_on(async {
        let mut disposition = std::pin::pin!(settled(offer(&direction("default: reject"), HUGE)));
        let mut is_pending =
            || disposition.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending();
        let (step, steps) = std::sync::mpsc::sync_channel::<()>(0);
        let steps = Arc::new(std::sync::Mutex::new(steps));
        let occupy = |count| {
            let steps = Arc::clone(&steps);
            tokio::task::spawn_blocking(move || steps.lock().unwrap().iter().take(count).count())
        };

        // The one other thread evaluates the bundle between these two, and is then kept from freeing it.
        occupy(1);
        assert!(is_pending());
        occupy(2);
        (0..2).for_each(|_| step.send(()).unwrap());
        let waited = is_pending();
        step.send(()).unwrap();
        assert!(waited);
        assert!(matches!(disposition.await, Disposition::Reject { .. }));
    });
}

#[test]
fn a_retired_direction_judges_nothing() {
    let direction = direction("default: forward");
    direction.retire();
    assert!(matches!(offer(&direction, 10), Disposition::Retired));
    assert_eq!((direction.metrics.totals(), direction.metrics.faults.get()), ([0, 0], 0));
}
