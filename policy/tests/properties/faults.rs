//! A fault leaves a bundle with its sender and cuts the link, so no bundle may be able to cause one.
//!
//! Every property fails on a fault or a panic. This one adds verifying keys that have expired, and explanations.

use bpgate_policy::Record;
use bpgate_policy::engine::{OperationResult, SecurityRole};

use crate::gateway::{GATEWAY_NODE, Gateway, Round};
use crate::random::Random;
use crate::rule::Rule;
use crate::run::{Run, demand};
use crate::wire::*;

/// A rule in which the keys of one verifying entry, or some of its audit, have expired.
struct Expired {
    rule: Rule,
    /// What those keys are for: a service and block types.
    service: u64,
    kinds: Vec<u64>,
    /// How many such operations other keys verify.
    by_other_keys: usize,
}

impl Expired {
    fn draw(random: &mut Random, mut rule: Rule) -> Option<Self> {
        if let Some(audit) = rule.audit.as_mut().filter(|audit| audit.verifies() && random.chance(60)) {
            // Where only the reporters' key has expired, the ledger still verifies.
            let by_other_keys = random.below(2);
            *[&mut audit.key, &mut audit.report_key][by_other_keys] = "expired-audit";
            return Some(Self { rule, service: BIB, kinds: vec![MANIFEST], by_other_keys });
        }
        let places: Vec<usize> =
            (0..rule.require.len()).filter(|&place| rule.require[place].verifies()).collect();
        let entry = &mut rule.require[random.pick_if_any(&places)?];
        entry.keys = vec![if entry.service == BIB { "expired-hmac" } else { "expired-aes" }];
        let (service, kinds) = (entry.service, entry.targets.clone());
        Some(Self { rule, service, kinds, by_other_keys: 0 })
    }

    /// `record` is from before the keys expired.
    fn are_needed(&self, bundle: &Parts, record: &Record) -> bool {
        let verified = record.operations.iter().filter(|done| {
            (done.service.block_type(), done.result) == (self.service, OperationResult::Ok)
                && done.role != SecurityRole::Source
                && bundle.kind_of(done.target).is_some_and(|kind| self.kinds.contains(&kind))
        });
        verified.count() > self.by_other_keys
    }
}

fn round(random: &mut Random, run: &mut Run) {
    let mut round = Round::draw(random, |_, _| {}).unwrap();
    let Some(keys) = Expired::draw(random, round.rule.clone()) else { return };
    let mut expired = Gateway::of(&keys.rule, GATEWAY_NODE);
    (round.gateway.explain, expired.explain) = (random.chance(30), random.chance(30));
    round.check(random, run, |run, bundle, judged| {
        let described = |(claim, cause)| (claim, format!("{cause}, under\n{}", expired.describe(bundle)));
        let record = expired.judge(bundle).map_err(described)?.record;
        let Some(parts) = Parts::read(bundle).filter(|_| judged.record.reason.is_none()) else {
            return Ok(());
        };
        let needed = keys.are_needed(&parts, &judged.record);
        run.count("passes only by the key that expires", needed);
        let holds = !needed || record.reason.is_some_and(|reason| reason.0 == 15);
        demand(holds, "what needs an expired key is rejected with reason 15", String::new).map_err(described)
    });
}

#[test]
fn no_bundle_causes_a_fault_or_a_panic_and_an_expired_verifying_key_gives_reason_15() {
    Run::of(round).conclude(&[
        ("forwarded", 18),
        ("edited", 12),
        ("passes only by the key that expires", 10),
    ]);
}
