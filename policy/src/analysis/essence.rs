//! What is left of a rule when all that makes no difference is taken away.

use crate::rules::{Action, Addition, Event, Report, Role, Strip, Target, Treatment, Verdict};
use crate::{Rule, RuleSet};

/// A rule's treatment without the settings that can have no effect in it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Essence {
    pub treatment: Treatment,
    pub protect_reports: Vec<Addition>,
}

impl Essence {
    pub fn of(rule: &Rule, rules: &RuleSet) -> Self {
        Self::with_action(rule.treatment.action, rule, rules)
    }

    /// No rule can match a bundle that does not parse: it is rejected, under the settings at the top of the file.
    pub fn of_malformed(rules: &RuleSet) -> Self {
        Self::with_action(Verdict::Reject, rules.default_rule(), rules)
    }

    fn with_action(action: Verdict, rule: &Rule, rules: &RuleSet) -> Self {
        let Treatment { mode, report, .. } = rule.treatment;
        let mut own = match action {
            Verdict::Reject => Treatment { action, mode, report, ..Treatment::default() },
            Verdict::Forward => rule.treatment.clone(),
        };
        if own.audit.is_none() && own.require.iter().all(|entry| entry.role == Role::Present) {
            own.key_id_parameter = None;
            own.report = if report == Report::Verified { Report::Never } else { report };
        }
        if own.audit.is_none() {
            let is_own = |event| matches!(event, Event::Unexpected | Event::Conflicting);
            own.events = own.events.map(|event, action| if is_own(event) { action } else { Action::Reject });
        }
        for entry in &mut own.require {
            let checks = entry.role != Role::Present;
            let arises = |event| match event {
                Event::Missing | Event::Conflicting => true,
                Event::Unknown | Event::Failed => checks,
                Event::Unexpected => false,
            };
            entry.events =
                entry.events.map(|event, action| if arises(event) { action } else { Action::Reject });
        }
        let stripped = own.strip.clone();
        own.strip.retain(|strip| !matches!(strip, Strip::Bib(Target::Block(block)) if stripped.contains(&Strip::Block(*block))));
        own.strip.sort_unstable();
        own.strip.dedup();
        let protect_reports =
            if own.report == Report::Never { Vec::new() } else { rules.protect_reports().to_vec() };
        Self { treatment: own, protect_reports }
    }
}
