//! Why a bundle fell through the rules that were probably meant for it.

use crate::document::excerpt;
use crate::matching::{Condition, Match, Subject, Traffic};
use crate::rules::RuleSet;

const SHOWN: usize = 3;

impl RuleSet {
    /// Where the default or a rule that matches everything decides: a sentence on each of the earlier rules
    /// that came closest, in the order of the file.
    pub fn near_misses(&self, traffic: &Traffic) -> Vec<String> {
        let decider = self.first_match(traffic).unwrap_or(self.rules().len());
        if self.matches().get(decider).is_some_and(|matching| *matching != Match::default()) {
            return Vec::new();
        }
        let earlier = self.rules().iter().zip(self.matches()).take(decider).enumerate();
        let mut misses: Vec<_> =
            earlier.map(|(at, (rule, matching))| (at, rule, unmet(matching, traffic))).collect();
        // A rule for the other direction is far off, however well its addresses fit.
        misses.sort_by_key(|(.., unmet)| {
            (unmet.iter().any(|condition| matches!(condition, Condition::Zone(..))), unmet.len())
        });
        misses.truncate(SHOWN);
        misses.sort_by_key(|&(at, ..)| at);
        let sentences = misses.into_iter().map(|(_, rule, unmet)| {
            let explain =
                |condition: &Condition| format!("`{condition}`, but {}", fact(condition.subject(), traffic));
            let causes: Vec<_> = unmet.into_iter().map(explain).collect();
            let (name, place) = (rule.name.as_deref().unwrap_or_default(), self.place(rule));
            excerpt(&format!("Rule {name} ({place}) does not match: it has {}.", causes.join("; and ")))
        });
        sentences.collect()
    }
}

fn unmet<'a>(matching: &'a Match, traffic: &Traffic) -> Vec<&'a Condition> {
    matching.conditions().iter().filter(|condition| !condition.holds(traffic)).collect()
}

/// What the traffic has, where a condition on `subject` does not hold.
fn fact(subject: Subject, traffic: &Traffic) -> String {
    match subject {
        Subject::Zone(field) => format!("the bundle travels {} {}", field.key(), field.of(traffic.zones)),
        Subject::Eid(field) => format!("the {} is {}", field.key(), field.of(traffic.eids)),
        Subject::Blocks => "there is no such block".to_owned(),
        Subject::Number(field) => field.fact(field.of(traffic.numbers)),
    }
}
