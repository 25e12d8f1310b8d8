//! `strip` and `other_blocks: strip`. Under `audit`, the pairs stay.

use bpgate_bpsec::Service;

use super::evaluation::Evaluation;
use super::{Fault, allow_list, audit};
use crate::rules::{Strip, Target};

/// Blocks go first and together: they take their hidden BIBs along, which could not be stripped alone.
#[inline]
pub(super) fn apply(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    if evaluation.rule.strip.is_empty() && !evaluation.plan.strips_other_blocks() {
        return Ok(());
    }
    strip_blocks(evaluation)?;
    strip_bibs(evaluation)
}

fn strip_blocks(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let headers = evaluation.secured.bundle().blocks().map(|block| block.header);
    let named = headers.filter(|header| {
        evaluation.rule.strip.contains(&Strip::Block(header.block_type))
            || allow_list::strips(evaluation, header.number)
    });
    let (numbers, types): (Vec<u64>, Vec<u64>) = named
        .filter(|header| !audit::is_in_pair(evaluation, header.number))
        .map(|header| (header.number, header.block_type))
        .unzip();
    if numbers.is_empty() {
        return Ok(());
    }
    if let Err((number, error)) = evaluation.secured.strip_blocks(&numbers) {
        return evaluation.or_reject::<()>(Err(error), Service::Bib, number).map(drop);
    }
    for (number, block_type) in numbers.into_iter().zip(types) {
        evaluation.explain(|_| {
            format!("Strip: block {number} (type {block_type}) is removed, with every operation on it.")
        });
    }
    Ok(())
}

fn strip_bibs(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let targets: &[Target] = &evaluation.plan.stripped_bibs;
    for &target in targets {
        for number in evaluation.numbers_of(target) {
            if evaluation.is_rejected() || audit::is_in_pair(evaluation, number) {
                continue;
            }
            let stripped = evaluation.secured.strip_bib(number);
            if evaluation.or_reject(stripped, Service::Bib, number)? == Some(true) {
                evaluation.explain(|evaluation| {
                    let checked =
                        if evaluation.proof.key(Service::Bib, number).is_some() { "" } else { ", unchecked" };
                    format!("Strip: the BIB on {} is removed{checked}.", evaluation.name_of(number))
                });
            } else if !evaluation.is_rejected()
                && let Some(bib) = evaluation.secured.unopened_bib_that_may_target(number)
            {
                let name = evaluation.name_of(number);
                evaluation
                    .note(format!("the encrypted BIB {bib} may hold an operation on {name}, which stays"));
            }
        }
    }
    Ok(())
}
