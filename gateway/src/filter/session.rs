//! One bundle's way from a session, through the policy engine, the replay memory and the rate, to a final decision.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use bpgate_policy::engine::Forwarding;
use bpgate_policy::rules::Mode;
use bpgate_policy::{Arrival, Decision, Fault, Outcome, Record};
use bytes::BytesMut;
use tokio::sync::Notify;

use super::rate::Pacer;
use super::replay::{Claim, ReplayCheck, SessionClaims};
use super::{DirectionFilter, Generation};
use crate::clock;
use crate::relay::{BundleFilter, Confirmation, Disposition, HUGE, Onward, Receipt, Timing};
use crate::transport::Peer;

/// A larger bundle takes longer to evaluate once more than to ask Redis about.
const LONGEST_FOR_EARLY_CLAIM: usize = 64 << 10;

/// Evaluates the bundles of one session.
pub(super) struct SessionFilter {
    direction: Arc<DirectionFilter>,
    peer: Peer,
    claims: Arc<SessionClaims>,
    /// From [`Onward`].
    max_len: AtomicU64,
    may_return: AtomicBool,
    /// The deferred bundle is a copy of one that is on its way.
    waits_for_original: AtomicBool,
    interruption: Notify,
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

/// What a bundle keeps while it waits, and when it is judged again. It is also the bundle's receipt.
#[derive(Default)]
struct Carried {
    claim: Option<Box<Claim>>,
    /// The rate that it has paid.
    paid: Option<Arc<Pacer>>,
    /// It has been counted as slowed.
    was_slowed: bool,
}

impl Receipt for Carried {
    fn delivered(self: Box<Self>) -> Option<Confirmation> {
        self.claim?.delivered()
    }

    fn is_void(&self) -> bool {
        self.claim.as_ref().is_some_and(|claim| claim.is_void())
    }
}

impl BundleFilter for Arc<SessionFilter> {
    fn evaluate(&mut self, bundle: BytesMut, timing: Timing) -> Disposition {
        self.evaluate_with(bundle, timing, Carried { claim: self.claims.next_early(), ..Carried::default() })
    }

    fn look_ahead(&mut self, bundle: &[u8], timing: Timing) {
        self.claims.look_ahead(&self.direction.metrics.to, || {
            let policy = &self.direction.shared.generation.load().policy;
            let mut arrival = self.arrival(timing);
            arrival.keep_original = false;
            let is_guarded = policy.rules().all_rules().any(|rule| rule.treatment.reject_replay);
            let mut copy =
                (is_guarded && bundle.len() <= LONGEST_FOR_EARLY_CLAIM).then(|| BytesMut::from(bundle))?;
            if policy.is_slow_for(&arrival, &mut copy) {
                return None;
            }
            let record = policy.evaluate(&arrival, copy).ok()?.record;
            record.replay.filter(|_| record.mode == Mode::Enforce)
        });
    }

    fn evaluate_again(
        &mut self,
        bundle: BytesMut,
        timing: Timing,
        receipt: Option<Box<dyn Receipt>>,
    ) -> Disposition {
        let carried = receipt.and_then(|receipt| (receipt as Box<dyn Any>).downcast().ok());
        let carried = carried.map_or_else(Carried::default, |carried| *carried);
        self.evaluate_with(bundle, timing, carried)
    }

    fn interrupt(&self) {
        self.interruption.notify_one();
    }

    fn waits_for_delivery(&self) -> bool {
        self.waits_for_original.load(Relaxed)
    }

    fn copies(&self) -> usize {
        self.direction.shared.generation.load().copies.max(usize::from(self.keeps_original()))
    }

    fn set_onward(&mut self, Onward { max_len, may_return }: Onward) {
        self.max_len.store(max_len.unwrap_or(u64::MAX), Relaxed);
        self.may_return.store(may_return, Relaxed);
    }

    fn count_delivery(&self) {
        self.direction.metrics.delivered.inc();
    }
}

impl SessionFilter {
    pub(super) fn new(direction: Arc<DirectionFilter>, peer: Peer) -> Self {
        let (may_return, waits_for_original, interruption) = Default::default();
        let claims = SessionClaims::new(&direction.shared.replays);
        Self {
            direction,
            peer,
            claims,
            max_len: u64::MAX.into(),
            may_return,
            waits_for_original,
            interruption,
        }
    }

    fn keeps_original(&self) -> bool {
        self.direction.shared.quarantine.is_some() || self.may_return.load(Relaxed)
    }

    fn evaluate_with(
        self: &Arc<Self>,
        mut bundle: BytesMut,
        timing: Timing,
        carried: Carried,
    ) -> Disposition {
        let generation = self.direction.shared.generation.load();
        if self.direction.is_retired() {
            return Disposition::Retired;
        }
        let arrival = self.arrival(timing);
        let mut policies = [&generation.policy].into_iter().chain(&generation.shadow);
        if bundle.len() >= HUGE || policies.any(|policy| policy.is_slow_for(&arrival, &mut bundle)) {
            return Disposition::Deferred(Box::pin(
                Arc::clone(self).evaluate_off_thread(bundle, timing, carried),
            ));
        }
        let (mut evaluation, began) = (Evaluation::new(timing), clock::now());
        // A decision is large, so it is borrowed and not moved.
        match &mut self.evaluate_rules(&generation, &arrival, bundle, &mut evaluation) {
            Ok(decision) => {
                evaluation.took = clock::now() - began;
                self.check_replay_and_rate(&generation, decision, &evaluation, carried)
            }
            Err(fault) => self.fault(fault),
        }
    }

    /// For work that would hold up the other sessions of this thread.
    async fn evaluate_off_thread(
        self: Arc<Self>,
        bundle: BytesMut,
        timing: Timing,
        carried: Carried,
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
                self.check_replay_and_rate(&generation, &mut decision, &evaluation, carried)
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
        arrival.keep_original = self.keeps_original();
        arrival.max_len = Some(self.max_len.load(Relaxed)).filter(|&most| most < u64::MAX);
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
        mut carried: Carried,
    ) -> Disposition {
        let DirectionFilter { shared, metrics, .. } = &*self.direction;
        let held = carried.claim.take();
        if let Some(id) = &decision.record.replay {
            match self.claims.check(&metrics.to, id, decision.record.mode == Mode::Enforce, held) {
                ReplayCheck::First(claim) => carried.claim = Some(claim),
                ReplayCheck::Replay(replay) => {
                    shared.metrics.replays.inc();
                    replay.reject(decision);
                }
                ReplayCheck::Wait { until, for_original } => {
                    self.waits_for_original.store(for_original, Relaxed);
                    let wait = async move { Carried { claim: until.await, ..Carried::default() } };
                    return self.evaluate_again_after(generation, decision, evaluation.timing, carried, wait);
                }
            }
        }
        let Decision { record, outcome, .. } = &*decision;
        let is_paced = matches!(outcome, Outcome::Forward(_)) && record.mode == Mode::Enforce;
        let may_return = self.may_return.load(Relaxed);
        if let Some(rule) = generation.rule_of(record).filter(|_| is_paced)
            && let Some(pacer) = &rule.pacer
            && !carried.paid.as_ref().is_some_and(|paid| Arc::ptr_eq(paid, pacer))
        {
            if !pacer.admits_now(record.size) {
                if !std::mem::replace(&mut carried.was_slowed, true) {
                    rule.metrics.count_slowed(&shared.metrics);
                }
                self.claims.pause();
                // Copies wait behind the claim, and not each for a turn of its own.
                let (pacer, size) = (Arc::clone(pacer), record.size);
                return self.evaluate_again_after(
                    generation,
                    decision,
                    evaluation.timing,
                    carried,
                    async move {
                        pacer.wait_for_turn(size).await;
                        Carried { paid: Some(pacer), ..Carried::default() }
                    },
                );
            }
            carried.paid = may_return.then(|| Arc::clone(pacer));
        }
        let is_needed = carried.claim.is_some() || may_return && carried.paid.is_some();
        let receipt = is_needed.then(|| Box::new(carried) as Box<dyn Receipt>);
        self.direction.record(&self.peer, generation, decision, evaluation, receipt)
    }

    /// While a bundle waits, its key may be withdrawn or its lifetime may end, so it is then evaluated afresh. `wait`
    /// gives what the bundle has gained by it. It is dropped at a reload, and when earlier bundles must go first.
    fn evaluate_again_after(
        self: &Arc<Self>,
        generation: &Generation,
        decision: &mut Decision,
        timing: Timing,
        carried: Carried,
        wait: impl Future<Output = Carried> + Send + 'static,
    ) -> Disposition {
        let (this, began, mut replaced) = (Arc::clone(self), clock::now(), generation.replaced.subscribe());
        let bundle = match decision.take_outcome() {
            Outcome::Forward(cleared) => cleared.into_buffer(),
            Outcome::Reject { received } => received,
        };
        Disposition::Deferred(Box::pin(async move {
            let gained = tokio::select! {
                biased;
                () = this.interruption.notified() => None,
                gained = wait => Some(gained),
                _ = replaced.changed() => Some(Carried::default()),
            };
            this.waits_for_original.store(false, Relaxed);
            let Some(gained) = gained else {
                return Disposition::Again { bundle, receipt: Box::new(carried) };
            };
            let carried = Carried {
                claim: gained.claim.or(carried.claim),
                paid: gained.paid.or(carried.paid),
                ..carried
            };
            let timing = Timing { now: clock::wall(), held: timing.held + (clock::now() - began) };
            this.evaluate_with(bundle, timing, carried)
        }))
    }

    fn fault(&self, cause: &dyn std::fmt::Display) -> Disposition {
        self.direction.metrics.faults.inc();
        self.direction.log_fault(format_args!("a bundle from {} is left unacknowledged: {cause}", self.peer));
        Disposition::Fault
    }
}
