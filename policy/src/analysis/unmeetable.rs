//! Finds what a rule asks for that no bundle can give.

use bpgate_bpsec::Service;

use crate::document::{Diagnostic, Sources, Span};
use crate::matching::Match;
use crate::rules::behaviour::{Behaviour, Check};
use crate::rules::{Addition, IfPresent, Rule, Target};

pub(super) fn warnings(
    source: &Sources,
    rule: &Rule,
    behaviour: &Behaviour,
    matching: &Match,
) -> Vec<Diagnostic> {
    let only_fragments = matching.only_fragments();
    let require =
        behaviour.admits.checks.iter().filter_map(|check| {
            Some((check.entry.target.span, requirement(check, behaviour, only_fragments)?))
        });
    let add = behaviour
        .edits
        .add
        .iter()
        .filter_map(|entry| Some((entry.target.span, addition(entry, behaviour, only_fragments)?)));
    let warn = |(span, cause): (Span, &str)| {
        source.warning(span, format!("{} can never be met: {cause}", rule.title()))
    };
    require.chain(add).chain(replay(behaviour).map(|cause| (rule.span, cause))).map(warn).collect()
}

fn replay(rule: &Behaviour) -> Option<&'static str> {
    (rule.admits.reject_replay && !rule.can_authenticate()).then(|| {
        if rule.verifies() {
            "`replay: reject` needs an authenticated primary block, and anonymous encryption authenticates nothing"
        } else {
            "`replay: reject` needs an authenticated primary block, and the rule verifies nothing"
        }
    })
}

fn requirement(check: &Check, rule: &Behaviour, only_fragments: bool) -> Option<&'static str> {
    let target = *check.entry.target;
    if only_fragments && check.verifies() && target == Target::PAYLOAD {
        Some("it matches only fragments, and a fragment's payload cannot be verified")
    } else if check.entry.service == Service::Bib && rule.keeps(Service::Bcb, target) {
        Some("this BIB is hidden by the BCB on its target, which the rule does not accept")
    } else {
        None
    }
}

fn addition(entry: &Addition, rule: &Behaviour, only_fragments: bool) -> Option<&'static str> {
    let target = *entry.target;
    let encrypted = rule.keeps(Service::Bcb, target);
    let signed = rule.keeps(Service::Bib, target) && !rule.strips_bib(target);
    match (entry.service, entry.if_present) {
        _ if only_fragments => Some("it matches only fragments, and nothing can be added to a fragment"),
        _ if rule.strips_block(target) => Some("it strips the blocks that this entry would protect"),
        (_, Some(IfPresent::Keep)) => None,
        (Service::Bib, _) if encrypted => {
            Some("a BIB cannot be added to a block that stays encrypted; accept the BCB first")
        }
        (Service::Bcb, _) if encrypted => {
            Some("the BCB that it requires stays, so another cannot be added; accept it first")
        }
        (Service::Bib, None) if signed => Some(
            "the BIB that it requires stays, so adding one is a conflict; accept it, or set `if_present`",
        ),
        _ => None,
    }
}
