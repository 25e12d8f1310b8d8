//! One bundle's way from a link, through the policy engine, to its ruling.

use std::sync::Arc;
use std::time::Duration;

use bpgate_bundle::{DtnTime, Eid};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::rules::Mode;
use bpgate_policy::{Arrival, Decision, Fault, Outcome, Record};
use bytes::BytesMut;

use super::rate::Pacer;
use super::replay::ReplayCheck;
use super::{Generation, Shared};
use crate::clock;
use crate::relay::{Answer, Checkpoint, HUGE, Inspector, Ruling, Timing, Verdict};
use crate::telemetry::Throttle;
use crate::telemetry::metrics::DirectionMetrics;
use crate::transport::Peer;

/// The bundles that arrive from one side of a link.
pub struct Direction(Arc<Route>);

pub(super) struct Route {
    pub(super) shared: Arc<Shared>,
    pub(super) metrics: Arc<DirectionMetrics>,
    pub(super) rejection_log: Throttle,
    pub(super) trouble_log: Throttle,
    /// The node that the next hop takes us for, unless that is the sender.
    forwarder: Option<Eid>,
}

impl Direction {
    pub fn new(shared: &Arc<Shared>, metrics: Arc<DirectionMetrics>, forwarder: Option<Eid>) -> Self {
        let (rejection_log, trouble_log) = Default::default();
        Self(Arc::new(Route { shared: Arc::clone(shared), metrics, rejection_log, trouble_log, forwarder }))
    }
}

impl Checkpoint for Direction {
    fn open(&self, sender: &Peer) -> Box<dyn Inspector> {
        Box::new(Arc::new(Session { route: Arc::clone(&self.0), peer: sender.clone() }))
    }

    fn headroom(&self) -> u64 {
        self.0.shared.generation.load().headroom
    }
}

pub(super) struct Session {
    pub(super) route: Arc<Route>,
    pub(super) peer: Peer,
}

/// How a decision came about.
pub(super) struct Hearing {
    pub(super) shadow: Option<Box<Record>>,
    pub(super) now: DtnTime,
    pub(super) took: Duration,
    held: Duration,
}

impl Hearing {
    fn new(timing: Timing) -> Self {
        Self { shadow: None, now: timing.now, took: Duration::ZERO, held: timing.held }
    }
}

/// The rate that a bundle has waited for already.
type Paid = Option<Arc<Pacer>>;

impl Inspector for Arc<Session> {
    fn inspect(&mut self, bundle: BytesMut, timing: Timing) -> Answer {
        self.examine(bundle, timing, None)
    }
}

impl Session {
    fn examine(self: &Arc<Self>, mut bundle: BytesMut, timing: Timing, paid: Paid) -> Answer {
        let generation = self.route.shared.generation.load();
        let mut hearing = Hearing::new(timing);
        let arrival = self.arrival(&hearing);
        let mut policies = [&generation.policy].into_iter().chain(&generation.shadow);
        if bundle.len() >= HUGE || policies.any(|policy| policy.is_slow_for(&arrival, &mut bundle)) {
            return Answer::Later(Box::pin(Arc::clone(self).judge_aside(bundle, timing, paid)));
        }
        let began = clock::now();
        // A decision is large, so it is used where it lies.
        match &mut self.judge(&generation, &arrival, bundle, &mut hearing) {
            Ok(decision) => {
                hearing.took = clock::now() - began;
                self.admit(&generation, decision, &hearing, paid)
            }
            Err(fault) => Answer::Now(self.fault(fault)),
        }
    }

    fn arrival(&self, hearing: &Hearing) -> Arrival<'_> {
        let Route { shared, metrics, forwarder, .. } = &*self.route;
        let mut arrival = Arrival::new(&metrics.from, &metrics.to, hearing.now);
        arrival.peer = self.peer.node_id.as_ref();
        arrival.limits = shared.limits.bundle;
        arrival.forwarding = forwarder.as_ref().map(|node| Forwarding { node, held: hearing.held });
        arrival.keep_original = shared.quarantine.is_some();
        arrival
    }

    #[inline]
    fn judge(
        &self,
        generation: &Generation,
        arrival: &Arrival,
        bundle: BytesMut,
        hearing: &mut Hearing,
    ) -> Result<Decision, Fault> {
        hearing.shadow = generation.shadow.as_ref().and_then(|shadow| {
            let mut arrival = *arrival;
            arrival.keep_original = false;
            let decision = shadow.evaluate(&arrival, bundle.clone());
            let trouble =
                |fault: &Fault| self.trouble(format_args!("the shadow rules gave no verdict: {fault}"));
            decision.inspect_err(trouble).ok().map(|decision| Box::new(decision.record))
        });
        generation.policy.evaluate(arrival, bundle)
    }

    async fn judge_aside(self: Arc<Self>, bundle: BytesMut, timing: Timing, paid: Paid) -> Ruling {
        // Huge bundles are few, since memory bounds them, and should not make signatures queue.
        let turns = Arc::clone(&self.route.shared.slow_turns);
        let turn = if bundle.len() < HUGE { turns.acquire_owned().await.ok() } else { None };
        let generation = self.route.shared.generation.load_full();
        let (this, rules) = (Arc::clone(&self), Arc::clone(&generation));
        let judging = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let (mut hearing, began) = (Hearing::new(timing), clock::now());
            let decision = this.judge(&rules, &this.arrival(&hearing), bundle, &mut hearing);
            decision.map(|decision| (decision, Hearing { took: clock::now() - began, ..hearing }))
        });
        match judging.await {
            Ok(Ok((mut decision, hearing))) => {
                settled(self.admit(&generation, &mut decision, &hearing, paid)).await
            }
            Ok(Err(fault)) => self.fault(&fault),
            Err(panic) => self.fault(&panic),
        }
    }

    /// Replay memory, then the rate: a replay must not use up the allowance.
    #[inline]
    fn admit(
        self: &Arc<Self>,
        generation: &Generation,
        decision: &mut Decision,
        hearing: &Hearing,
        paid: Paid,
    ) -> Answer {
        let Route { shared, metrics, .. } = &*self.route;
        let mut claim = None;
        if let Some(id) = &decision.record.replay {
            match shared.replays.claim(&metrics.to, id) {
                ReplayCheck::First(first) => claim = Some(first),
                ReplayCheck::Replay(replay) => {
                    shared.metrics.replays.inc();
                    replay.reject(decision);
                }
                ReplayCheck::InFlight(first) => {
                    return self.again_after(decision, hearing, async move {
                        first.outcome().await;
                        paid
                    });
                }
            }
        }
        let Decision { record, outcome, .. } = &*decision;
        let is_paced = matches!(outcome, Outcome::Forward(_)) && record.mode == Mode::Enforce;
        if let Some(rule) = generation.rule_of(record).filter(|_| is_paced)
            && let Some(pacer) = &rule.pacer
            && !paid.is_some_and(|paid| Arc::ptr_eq(&paid, pacer))
            && !pacer.admits_now(record.size)
        {
            rule.metrics.count_slowed(&shared.metrics);
            let (pacer, size) = (Arc::clone(pacer), record.size);
            return self.again_after(decision, hearing, async move {
                // Copies wait behind the claim, and not each for a turn of its own.
                let _claim = claim;
                pacer.wait_for_turn(size).await;
                Some(pacer)
            });
        }
        self.conclude(generation, decision, hearing, claim)
    }

    /// While a bundle waits, its key may be withdrawn or its lifetime may end, so it is then judged afresh.
    fn again_after(
        self: &Arc<Self>,
        decision: &mut Decision,
        hearing: &Hearing,
        wait: impl Future<Output = Paid> + Send + 'static,
    ) -> Answer {
        let (this, began, held) = (Arc::clone(self), clock::now(), hearing.held);
        let bundle = match decision.take_outcome() {
            Outcome::Forward(cleared) => cleared.into_buffer(),
            Outcome::Reject { received } => received,
        };
        Answer::Later(Box::pin(async move {
            let paid = wait.await;
            let timing = Timing { now: clock::wall(), held: held + (clock::now() - began) };
            settled(this.examine(bundle, timing, paid)).await
        }))
    }

    fn fault(&self, cause: &dyn std::fmt::Display) -> Ruling {
        self.route.metrics.faults.inc();
        self.trouble(format_args!("a bundle from {} is left unacknowledged: {cause}", self.peer));
        Verdict::Fault.into()
    }
}

async fn settled(answer: Answer) -> Ruling {
    match answer {
        Answer::Now(ruling) => ruling,
        Answer::Later(ruling) => ruling.await,
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::task::{Context, Waker};

    use bpgate_bpsec::KeySet;
    use bpgate_bundle::BundleBuilder;
    use bpgate_policy::RuleSet;
    use bpgate_tcpcl::Version;

    use super::*;
    use bpgate_config::Config;
    use bpgate_config::Loaded;

    fn direction(rules: &str) -> Direction {
        let config = "node_id: ipn:2.0\nrules: '-'\n\
                      links: [{name: l, between: [{zone: a, listen: 127.0.0.1:0}, {zone: b, connect: 127.0.0.1:9}]}]";
        let config = Config::parse(Path::new("gateway.yaml"), config.as_bytes()).unwrap();
        let rules = RuleSet::parse("rules.yaml", rules.as_bytes()).unwrap();
        let shared =
            Arc::new(Shared::new(Loaded::with(config, rules, KeySet::default()).unwrap(), None).unwrap());
        Direction::new(&shared, Arc::clone(&shared.directions[0]), None)
    }

    fn offer(direction: &Direction, payload_len: usize) -> Answer {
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
        direction
            .open(&peer)
            .inspect(bundle.as_slice().into(), Timing { now: DtnTime::now(), held: Duration::ZERO })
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
            assert!(matches!(small, Answer::Now(Ruling { verdict: Verdict::Forward(..), .. })));
            assert!(!huge.is_finished());
            drop(release);
            assert!(matches!(huge.await.unwrap().verdict, Verdict::Forward(..)));
        });
    }

    #[test]
    fn a_huge_bundle_is_rejected_only_once_its_memory_is_free() {
        let runtime = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
        runtime.block_on(async {
            let mut ruling = std::pin::pin!(settled(offer(&direction("default: reject"), HUGE)));
            let mut is_pending =
                || ruling.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending();
            let (step, steps) = std::sync::mpsc::sync_channel::<()>(0);
            let steps = Arc::new(std::sync::Mutex::new(steps));
            let occupy = |count| {
                let steps = Arc::clone(&steps);
                tokio::task::spawn_blocking(move || steps.lock().unwrap().iter().take(count).count())
            };

            // The one other thread judges the bundle between these two, and is then kept from freeing it.
            occupy(1);
            assert!(is_pending());
            occupy(2);
            (0..2).for_each(|_| step.send(()).unwrap());
            let waited = is_pending();
            step.send(()).unwrap();
            assert!(waited);
            assert!(matches!(ruling.await.verdict, Verdict::Reject));
        });
    }
}
