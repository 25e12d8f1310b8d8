//! A diff as an officer reads it.

use std::collections::{BTreeSet, HashSet};
use std::fmt;

use super::compare::Direction;
use super::diff::{Class, Diff, Member};
use crate::document::excerpt;
use crate::matching::{Condition, EidField, Match, Subject};
use crate::rules::{Mode, Rule, RuleSet};

/// Naming a class's earlier rules means checking each of them, so a report that needs more checks leaves them out.
const MAX_CHECKS: usize = 2_000_000;
const EARLIER_NAMED: usize = 4;

impl fmt::Display for Diff<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // An example shows its addresses, and whatever else some rule looks at.
        let conditions = self.old.matches().iter().chain(self.new.matches()).flat_map(Match::conditions);
        let addresses = [EidField::Source, EidField::Destination].map(Subject::Eid);
        let subjects = conditions.map(Condition::subject).chain(addresses).collect();
        for group in self.classes.chunk_by(|a, b| heading(a) == heading(b)) {
            writeln!(f, "{} ({})\n", group.first().map(heading).unwrap_or_default(), group.len())?;
            group.iter().try_for_each(|class| self.write_class(f, class, &subjects))?;
        }
        match self.classes.iter().filter(|class| class.member != Member::Undecided).count() {
            _ if self.stopped => f.write_str("Cannot decide: the files differ in too many rules, so more traffic may differ than is listed."),
            0 if self.classes.is_empty() => f.write_str("No difference: the two files treat all traffic alike."),
            0 => f.write_str("Cannot decide whether any traffic is treated differently."),
            1 => f.write_str("1 class of traffic is treated differently."),
            count => write!(f, "{count} classes of traffic are treated differently."),
        }
    }
}

impl Diff<'_> {
    fn write_class(
        &self,
        f: &mut fmt::Formatter<'_>,
        class: &Class,
        subjects: &BTreeSet<Subject>,
    ) -> fmt::Result {
        let mut line = |label: &str, text: &str| writeln!(f, "  {label:8} {}", excerpt(text));
        let [old, new] = class.rules;
        if class.member == Member::Malformed {
            line("traffic:", "bundles that do not parse")?;
        } else {
            line("traffic:", &traffic([(self.old, old), (self.new, new)]))?;
            self.earlier(class).iter().try_for_each(|rules| line("earlier:", rules))?;
            line("was:", &decider(self.old, old))?;
            line("now:", &decider(self.new, new))?;
        }
        for effect in &class.effects {
            let label = match effect.direction {
                Direction::Looser => "looser:",
                Direction::Unranked => "change:",
                Direction::Stricter => "tighter:",
            };
            line(label, &effect.text)?;
        }
        if class.direction() == Direction::Unranked {
            let note = match rule_at(self.new, new).treatment.mode {
                Mode::Monitor => "in monitor mode, only the record changes",
                Mode::Enforce => "cannot tell whether this is more or less permissive",
            };
            line("note:", note)?;
        }
        if let Member::Example(example) = &class.member {
            line("example:", &example.describe(subjects))?;
        }
        writeln!(f)
    }

    /// The earlier rules, of either file, that may take some of what the class's own two rules match.
    fn earlier(&self, class: &Class) -> Option<String> {
        if self.classes.len() * (self.old.rules().len() + self.new.rules().len()) > MAX_CHECKS {
            return None;
        }
        let [old, new] = class.rules;
        let sides = [(self.old, old), (self.new, new)];
        let own: Vec<&Match> = sides.iter().filter_map(|&(rules, at)| rules.matches().get(at?)).collect();
        let before = sides.into_iter().flat_map(|(rules, at)| {
            let matches = rules.matches().iter().enumerate().take(at.unwrap_or(usize::MAX));
            matches.map(move |(at, matching)| (rules, at, matching))
        });
        // A rule that both files have is named once.
        let mut seen = HashSet::new();
        let mut takers = before.filter(|(.., matching)| {
            own.iter().all(|own| own.may_overlap(matching)) && seen.insert(*matching)
        });
        let mut names: Vec<_> =
            takers.by_ref().take(EARLIER_NAMED).map(|(rules, at, _)| decider(rules, Some(at))).collect();
        names.extend(takers.next().map(|_| "and more".to_owned()));
        (!names.is_empty()).then(|| names.join(", "))
    }
}

fn heading(class: &Class) -> &'static str {
    match (&class.member, class.direction()) {
        (Member::Undecided, _) => "Cannot decide whether there is such traffic",
        (_, Direction::Looser) => "More permissive",
        (_, Direction::Unranked) => "Treated differently",
        (_, Direction::Stricter) => "More restrictive",
    }
}

fn traffic(sides: [(&RuleSet, Option<usize>); 2]) -> String {
    let matches = sides.iter().filter_map(|&(rules, at)| rules.matches().get(at?));
    let mut texts: Vec<_> = matches.filter(|m| **m != Match::default()).map(|m| format!("{{{m}}}")).collect();
    texts.dedup();
    let matched = if texts.is_empty() { "anything".to_owned() } else { texts.join(" and ") };
    let follows_others = sides.iter().any(|(rules, at)| at.unwrap_or(rules.rules().len()) > 0);
    if follows_others { format!("{matched} that no earlier rule takes") } else { matched }
}

fn decider(rules: &RuleSet, at: Option<usize>) -> String {
    let rule = rule_at(rules, at);
    format!("{} ({}:{})", rule.title(), rules.file_name(rule), rules.line(rule))
}

fn rule_at(rules: &RuleSet, at: Option<usize>) -> &Rule {
    at.and_then(|at| rules.rules().get(at)).unwrap_or(rules.default_rule())
}
