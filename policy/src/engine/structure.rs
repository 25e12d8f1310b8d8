//! The checks that need no key: conflicts (RFC 9172 sections 3.2 to 3.9), block contents and conformance.

use bpgate_bpsec::{Conflict, Conformance, Context, SecuredBundle, Service};
use bpgate_bundle::{CrcType, Lapse, Lapses, PAYLOAD_NUMBER, PRIMARY_NUMBER, Reason, block_type};

use super::actions;
use super::evaluation::{Evaluation, Finding};
use crate::rules::{Action, Event, Target, Treatment};

/// Runs on arrival, and again once BCBs are accepted, since plaintext shows more.
pub(super) fn check(evaluation: &mut Evaluation<'_>) {
    if !evaluation.secured.conflicts().is_empty() {
        check_conflicts(evaluation);
    }
    check_contents(evaluation);
    check_lapses(evaluation);
    if evaluation.rule.conformance == Conformance::Ccsds && !evaluation.is_rejected() {
        check_contexts_are_assigned(evaluation);
    }
}

/// An unopened BIB that is long enough to cover it gets the benefit of the doubt.
#[inline]
pub(super) fn has_unprotected_primary(secured: &SecuredBundle) -> bool {
    secured.bundle().primary().crc == CrcType::None
        && !secured.is_protected(PRIMARY_NUMBER)
        && !secured.unopened_bibs().any(|bib| secured.may_hide_two_operations(bib))
}

/// The setting by which the rule rejects a lapse, if it does.
pub(super) fn rejecting_setting(rule: &Treatment, lapse: Lapse) -> Option<String> {
    rule.lapses.rejects(lapse, rule.conformance).then(|| match rule.lapses.reject.contains(lapse) {
        true => format!("`lapses: {{{}: reject}}`", lapse.name()),
        false => format!("conformance {}", rule.conformance.name()),
    })
}

#[cold]
fn check_conflicts(evaluation: &mut Evaluation<'_>) {
    let mut found = evaluation.secured.conflicts().to_vec();
    found.retain(|conflict| evaluation.conflicts_seen.insert(conflict.block));
    let actions: Vec<Action> = found.iter().map(|conflict| conflict_action(evaluation, conflict)).collect();
    actions::raise_conflicts(evaluation, found.iter().zip(actions));
}

/// The strictest action of the entries that may be on a conflicting block's targets, or the rule's.
fn conflict_action(evaluation: &Evaluation<'_>, conflict: &Conflict) -> Action {
    let rule = evaluation.rule;
    let entries = || rule.require.iter().filter(|entry| entry.service == conflict.service);
    let events_on = |target: Target| {
        entries().find(|entry| *entry.target == target).map_or(rule.events, |entry| entry.events)
    };
    let strictest = match &conflict.targets {
        Some(targets) => targets
            .iter()
            .map(|&number| events_on(evaluation.target_of(number)).action(Event::Conflicting))
            .min(),
        None => entries()
            .map(|entry| entry.events)
            .chain([rule.events])
            .map(|events| events.action(Event::Conflicting))
            .min(),
    };
    strictest.unwrap_or(rule.events.action(Event::Conflicting))
}

fn check_contents(evaluation: &mut Evaluation<'_>) {
    let (secured, known) =
        (&*evaluation.secured, [block_type::PREVIOUS_NODE, block_type::AGE, block_type::HOP_COUNT]);
    let blocks = secured.bundle().blocks().filter(|block| known.contains(&block.header.block_type));
    let checked = blocks.filter(|block| !secured.is_encrypted(block.header.number)).try_fold(
        Lapses::default(),
        |mut all, block| {
            all |= block.check_content(evaluation.arrival.limits)?;
            Ok::<_, bpgate_bundle::Malformed>(all)
        },
    );
    match checked {
        Ok(lapses) => evaluation.record.lapses |= lapses,
        Err(_) if evaluation.is_rejected() => {}
        Err(cause) => {
            evaluation.record.limit = super::record::limit_behind(&cause);
            evaluation.reject(Reason::BLOCK_UNINTELLIGIBLE, format!("malformed: {cause}"))
        }
    }
}

fn check_lapses(evaluation: &mut Evaluation<'_>) {
    evaluation.record.lapses.note_if(has_unprotected_primary(evaluation.secured), Lapse::UnprotectedPrimary);
    evaluation.record.lapses |= evaluation.secured.lapses();
    if evaluation.record.lapses.is_empty() || evaluation.is_rejected() {
        return;
    }
    let rejected = |lapse| Some((lapse, rejecting_setting(evaluation.rule, lapse)?));
    let Some((lapse, setting)) = evaluation.record.lapses.iter().find_map(rejected) else { return };
    let detail = format!("{lapse}, which {setting} rejects");
    if !lapse.is_bpsec() {
        return evaluation.reject(Reason::BLOCK_UNINTELLIGIBLE, detail);
    }
    let culprit = evaluation.secured.operations().find(|operation| match lapse {
        Lapse::SourceNotNodeId => !operation.security_source.is_node_id(),
        _ => operation.service == Service::Bcb,
    });
    let (service, target) =
        culprit.map_or((Service::Bcb, PAYLOAD_NUMBER), |operation| (operation.service, operation.target));
    actions::reject(evaluation, Finding::new(Event::Conflicting, service, target, detail));
}

/// CCSDS 734.5 section 3.2.1. IANA has assigned the ids of the contexts that we know, each for its service, and
/// no others.
#[cold]
fn check_contexts_are_assigned(evaluation: &mut Evaluation<'_>) {
    let found = evaluation
        .secured
        .operations()
        .find(|found| Context::from_id(found.context_id, found.service).is_none());
    let Some((service, target, id)) = found.map(|found| (found.service, found.target, found.context_id))
    else {
        return;
    };
    let detail = format!(
        "security context {id} is not assigned by IANA for a {service}, which conformance ccsds demands"
    );
    actions::reject(evaluation, Finding::new(Event::Unknown, service, target, detail));
}
