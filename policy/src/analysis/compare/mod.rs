//! How the behaviours of two rules differ, and in which direction.
//!
//! A change is called stricter only if it admits no bundle that was rejected, and each bundle that it admits leaves
//! as it did, or with more of it encrypted. Most changes that remove something fail this test, since a later step
//! may then pass what it would have rejected.

mod admission;
mod audit;
mod blocks;
mod checks;
mod edits;
mod keyrings;
mod keys;

use std::collections::BTreeMap;
use std::fmt::Display;

use bpgate_bpsec::Service;
pub(super) use keys::KeySets;

use super::search::Budget;
use crate::rules::behaviour::Behaviour;
use crate::rules::{Addition, Mode, Report, Target, Verdict};
use Direction::{Looser, Stricter, Unranked};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    /// It may admit more, or let more out.
    Looser,
    /// It is a change, and not known to be either of the others.
    Unranked,
    Stricter,
}

pub(super) struct Effect {
    pub direction: Direction,
    pub text: String,
}

/// A rule's behaviour, with the protection that its file gives to the rule's status reports.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Handling<'a> {
    pub behaviour: Behaviour,
    protect_reports: &'a [Addition],
}

impl<'a> Handling<'a> {
    pub fn new(behaviour: Behaviour, protect_reports: &'a [Addition]) -> Self {
        Self {
            protect_reports: if behaviour.report == Report::Never { &[] } else { protect_reports },
            behaviour,
        }
    }

    /// What changes when `new` decides in place of `self`. Empty only if the two do the same.
    pub fn compare(&self, new: &Self, keys: KeySets, budget: &mut Budget) -> Vec<Effect> {
        let (subject, effects) = (String::new(), Vec::new());
        let mut this =
            Comparison { old: &self.behaviour, new: &new.behaviour, keys, budget, subject, effects };
        match (this.old.mode, this.new.mode) {
            (Mode::Monitor, Mode::Enforce) => this.starts_enforcing(),
            (old_mode, new_mode) => {
                this.verdicts();
                this.reports(self.protect_reports, new.protect_reports);
                // Monitor mode forwards everything untouched, so under it other changes alter only the record.
                if new_mode == Mode::Monitor {
                    this.effects.iter_mut().for_each(|effect| effect.direction = Unranked);
                    this.subject.clear();
                    this.setting("mode", old_mode.name(), new_mode.name(), Looser);
                }
            }
        }
        this.effects
    }
}

struct Comparison<'a> {
    old: &'a Behaviour,
    new: &'a Behaviour,
    keys: KeySets<'a>,
    budget: &'a mut Budget,
    /// What the next effects are about, such as `require {bib: payload}: `.
    subject: String,
    effects: Vec<Effect>,
}

impl Comparison<'_> {
    fn verdicts(&mut self) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Behaviour { mode: _, report: _, action, admits, edits, audit } = self.old;
        match (action, self.new.action) {
            (Verdict::Reject, Verdict::Reject) => {}
            (Verdict::Reject, Verdict::Forward) => {
                self.note(Looser, format!("was rejected, is now forwarded{}", demands(self.new)))
            }
            (Verdict::Forward, Verdict::Reject) => {
                self.note(Stricter, format!("was forwarded{}, is now rejected", demands(self.old)))
            }
            (Verdict::Forward, Verdict::Forward) => {
                self.admission(admits, &self.new.admits);
                self.edits(edits, &self.new.edits);
                self.audit(audit.as_ref(), self.new.audit.as_ref());
            }
        }
    }

    fn reports(&mut self, old_protection: &[Addition], new_protection: &[Addition]) {
        let (old, new) = (self.old.report, self.new.report);
        self.subject.clear();
        self.setting("report", old.name(), new.name(), looser_if(new > old));
        if old != Report::Never && new != Report::Never {
            self.additions("protect_reports", old_protection, new_protection, |this, _| {
                this.note(Unranked, "this entry is new")
            });
        }
    }

    /// Everything was admitted and left untouched, so all that counts is what the new rule does to a bundle.
    fn starts_enforcing(&mut self) {
        let new = self.new;
        let fate = match new.action {
            Verdict::Forward => format!("forwarded{}", demands(new)),
            Verdict::Reject => "rejected".to_owned(),
        };
        self.note(Stricter, format!("mode was monitor, is now enforce, so it is {fate}"));
        if new.report != Report::Never {
            self.note(Unranked, "status reports are now sent");
        }
        self.admission_starts_editing(&new.admits);
        self.edits_start(&new.edits);
        self.audit_starts_editing(new.audit.as_ref());
    }

    fn about(&mut self, list: &str, (service, target): (Service, Target)) {
        self.subject = format!("{list} {{{}: {target}}}: ", service.name());
    }

    /// Notes a value that has changed. Gives whether it has.
    fn setting<T: Display + PartialEq>(&mut self, key: &str, old: T, new: T, direction: Direction) -> bool {
        if old != new {
            self.note(direction, format!("{key} was {old}, is now {new}"));
        }
        old != new
    }

    fn note(&mut self, direction: Direction, text: impl Display) {
        self.effects.push(Effect { direction, text: format!("{}{text}", self.subject) });
    }
}

/// For each operation that either list names, its old and its new entry.
fn paired<'a, T>(
    old: &'a [T],
    new: &'a [T],
    operation: fn(&T) -> (Service, Target),
) -> BTreeMap<(Service, Target), [Option<&'a T>; 2]> {
    let mut pairs: BTreeMap<_, _> = old.iter().map(|entry| (operation(entry), [Some(entry), None])).collect();
    for entry in new {
        let [_, slot] = pairs.entry(operation(entry)).or_default();
        *slot = Some(entry);
    }
    pairs
}

fn looser_if(looser: bool) -> Direction {
    if looser { Looser } else { Stricter }
}

fn or(value: Option<impl Display>, absent: &str) -> String {
    value.map_or_else(|| absent.to_owned(), |value| value.to_string())
}

fn demands(rule: &Behaviour) -> String {
    let entries = rule.admits.checks.iter().map(|check| &check.entry);
    let required =
        entries.map(|entry| format!("{} on {} ({})", entry.service, *entry.target, entry.role.name()));
    match required.chain(rule.verifies_audit().then(|| "audit".to_owned())).collect::<Vec<_>>().as_slice() {
        [] => " with nothing required".to_owned(),
        all => format!(" with a {}", all.join(", ")),
    }
}
