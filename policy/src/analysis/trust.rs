//! Finds what a rule relies on and does not prove.

use bpgate_bpsec::Service;

use crate::document::{Diagnostic, Sources};
use crate::matching::{EidField, Match};
use crate::pattern::EidPattern;
use crate::rules::behaviour::{Behaviour, Gap, Proof, Sender};
use crate::rules::{AuditRole, Rule, RuleSet, Target, Verdict};

pub(super) fn warnings(
    source: &Sources,
    rule: &Rule,
    behaviour: &Behaviour,
    matching: &Match,
) -> Vec<Diagnostic> {
    if behaviour.action == Verdict::Reject {
        return Vec::new();
    }
    let mut warnings = unproven_security_sources(source, rule, behaviour);
    warnings.extend(unproven_source(source, rule, behaviour, matching));
    warnings.extend(unbound_payload(source, rule, behaviour));
    warnings
}

fn unproven_source(
    source: &Sources,
    rule: &Rule,
    behaviour: &Behaviour,
    matching: &Match,
) -> Option<Diagnostic> {
    let selects = matching.pattern(EidField::Source).is_some_and(|source| *source != EidPattern::any());
    let Proof::Nothing(gap) = behaviour.proof(Target::Primary) else { return None };
    (selects && !rule.trust_source).then(|| {
        let cause = match gap {
            Gap::NoEntry => String::new(),
            _ => format!(": {}", gap.explain("the primary block")),
        };
        let message =
            format!("{} trusts the source address, but nothing authenticates it{cause}", rule.title());
        let help = "require a verified BIB on the payload, with `scope: primary`; \
            if this network cannot forge addresses, say `trust_source: true`";
        source.warning(rule.span, message).help(help.to_owned())
    })
}

fn unproven_security_sources(source: &Sources, rule: &Rule, behaviour: &Behaviour) -> Vec<Diagnostic> {
    let anonymous =
        behaviour.admits.checks.iter().filter(|check| check.verifies() && check.sender == Sender::Anyone);
    let trusting = anonymous.map(|check| &check.entry).filter(|entry| {
        entry.security_source.as_ref().is_some_and(|pattern| *pattern != EidPattern::any())
            && matches!(behaviour.proof(*entry.target), Proof::Nothing(_))
    });
    let warnings = trusting.map(|entry| {
        let cause = Gap::Anonymous.explain(&entry.target.noun());
        let message =
            format!("{} trusts the security source of this {}, but {cause}", rule.title(), Service::Bcb);
        let help = "require a BIB as well, or the sender's key for ECDH-SS";
        source.warning(entry.target.span, message).help(help.to_owned())
    });
    warnings.collect()
}

/// `replay` and `expired` read the primary block, so they hold for the payload only if it is tied to that block.
fn unbound_payload(source: &Sources, rule: &Rule, behaviour: &Behaviour) -> Option<Diagnostic> {
    let settings = match (behaviour.admits.reject_replay, behaviour.admits.reject_expired) {
        // That such a rule can never be met is a warning of its own.
        (true, _) if !behaviour.can_authenticate() => return None,
        // Where nothing is verified, `expired` only clears out stale bundles.
        _ if !behaviour.verifies() => return None,
        (true, true) => "`replay: reject` and `expired: reject`",
        (true, false) => "`replay: reject`",
        (false, true) => "`expired: reject`",
        (false, false) => return None,
    };
    let cause = match behaviour.proof(Target::PAYLOAD) {
        Proof::Bound => return None,
        Proof::Unbound => "nothing that is verified ties the payload to the primary block".to_owned(),
        Proof::Nothing(gap) => gap.explain("the payload"),
    };
    let message = format!(
        "{} has {settings}, but an old payload passes under a new primary block: {cause}",
        rule.title()
    );
    let help = "require a verified operation on the payload, with `scope: primary`";
    Some(source.warning(rule.span, message).help(help.to_owned()))
}

/// Anyone can add a block, and so move a bundle into or out of a rule that matches on blocks or sizes. A reporter
/// would then sign for a removal that they chose. `steering` holds the earlier rules with such a `match`.
pub(super) fn steerable_reporter(
    rules: &RuleSet,
    rule: &Rule,
    behaviour: &Behaviour,
    matching: &Match,
    steering: &[(&Rule, &Match)],
) -> Option<Diagnostic> {
    behaviour
        .audit
        .as_ref()
        .filter(|audit| audit.role == AuditRole::Reporter && behaviour.removes_unchecked())?;
    let cause = match matching.conditions().iter().find(|condition| condition.changes_with_added_blocks()) {
        Some(condition) => format!("it matches on `{condition}`"),
        None => {
            // To get past a rule that rejects takes nothing from a bundle that would have passed.
            let forwards = |earlier: &Rule| earlier.treatment.action == Verdict::Forward;
            let (earlier, _) = steering
                .iter()
                .find(|(earlier, theirs)| forwards(earlier) && theirs.may_overlap(matching))?;
            format!("{} before it matches on blocks or sizes", earlier.title())
        }
    };
    let message = format!(
        "{} reports what it removes unchecked, and a made-up block can steer a bundle into it: {cause}",
        rule.title()
    );
    let help = "choose a reporter's rules by zones and addresses, which an added block cannot change";
    Some(rules.source().warning(rule.span, message).help(help.to_owned()))
}
