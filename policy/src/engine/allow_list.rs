//! `allow_blocks`: only what is listed crosses.

use bpgate_bpsec::Service;
use bpgate_bpsec::audit::is_pair_manifest;
use bpgate_bundle::{BlockHeader, Reason};

use super::evaluation::{Evaluation, Finding};
use super::{Fault, actions, audit};
use crate::rules::{Action, Event, Role};

/// A rule with `audit` knows its pairs. For any other, a pair has the manifest's type, content and BIB.
fn is_unlisted(evaluation: &Evaluation<'_>, header: BlockHeader) -> bool {
    let Some(list) =
        evaluation.plan.allow_list.as_ref().filter(|list| !list.types.contains(header.block_type))
    else {
        return false;
    };
    match evaluation.rule.audit {
        Some(_) => !audit::is_in_pair(evaluation, header.number),
        None => {
            header.block_type != list.manifest_type || !is_pair_manifest(evaluation.secured, header.number)
        }
    }
}

/// Whether `other_blocks: strip` removes this block.
#[inline]
pub(super) fn strips(evaluation: &Evaluation<'_>, number: u64) -> bool {
    evaluation.plan.strips_other_blocks()
        && evaluation
            .secured
            .bundle()
            .block(number)
            .is_some_and(|block| is_unlisted(evaluation, block.header))
}

/// Runs after `strip`, on what would cross.
#[inline]
pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    if evaluation.plan.allow_list.is_some() {
        check_what_stays(evaluation);
    }
    Ok(())
}

fn check_what_stays(evaluation: &mut Evaluation<'_>) {
    let unlisted = evaluation
        .secured
        .bundle()
        .blocks()
        .map(|block| block.header)
        .find(|&header| is_unlisted(evaluation, header));
    if let Some(header) = unlisted {
        let detail = format!("`allow_blocks` does not list {}", evaluation.name_of(header.number));
        return evaluation.reject(Reason::BLOCK_UNSUPPORTED, detail);
    }
    evaluation.explain(|_| "`allow_blocks` lets every block that is left cross.".into());
    if evaluation.rule.events.action(Event::Unexpected) == Action::Reject
        && let Some(finding) = on_absent_target(evaluation)
            .or_else(|| unopened_bib(evaluation))
            .or_else(|| unchecked_part(evaluation))
    {
        actions::reject(evaluation, finding);
    }
}

fn on_absent_target(evaluation: &Evaluation<'_>) -> Option<Finding> {
    let operation = evaluation.secured.operations_on_absent_targets().next()?;
    let detail = "this fragment does not hold the target, so no entry can name it";
    Some(Finding::new(Event::Unexpected, operation.service, operation.target, detail))
}

/// Each BCB that a `present` entry takes unchecked may have one hidden BIB with it.
fn unopened_bib(evaluation: &Evaluation<'_>) -> Option<Finding> {
    let present = || evaluation.plan.bcb_checks.iter().filter(|check| check.entry.role == Role::Present);
    let is_taken = |&number: &u64| present().any(|check| *check.entry.target == evaluation.target_of(number));
    let accounted = evaluation.secured.encrypted_content().filter(is_taken).count();
    let bib = evaluation.secured.unopened_bibs().nth(accounted)?;
    Some(Finding::new(
        Event::Unexpected,
        Service::Bcb,
        bib,
        "no entry of the rule accounts for this hidden BIB",
    ))
}

fn unchecked_part(evaluation: &Evaluation<'_>) -> Option<Finding> {
    evaluation.record.operations.iter().find_map(|done| {
        let key = evaluation.policy.keys.get(done.key.as_deref()?)?;
        let part = evaluation.secured.unchecked_part(done.service, done.target, key)?;
        Some(Finding::new(
            Event::Unexpected,
            done.service,
            done.target,
            format!("it has {part}, which nothing checks"),
        ))
    })
}
