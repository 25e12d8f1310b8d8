//! Evaluates a series of bundles offline, remembering what was forwarded as a running gateway does.

use bpgate_bundle::{Bundle, DtnTime};
use bpgate_policy::{Arrival, Decision, Fault, Policy, Traffic};
use bytes::BytesMut;

use crate::replay::{ReplayKey, ReplayMemory};

pub struct Evaluator {
    forwarded: ReplayMemory,
}

impl Default for Evaluator {
    fn default() -> Self {
        Self { forwarded: ReplayMemory::new(usize::MAX) }
    }
}

impl Evaluator {
    pub fn evaluate(
        &mut self,
        policy: &Policy,
        arrival: &Arrival,
        bundle: BytesMut,
    ) -> Result<Decision, Fault> {
        let misses = if arrival.explain { near_misses(policy, arrival, &bundle) } else { Vec::new() };
        let mut decision = policy.evaluate(arrival, bundle)?;
        let after_parsing = decision.record.steps.len().min(1);
        decision.record.steps.splice(after_parsing..after_parsing, misses);
        let Some(id) = &decision.record.replay else { return Ok(decision) };
        let key = ReplayKey::new(arrival.to, id);
        match self.forwarded.check(key, None) {
            // Files and captures come in any order of time, so nothing is forgotten.
            Ok(()) => self.forwarded.remember(key, None, DtnTime(0), drop),
            Err(replay) => {
                replay.reject(&mut decision);
                if arrival.explain {
                    decision
                        .record
                        .steps
                        .push("Reject: a copy of this bundle has been forwarded before.".into());
                }
            }
        }
        Ok(decision)
    }
}

fn near_misses(policy: &Policy, arrival: &Arrival, bytes: &[u8]) -> Vec<String> {
    let Ok(bundle) = Bundle::parse_within(bytes.into(), arrival.limits) else { return Vec::new() };
    policy.rules().near_misses(
        &Traffic::new(&bundle, bytes.len(), arrival.from, arrival.to, arrival.peer).at(arrival.now),
    )
}
