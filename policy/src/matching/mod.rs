//! Which rule decides a bundle.

mod condition;
mod example;
mod index;
mod key;
pub(crate) mod number;
mod table;
#[cfg(test)]
mod tests;
mod traffic;

use std::fmt;

pub(crate) use condition::{Condition, Subject};
pub(crate) use example::Example;
pub(crate) use index::Index;
pub(crate) use table::PatternTable;
pub use traffic::Traffic;
pub(crate) use traffic::{EidField, NumberField, ZoneField};

use crate::pattern::{EidPattern, Ranges};

/// A rule's `match`: conditions that must all hold. With none, it matches everything.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Match(Vec<Condition>);

impl Match {
    /// There is at most one for each subject, and they are in the order of their subjects.
    pub fn conditions(&self) -> &[Condition] {
        &self.0
    }

    pub fn holds(&self, traffic: &Traffic) -> bool {
        self.0.iter().all(|condition| condition.holds(traffic))
    }

    /// False only if no traffic matches both.
    pub fn may_overlap(&self, other: &Self) -> bool {
        self.0.iter().all(|own| other.on(own.subject()).is_none_or(|theirs| own.may_overlap(theirs)))
    }

    pub fn on(&self, subject: Subject) -> Option<&Condition> {
        self.0.iter().find(|condition| condition.subject() == subject)
    }

    /// Empty if the key is not given.
    pub fn zones(&self, field: ZoneField) -> &[condition::Zone] {
        if let Some(Condition::Zone(_, zones)) = self.on(Subject::Zone(field)) { zones } else { &[] }
    }

    pub fn pattern(&self, field: EidField) -> Option<&EidPattern> {
        if let Condition::Eid(_, pattern) = self.on(Subject::Eid(field))? { Some(pattern) } else { None }
    }

    pub fn only_fragments(&self) -> bool {
        self.numbers(NumberField::Fragment) == Some(&Ranges::only(1))
    }

    pub fn numbers(&self, field: NumberField) -> Option<&Ranges> {
        if let Condition::Number(_, allowed) = self.on(Subject::Number(field))? {
            Some(allowed)
        } else {
            None
        }
    }

    /// For a rule that rejects. A record that cannot be read may be of any type, so a sender must not get past the
    /// rule by encrypting or fragmenting one.
    pub fn with_unreadable_records(mut self) -> Self {
        for condition in &mut self.0 {
            if let Condition::Number(NumberField::Record, allowed) = condition
                && *allowed != Ranges::only(number::NO_RECORD)
            {
                *allowed = allowed.union(&Ranges::only(number::UNREADABLE_RECORD));
            }
        }
        self
    }
}

impl FromIterator<Condition> for Match {
    fn from_iter<I: IntoIterator<Item = Condition>>(conditions: I) -> Self {
        let mut conditions = Vec::from_iter(conditions);
        conditions.sort_by_key(Condition::subject);
        conditions.shrink_to_fit();
        Self(conditions)
    }
}

/// As the inside of a `match: {...}`.
impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Condition::to_string).collect::<Vec<_>>().join(", "))
    }
}
