//! One bundle's way from a session, through the policy engine, the replay memory and the rate, to a final decision.

use std::sync::Arc;
use std::time::Duration;

use bpgate_policy::engine::Forwarding;
use bpgate_policy::rules::Mode;
use bpgate_policy::{Arrival, Decision, Fault, Outcome, Record};
use bytes::BytesMut;

use super::rate::Pacer;
use super::replay::ReplayCheck;
use super::{DirectionFilter, Generation};
use crate::clock;
use crate::relay::{BundleFilter, Disposition, HUGE, Timing};
use crate::transport::Peer;

/// Evaluates the bundles of one session.
pub(super) struct SessionFilter {
    pub(super) direction: Arc<DirectionFilter>,
    pub(super) peer: Peer,
}

/// What is known of an evaluation besides its decision.
pub(super) struct Evaluation {
    pub(super) timing: Timing,
    pub(super) took: Duration,
    /// What the shadow rules decided.
    pub(super) shadow: Option<Box<Record>>,
}

impl Evaluation {
    fn new(timing: Timing) -> Self {
        Self { timing, took: Duration::ZERO, shadow: None }
    }
}

/// The rate that a bundle has waited for already.
type Paid = Option<Arc<Pacer>>;

impl BundleFilter for Arc<SessionFilter> {
    fn evaluate(&mut self, bundle: BytesMut, timing: Timing) -> Disposition {
        self.evaluate_paid(bundle, timing, None)
    }

    fn count_delivery(&self) {
        self.direction.metrics.delivered.inc();
    }
}

impl SessionFilter {
    fn evaluate_paid(self: &Arc<Self>, mut bundle: BytesMut, timing: Timing, paid: Paid) -> Disposition {
        let generation = self.direction.shared.generation.load();
        if self.direction.is_retired() {
            return Disposition::Retired;
        }
        let arrival = self.arrival(timing);
        let mut policies = [&generation.policy].into_iter().chain(&generation.shadow);
        if bundle.len() >= HUGE || policies.any(|policy| policy.is_slow_for(&arrival, &mut bundle)) {
            return Disposition::Deferred(Box::pin(
                Arc::clone(self).evaluate_off_thread(bundle, timing, paid),
            ));
        }
        let (mut evaluation, began) = (Evaluation::new(timing), clock::now());
        // A decision is large, so it is borrowed and not moved.
        match &mut self.evaluate_rules(&generation, &arrival, bundle, &mut evaluation) {
            Ok(decision) => {
                evaluation.took = clock::now() - began;
                self.check_replay_and_rate(&generation, decision, &evaluation, paid)
            }
            Err(fault) => self.fault(fault),
        }
    }

    /// For work that would hold up the other sessions of this thread.
    async fn evaluate_off_thread(
        self: Arc<Self>,
        bundle: BytesMut,
        timing: Timing,
        paid: Paid,
    ) -> Disposition {
        // Huge bundles are few, since memory bounds them, and should not make signatures queue.
        let permits = Arc::clone(&self.direction.shared.slow_permits);
        let permit = if bundle.len() < HUGE { permits.acquire_owned().await.ok() } else { None };
        let generation = self.direction.shared.generation.load_full();
        if self.direction.is_retired() {
            return Disposition::Retired;
        }
        let (this, rules) = (Arc::clone(&self), Arc::clone(&generation));
        let evaluating = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let (mut evaluation, began) = (Evaluation::new(timing), clock::now());
            let decision = this.evaluate_rules(&rules, &this.arrival(timing), bundle, &mut evaluation);
            decision.map(|decision| (decision, Evaluation { took: clock::now() - began, ..evaluation }))
        });
        match evaluating.await {
            Ok(Ok((mut decision, evaluation))) => {
                self.check_replay_and_rate(&generation, &mut decision, &evaluation, paid)
            }
            Ok(Err(fault)) => self.fault(&fault),
            Err(panic) => self.fault(&panic),
        }
    }

    fn arrival(&self, timing: Timing) -> Arrival<'_> {
        let DirectionFilter { shared, metrics, forwarder, .. } = &*self.direction;
        let mut arrival = Arrival::new(&metrics.from, &metrics.to, timing.now);
        arrival.peer = self.peer.node_id.as_ref();
        arrival.limits = shared.limits.bundle;
        arrival.forwarding = forwarder.as_ref().map(|node| Forwarding { node, held: timing.held });
        arrival.keep_original = shared.quarantine.is_some();
        arrival
    }

    /// The shadow rules on a copy, and then the live ones.
    #[inline]
    fn evaluate_rules(
        &self,
        generation: &Generation,
        arrival: &Arrival,
        bundle: BytesMut,
        evaluation: &mut Evaluation,
    ) -> Result<Decision, Fault> {
        evaluation.shadow = generation.shadow.as_ref().and_then(|shadow| {
            let mut arrival = *arrival;
            arrival.keep_original = false;
            let decision = shadow.evaluate(&arrival, bundle.clone());
            let log = |fault: &Fault| {
                self.direction.log_fault(format_args!("the shadow rules gave no verdict: {fault}"))
            };
            decision.inspect_err(log).ok().map(|decision| Box::new(decision.record))
        });
        generation.policy.evaluate(arrival, bundle)
    }

    /// In that order, since a replay must not use up the allowance.
    #[inline]
    fn check_replay_and_rate(
        self: &Arc<Self>,
        generation: &Generation,
        decision: &mut Decision,
        evaluation: &Evaluation,
        paid: Paid,
    ) -> Disposition {
        let DirectionFilter { shared, metrics, .. } = &*self.direction;
        let mut claim = None;
        if let Some(id) = &decision.record.replay {
            match shared.replays.claim(&metrics.to, id) {
                ReplayCheck::First(first) => claim = Some(first),
                ReplayCheck::Replay(replay) => {
                    shared.metrics.replays.inc();
                    replay.reject(decision);
                }
                ReplayCheck::InFlight(original) => {
                    return self.evaluate_again_after(decision, evaluation.timing, async move {
                        original.outcome().await;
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
            return self.evaluate_again_after(decision, evaluation.timing, async move {
                // Copies wait behind the claim, and not each for a turn of its own.
                let _claim = claim;
                pacer.wait_for_turn(size).await;
                Some(pacer)
            });
        }
        self.direction.record(&self.peer, generation, decision, evaluation, claim)
    }

    /// While a bundle waits, its key may be withdrawn or its lifetime may end, so it is then evaluated afresh.
    fn evaluate_again_after(
        self: &Arc<Self>,
        decision: &mut Decision,
        timing: Timing,
        wait: impl Future<Output = Paid> + Send + 'static,
    ) -> Disposition {
        let (this, began) = (Arc::clone(self), clock::now());
        let bundle = match decision.take_outcome() {
            Outcome::Forward(cleared) => cleared.into_buffer(),
            Outcome::Reject { received } => received,
        };
        Disposition::Deferred(Box::pin(async move {
            let paid = wait.await;
            let timing = Timing { now: clock::wall(), held: timing.held + (clock::now() - began) };
            this.evaluate_paid(bundle, timing, paid)
        }))
    }

    fn fault(&self, cause: &dyn std::fmt::Display) -> Disposition {
        self.direction.metrics.faults.inc();
        self.direction.log_fault(format_args!("a bundle from {} is left unacknowledged: {cause}", self.peer));
        Disposition::Fault
    }
}
