//! One bundle's way from a link, through the policy engine, to its ruling.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bpgate_bundle::{DtnTime, Eid};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::rules::Mode;
use bpgate_policy::{Arrival, Decision, Fault, Outcome, Record};
use bytes::BytesMut;

use super::rate::Pacer;
use super::replay::Sighting;
use super::throttle::Throttle;
use super::{Generation, Shared};
use crate::link::{Answer, Checkpoint, Inspector, Peer, Ruling, Timing, Verdict};
use crate::metrics::DirectionMetrics;

/// Cryptography over this many bytes takes milliseconds, which other sessions should not wait for.
const HUGE: usize = 4 << 20;

/// The bundles that arrive from one side of a link.
pub(super) struct Direction(Arc<Route>);

pub(super) struct Route {
    pub(super) shared: Arc<Shared>,
    pub(super) metrics: Arc<DirectionMetrics>,
    pub(super) rejection_log: Throttle,
    pub(super) trouble_log: Throttle,
    /// The node that the next hop takes us for, unless that is the sender.
    forwarder: Option<Eid>,
}

impl Direction {
    pub(super) fn new(shared: &Arc<Shared>, metrics: Arc<DirectionMetrics>, forwarder: Option<Eid>) -> Self {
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

/// A decision, before replay memory, rate and quarantine have had their say.
pub(super) struct Judged {
    pub(super) decision: Decision,
    pub(super) shadow: Option<Box<Record>>,
    pub(super) now: DtnTime,
    pub(super) took: Duration,
    held: Duration,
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
        let arrival = self.arrival(timing);
        let mut policies = [&generation.policy].into_iter().chain(&generation.shadow);
        if bundle.len() >= HUGE || policies.any(|policy| policy.is_slow_for(&arrival, &mut bundle)) {
            return Answer::Later(Box::pin(Arc::clone(self).judge_aside(bundle, timing, paid)));
        }
        match self.judge(&generation, &arrival, bundle) {
            Ok(judged) => self.admit(&generation, judged, paid),
            Err(fault) => Answer::Now(self.fault(&fault)),
        }
    }

    fn arrival(&self, timing: Timing) -> Arrival<'_> {
        let Route { shared, metrics, forwarder, .. } = &*self.route;
        let mut arrival = Arrival::new(&metrics.from, &metrics.to, timing.now.into());
        arrival.peer = self.peer.node_id.as_ref();
        arrival.limits = shared.limits.bundle;
        arrival.forwarding = forwarder.as_ref().map(|node| Forwarding { node, held: timing.held });
        arrival.keep_original = shared.quarantine.is_some();
        arrival
    }

    #[inline(always)]
    fn judge(&self, generation: &Generation, arrival: &Arrival, bundle: BytesMut) -> Result<Judged, Fault> {
        let began = Instant::now();
        let shadow = generation.shadow.as_ref().and_then(|shadow| {
            let mut arrival = *arrival;
            arrival.keep_original = false;
            let decision = shadow.evaluate(&arrival, bundle.clone());
            let trouble =
                |fault: &Fault| self.trouble(format_args!("the shadow rules gave no verdict: {fault}"));
            decision.inspect_err(trouble).ok().map(|decision| Box::new(decision.record))
        });
        let decision = generation.policy.evaluate(arrival, bundle)?;
        Ok(Judged {
            decision,
            shadow,
            now: arrival.now,
            took: began.elapsed(),
            held: arrival.forwarding.map_or(Duration::ZERO, |forwarding| forwarding.held),
        })
    }

    async fn judge_aside(self: Arc<Self>, bundle: BytesMut, timing: Timing, paid: Paid) -> Ruling {
        // Huge bundles are few, since memory bounds them, and should not make signatures queue.
        let turns = Arc::clone(&self.route.shared.slow_turns);
        let turn = if bundle.len() < HUGE { turns.acquire_owned().await.ok() } else { None };
        let generation = self.route.shared.generation.load_full();
        let (this, rules) = (Arc::clone(&self), Arc::clone(&generation));
        let judging = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            this.judge(&rules, &this.arrival(timing), bundle)
        });
        match judging.await {
            Ok(Ok(judged)) => settled(self.admit(&generation, judged, paid)).await,
            Ok(Err(fault)) => self.fault(&fault),
            Err(panic) => self.fault(&panic),
        }
    }

    /// Replay memory, then the rate: a replay must not use up the allowance.
    #[inline(always)]
    fn admit(self: &Arc<Self>, generation: &Generation, mut judged: Judged, paid: Paid) -> Answer {
        let Route { shared, metrics, .. } = &*self.route;
        let mut claim = None;
        if let Some(id) = &judged.decision.record.replay {
            match shared.replays.claim(&metrics.to, id) {
                Sighting::First(first) => claim = Some(first),
                Sighting::Seen => judged = self.replayed(judged),
                Sighting::TooOld => {
                    let cause =
                        "replay: this bundle is older than what the full replay memory holds of its source";
                    judged = self.replayed(judged);
                    judged.decision.record.detail = Some(cause.into());
                }
                Sighting::InFlight(first) => {
                    return self.again_after(judged, async move {
                        first.outcome().await;
                        paid
                    });
                }
            }
        }
        let Decision { record, outcome, .. } = &judged.decision;
        let is_paced = matches!(outcome, Outcome::Forward(_)) && record.mode == Mode::Enforce;
        if let Some(rule) = generation.rule_of(record).filter(|_| is_paced)
            && let Some(pacer) = &rule.pacer
            && !paid.is_some_and(|paid| Arc::ptr_eq(&paid, pacer))
            && !pacer.admits_now(record.size)
        {
            rule.metrics.count_slowed(&shared.metrics);
            let (pacer, size) = (Arc::clone(pacer), record.size);
            return self.again_after(judged, async move {
                // Copies wait behind the claim, and not each for a turn of its own.
                let _claim = claim;
                pacer.wait_for_turn(size).await;
                Some(pacer)
            });
        }
        self.conclude(generation, judged, claim)
    }

    fn replayed(&self, judged: Judged) -> Judged {
        self.route.shared.metrics.replays.inc();
        Judged { decision: judged.decision.into_replayed(), ..judged }
    }

    /// While a bundle waits, its key may be withdrawn or its lifetime may end, so it is then judged afresh.
    fn again_after(
        self: &Arc<Self>,
        judged: Judged,
        wait: impl Future<Output = Paid> + Send + 'static,
    ) -> Answer {
        let (this, began, held) = (Arc::clone(self), Instant::now(), judged.held);
        let bundle = match judged.decision.outcome {
            Outcome::Forward(cleared) => cleared.into_buffer(),
            Outcome::Reject { received } => received,
        };
        Answer::Later(Box::pin(async move {
            let paid = wait.await;
            let timing = Timing { now: SystemTime::now(), held: held + began.elapsed() };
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
