//! The one question that lint and diff ask: is there a bundle that these rules decide?
//!
//! The search takes an example from what the rules match, and asks each file which rule decides it. If that is an
//! earlier rule, everything which that rule matches is cut away, and the search goes on in what is left. So it
//! ends with a bundle that proves the answer, or with nothing left; and it meets only the rules that are in the way.

use super::region::Region;
use crate::matching::Example;
use crate::rules::RuleSet;

/// The search was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Undecided;

/// The work that may still be done. It is counted, not timed, so that the same files always get the same answer.
pub(super) struct Budget(usize);

impl Budget {
    /// Some seconds' work.
    pub fn for_one_run() -> Self {
        Self(60_000_000)
    }

    #[cfg(test)]
    pub fn of(work: usize) -> Self {
        Self(work)
    }

    pub fn spend(&mut self, work: usize) -> Result<(), Undecided> {
        let left = self.0.checked_sub(work);
        self.0 = left.unwrap_or(0);
        left.map(|_| ()).ok_or(Undecided)
    }
}

/// Which member of a set is taken as its example.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Preference {
    /// Small numbers, which read well.
    Small,
    /// Large ones, which few rules name.
    Large,
}

/// A rule of a file, by its position. `None` is the default.
pub(super) type Position<'a> = (&'a RuleSet, Option<usize>);

pub(super) enum Finding {
    Example(Box<Example>),
    /// There is no such bundle, because of these earlier rules.
    Nothing {
        taken_by: Vec<usize>,
    },
}

/// Looks for a bundle that each of the `deciders` decides in its own file.
pub(super) fn find(deciders: &[Position], budget: &mut Budget) -> Result<Finding, Undecided> {
    // A search gets a third of what is left, so that a hard one does not starve the others.
    let share = budget.0 / 3;
    let mut own = Budget(share);
    let finding = search(deciders, &mut own);
    budget.0 -= share - own.0;
    finding
}

fn search(deciders: &[Position], budget: &mut Budget) -> Result<Finding, Undecided> {
    /// After this many earlier rules took the example, large numbers are tried, since few rules name them.
    const READABLE_TRIES: usize = 16;
    const ONE_EXAMPLE: usize = 20;
    let matches: Vec<_> = deciders.iter().filter_map(|&(rules, at)| rules.matches().get(at?)).collect();
    let mut pending = vec![Region::inside(&matches, budget)?];
    let mut taken_by = Vec::new();
    while let Some(mut region) = pending.pop() {
        budget.spend(ONE_EXAMPLE)?;
        let preference = if taken_by.len() < READABLE_TRIES { Preference::Small } else { Preference::Large };
        let Some(example) = region.example(preference, budget)? else { continue };
        let earlier = deciders.iter().find_map(|&(rules, at)| {
            let first = rules.first_match(&example.traffic()).filter(|&first| Some(first) != at)?;
            Some((first, rules.matches().get(first)?))
        });
        let Some((rule, in_the_way)) = earlier else { return Ok(Finding::Example(Box::new(example))) };
        taken_by.push(rule);
        pending.extend(region.without(in_the_way, budget)?);
    }
    taken_by.sort_unstable();
    taken_by.dedup();
    Ok(Finding::Nothing { taken_by })
}
