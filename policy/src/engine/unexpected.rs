//! Operations that no entry names (RFC 9172 section 7.1).

use bpgate_bpsec::{Operation, Service};
use bpgate_bundle::block_type;

use super::actions::Removals;
use super::evaluation::{Evaluation, Finding};
use super::{Fault, allow_list, audit};
use crate::rules::{Event, Strip, Target, Treatment};

pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let mut unexpected = Vec::new();
    evaluation.secured.operations().for_each(|Operation { service, target, .. }| {
        let expected = is_named(evaluation.rule, service, evaluation.target_of(target))
            || service == Service::Bib && audit::is_manifest(evaluation, target)
            || allow_list::strips(evaluation, target);
        if !expected {
            unexpected.push((service, target));
        }
    });
    let mut removals = Removals::default();
    for (service, target) in unexpected {
        let events = evaluation.rule.events.for_operation(service, evaluation.target_of(target));
        let finding = Finding::new(Event::Unexpected, service, target, "no entry of the rule names it");
        removals.raise(evaluation, finding, events.action(Event::Unexpected));
        if evaluation.is_rejected() {
            return Ok(());
        }
    }
    removals.carry_out(evaluation);
    Ok(())
}

fn is_named(rule: &Treatment, service: Service, target: Target) -> bool {
    let strips = |strip: &Strip| match *strip {
        Strip::Bib(stripped) => service == Service::Bib && stripped == target,
        Strip::Block(stripped) => Target::Block(stripped) == target || stripped == service.block_type(),
    };
    // The BCB that hides a BIB shares the fate of the BCB on that BIB's target.
    target == Target::Block(block_type::BIB)
        || rule.require.iter().any(|entry| entry.service == service && *entry.target == target)
        || rule.strip.iter().any(strips)
}
