//! Nothing is broken in silence: each operation that verified on arrival still does, or was removed on purpose.

use std::cell::LazyCell;

use bpgate_policy::Record;
use bpgate_policy::rules::{Action, Event};

use crate::gateway::{GATEWAY_NODE, Gateway, Round};
use crate::keys::KEYS;
use crate::random::Random;
use crate::receiver::{Operation, View};
use crate::rule::{Entry, Rule};
use crate::run::{Finding, Run, demand};
use crate::wire::*;

struct Crossing<'a> {
    rule: &'a Rule,
    record: &'a Record,
    arrived: &'a View,
    sent: &'a View,
}

impl Crossing<'_> {
    /// The operations that an event with this action is about. A conflict is about a whole security block, and
    /// names that block or one of its targets.
    fn acted_on(&self, action: Action) -> impl Iterator<Item = &Operation> {
        self.arrived.operations.iter().filter(move |operation| {
            let mut events = self.record.events.iter().filter(|event| event.action == action);
            events.any(|event| {
                let is_about_block = event.target == operation.holder
                    || operation.asb.targets().any(|target| target == event.target);
                event.service.block_type() == operation.service
                    && (event.target == operation.target
                        || event.event == Event::Conflicting && is_about_block)
            })
        })
    }

    fn is_block_named(&self, number: u64) -> bool {
        let (rule, kind) = (self.rule, self.arrived.wire.kind_of(number).unwrap());
        rule.strip.contains(&("block", kind))
            || !rule.allows(kind) && rule.allow_blocks.as_ref().is_some_and(|(_, strips)| *strips)
            || self
                .record
                .events
                .iter()
                .any(|event| event.action == Action::StripTarget && event.target == number)
            || self.acted_on(Action::StripTarget).any(|operation| operation.target == number)
            || kind == PREVIOUS_NODE && rule.forwarding
            || kind == MANIFEST && rule.audit.as_ref().is_some_and(|audit| audit.role == "acceptor")
    }

    fn is_removed_on_purpose(&self, operation: &Operation) -> bool {
        let Self { rule, arrived, sent, .. } = self;
        let kind = arrived.wire.kind_of(operation.target).unwrap();
        let stays = sent.plain.block(operation.target).filter(|block| block.kind == kind);
        let is_rewritten = rule.forwarding && HOP_BY_HOP.contains(&kind);
        if self.is_block_named(operation.target) && (stays.is_none() || is_rewritten) {
            return true;
        }
        if operation.service == BCB {
            // A hidden BIB goes or opens with its targets. The operations in it are judged by themselves.
            return match stays {
                None => kind == BIB || rule.accepts(BCB, kind),
                Some(block) if kind == BIB => {
                    block.asb().is_some() || Some(block) == arrived.plain.block(block.number)
                }
                Some(block) => {
                    rule.accepts(BCB, kind)
                        && (is_rewritten || Some(block) == arrived.plain.block(block.number))
                }
            };
        }
        let replaces = |entry: &Entry| {
            entry.targets.contains(&kind)
                && entry.members.iter().any(|member| member == "if_present: replace")
        };
        rule.accepts(BIB, kind)
            || rule.strip.contains(&("bib", kind))
            || rule.add.iter().any(replaces)
            || self.is_block_named(operation.holder)
            || self.acted_on(Action::StripOperation).any(|named| named.is(operation))
    }

    fn check(&self, run: &mut Run) -> Finding {
        let Self { arrived, sent, .. } = self;
        for operation in arrived.operations.iter().filter(|operation| arrived.verifies(operation)) {
            // Nothing on the wire says whether a hidden BIB has the plaintext or the ciphertext of a block in its
            // COSE scope. RFC 9172 section 5.1 has a node decrypt first, so only the plaintext can be meant.
            if operation.hidden && arrived.covers_ciphertext(operation, &KEYS) {
                continue;
            }
            let copies: Vec<&Operation> =
                sent.operations.iter().filter(|found| found.is(operation)).collect();
            run.count("operations that stay", !copies.is_empty());
            run.count("hidden operations that stay", !copies.is_empty() && operation.hidden);
            run.count("operations that go", copies.is_empty());
            let (holds, claim) = match copies.as_slice() {
                [] => (
                    self.is_removed_on_purpose(operation),
                    "an operation that is gone was removed on purpose",
                ),
                _ => {
                    (copies.iter().any(|copy| sent.verifies(copy)), "an operation that leaves still verifies")
                }
            };
            demand(holds, claim, || operation.to_string())?;
        }
        let ours = node_id(GATEWAY_NODE);
        let is_new = |found: &&Operation| !arrived.operations.iter().any(|old| old.is(found));
        for added in sent.operations.iter().filter(|found| found.asb.source == ours).filter(is_new) {
            run.count("operations that are added", true);
            demand(sent.verifies(added), "an operation that is added verifies", || added.to_string())?;
            // The node that opens a hidden BIB would find a conflict.
            let is_alone =
                sent.on(added.service, added.target).filter(|found| sent.verifies(found)).count() == 1;
            demand(
                is_alone,
                "an operation that is added is the only one of its service on its target",
                || added.to_string(),
            )?;
        }
        Ok(())
    }
}

fn round(random: &mut Random, run: &mut Run) {
    let round = Round::draw(random, |_, _| {}).unwrap();
    let rule = &round.rule;
    let next_hop = |members| {
        Gateway::of(
            &Rule { version: 1, conformance: rule.conformance.clone(), members, ..Rule::default() },
            3,
        )
    };
    let next = next_hop(Vec::new());
    let lenient_next = LazyCell::new(|| next_hop(vec!["on_conflicting: allow".into()]));
    round.check(random, run, |run, bundle, judged| {
        if rule.monitor {
            let is_untouched = judged.sent.as_ref().is_none_or(|sent| sent == bundle);
            return demand(is_untouched, "monitor mode changes nothing", String::new);
        }
        let (record, Some(bytes)) = (&judged.record, &judged.sent) else { return Ok(()) };
        // A conflict that the rule allowed is still there.
        let allowed = record
            .events
            .iter()
            .any(|found| (found.event, found.action) == (Event::Conflicting, Action::Allow));
        let again = if allowed { &lenient_next } else { &next }.judge(bytes)?;
        let claim = "what leaves passes an empty rule of the same conformance";
        demand(again.sent.is_some(), claim, || format!("{:?}", again.record.detail))?;
        if bytes == bundle {
            return Ok(());
        }
        let [arrived, sent] = &[bundle, bytes].map(|bytes| View::of(bytes, &KEYS).unwrap());
        Crossing { rule, record, arrived, sent }.check(run)
    });
}

#[test]
fn every_operation_that_leaves_still_verifies_and_none_goes_in_silence() {
    Run::of(round).conclude(&[
        ("forwarded", 18),
        ("edited", 12),
        ("operations that stay", 10),
        ("hidden operations that stay", 1),
        ("operations that go", 10),
        ("operations that are added", 10),
    ]);
}
