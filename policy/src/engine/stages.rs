//! The order of the stages. Evaluation stops at the first rejection.

use bpgate_bpsec::SecurityError;
use bpgate_bundle::Reason;

use super::evaluation::Evaluation;
use super::exit::Checked;
use super::{
    Fault, add, allow_list, audit, exit, forwarding, freshness, report, require, strip, structure, unexpected,
};
use crate::Rule;
use crate::rules::Verdict;

/// Gives `None` for a bundle that is rejected.
pub(super) fn run(evaluation: &mut Evaluation<'_>, rule: &Rule) -> Result<Option<Checked>, Fault> {
    evaluation.arrived.count(evaluation.secured.bundle(), &mut evaluation.record.tally);
    evaluation.explain(describe_bundle);
    evaluation.explain(|evaluation| match &rule.name {
        Some(name) => {
            format!("Rule {name} ({}) is the first that matches.", evaluation.policy.rules.place(rule))
        }
        None => format!("No rule matches, and the default is {}.", rule.treatment.action.name()),
    });
    if evaluation.rule.action == Verdict::Reject {
        let by_rule = rule.name.is_some();
        let cause = if by_rule { "denied by the rule" } else { "no rule matches, and the default is reject" };
        evaluation.reject(Reason::TRAFFIC_PARED, cause);
        return Ok(None);
    }
    audit::inspect(evaluation);
    structure::check(evaluation);
    run_stage(evaluation, require::check)?;
    if evaluation.is_rejected() && report::awaits_authentication(evaluation) {
        require::authenticate(evaluation);
    }
    run_stage(evaluation, unexpected::check)?;
    run_stage(evaluation, audit::check)?;
    run_stage(evaluation, freshness::check)?;
    run_stage(evaluation, strip::apply)?;
    run_stage(evaluation, allow_list::check)?;
    run_stage(evaluation, forwarding::apply)?;
    run_stage(evaluation, add::apply)?;
    run_stage(evaluation, audit::add_pair)?;
    if evaluation.is_rejected() {
        audit::record_verification(evaluation);
        return Ok(None);
    }
    exit::check(evaluation)
}

#[inline]
fn run_stage<'a>(
    evaluation: &mut Evaluation<'a>,
    stage: impl FnOnce(&mut Evaluation<'a>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    if !evaluation.is_rejected() {
        stage(evaluation)?;
        if evaluation.secured.exceeded_work_limit() {
            reject_for_work(evaluation);
        }
    }
    Ok(())
}

/// No action applies: made-up operations could use up the limit, and so choose which real ones go unchecked.
#[cold]
fn reject_for_work(evaluation: &mut Evaluation<'_>) {
    evaluation.record.limit = Some("work");
    if !evaluation.is_rejected() {
        evaluation.reject(Reason::FAILED_SECURITY, SecurityError::WorkLimit.to_string());
    }
}

fn describe_bundle(evaluation: &Evaluation<'_>) -> String {
    let bundle = evaluation.secured.bundle();
    let (primary, size) = (bundle.primary(), evaluation.record.size);
    let kind = if primary.fragment.is_some() { "fragment" } else { "bundle" };
    let blocks: Vec<String> = bundle.blocks().map(|block| evaluation.name_of(block.header.number)).collect();
    let (source, destination, blocks) = (&primary.source, &primary.destination, blocks.join(", "));
    format!("A {kind} of {size} bytes from {source} to {destination} parses, with {blocks}.")
}
