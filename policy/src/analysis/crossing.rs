//! For checks that know more of a link than a rule file does.

use crate::document::{Diagnostic, Span};
use crate::matching::{Subject, ZoneField};
use crate::rules::{Rule, RuleSet};

impl RuleSet {
    /// The rules that may decide a bundle on its way from one zone to another, in order. They end with the first
    /// that asks for nothing but these zones, or else with the default.
    pub fn rules_between(&self, from: &str, to: &str) -> Vec<&Rule> {
        let mut rules = Vec::new();
        for (rule, matching) in self.rules().iter().zip(self.matches()) {
            let admits = |field: ZoneField| {
                let named = matching.zones(field);
                named.is_empty() || named.iter().any(|zone| zone.as_str() == field.of([from, to]))
            };
            if ZoneField::ALL.into_iter().all(admits) {
                rules.push(rule);
                if matching
                    .conditions()
                    .iter()
                    .all(|condition| matches!(condition.subject(), Subject::Zone(_)))
                {
                    return rules;
                }
            }
        }
        rules.push(self.default_rule());
        rules
    }

    /// A warning that begins with the name of one of these rules and goes on with `predicate`. It quotes the place
    /// `at`, which is that of one of the rule's values, or else the rule's name.
    pub fn warning_about(&self, rule: &Rule, at: Option<Span>, predicate: &str) -> Diagnostic {
        self.source().warning(at.unwrap_or(rule.span), format!("{} {predicate}", rule.title()))
    }
}
