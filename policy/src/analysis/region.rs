//! Sets of traffic in which each key of `match` varies on its own.

use bpgate_bundle::block_type::PAYLOAD;

use super::eid_set::EidSet;
use super::search::{Budget, Preference, Undecided};
use crate::document::Located;
use crate::matching::{Condition, Example, Match, NumberField};
use crate::pattern::Ranges;

/// Patterns come last, since cutting by them costs the most.
fn conditions(matching: &Match) -> impl Iterator<Item = &Condition> {
    let is_pattern = |condition: &&Condition| matches!(condition, Condition::Eid(..));
    let all = matching.conditions().iter();
    all.clone().filter(move |condition| !is_pattern(condition)).chain(all.filter(is_pattern))
}

#[derive(Clone)]
pub(super) struct Region<'a> {
    zones: [ZoneSet<'a>; 2],
    eids: [EidSet<'a>; 4],
    numbers: [Ranges; 5],
    /// The bundle has a block from each of these lists, and none of `absent_blocks`.
    present_blocks: Vec<&'a [u64]>,
    absent_blocks: Vec<u64>,
}

impl<'a> Region<'a> {
    /// The traffic that all of `matches` match.
    pub fn inside(matches: &[&'a Match], budget: &mut Budget) -> Result<Self, Undecided> {
        let mut region = Self {
            zones: [(); 2].map(|()| ZoneSet::AllBut(Vec::new())),
            eids: [(); 4].map(|()| EidSet::all()),
            numbers: NumberField::ALL.map(NumberField::domain),
            present_blocks: vec![&[PAYLOAD]],
            absent_blocks: Vec::new(),
        };
        matches
            .iter()
            .flat_map(|matching| conditions(matching))
            .try_for_each(|condition| region.restrict(condition, true, budget))?;
        Ok(region)
    }

    /// What is left without the traffic that `cut` matches, in pieces by the first of its keys that fails.
    pub fn without(mut self, cut: &'a Match, budget: &mut Budget) -> Result<Vec<Self>, Undecided> {
        let mut pieces = Vec::new();
        let mut conditions = conditions(cut).peekable();
        while let Some(condition) = conditions.next() {
            if conditions.peek().is_none() {
                self.restrict(condition, false, budget)?;
                pieces.push(self);
                break;
            }
            budget.spend(self.weight())?;
            let mut piece = self.clone();
            piece.restrict(condition, false, budget)?;
            pieces.push(piece);
            self.restrict(condition, true, budget)?;
        }
        Ok(pieces)
    }

    /// A member; `None` if there is none.
    pub fn example(
        &mut self,
        preference: Preference,
        budget: &mut Budget,
    ) -> Result<Option<Example>, Undecided> {
        budget.spend(self.weight() / 16)?;
        let Some(mut example) = self.example_without_eids(preference) else { return Ok(None) };
        for (eid, set) in example.eids.iter_mut().zip(&mut self.eids) {
            let Some(member) = set.example(preference, budget)? else { return Ok(None) };
            *eid = member;
        }
        Ok(Some(example))
    }

    fn example_without_eids(&self, preference: Preference) -> Option<Example> {
        let ([from, to], [fragment, record, size, payload, time]) = (&self.zones, &self.numbers);
        let [usual_size, usual_payload] =
            if preference == Preference::Small { [1000, 100] } else { [u64::MAX; 2] };
        let present = self
            .present_blocks
            .iter()
            .map(|types| types.iter().copied().find(|block| !self.absent_blocks.contains(block)));
        let mut blocks: Vec<_> = present.collect::<Option<_>>()?;
        blocks.sort_unstable();
        blocks.dedup();
        Some(Example {
            zones: [from.example("some-zone")?, to.example("another-zone")?],
            eids: [const { bpgate_bundle::Eid::Null }; 4],
            numbers: [
                fragment.near(0)?,
                record.near(0)?,
                size.near(usual_size)?,
                payload.near(usual_payload)?,
                time.near(0)?,
            ],
            blocks,
        })
    }

    fn restrict(
        &mut self,
        condition: &'a Condition,
        holds: bool,
        budget: &mut Budget,
    ) -> Result<(), Undecided> {
        match condition {
            Condition::Zone(field, zones) => field.of(self.zones.each_mut()).restrict(zones, holds),
            Condition::Eid(field, pattern) => {
                field.of(self.eids.each_mut()).restrict(pattern, holds, budget)?
            }
            Condition::Number(field, allowed) => {
                let own = field.of(self.numbers.each_mut());
                *own = if holds { own.intersection(allowed) } else { own.without(allowed) };
            }
            Condition::HasBlock(types) if holds => self.present_blocks.push(types),
            Condition::HasBlock(types) => self.absent_blocks.extend(types),
        }
        Ok(())
    }

    /// About what a copy costs.
    fn weight(&self) -> usize {
        let zones = self
            .zones
            .iter()
            .map(|(ZoneSet::Only(names) | ZoneSet::AllBut(names))| names.len())
            .sum::<usize>();
        let lists = zones
            + self.numbers.iter().map(|numbers| numbers.intervals().len()).sum::<usize>()
            + self.present_blocks.len() * (1 + self.absent_blocks.len());
        self.eids.iter().map(EidSet::weight).sum::<usize>() + lists / 16
    }
}

#[derive(Clone)]
enum ZoneSet<'a> {
    Only(Vec<&'a str>),
    AllBut(Vec<&'a str>),
}

impl<'a> ZoneSet<'a> {
    fn restrict(&mut self, zones: &'a [Located<String>], inside: bool) {
        let names = zones.iter().map(|zone| zone.as_str());
        match self {
            Self::Only(own) => {
                own.retain(|name| zones.binary_search_by(|zone| zone.as_str().cmp(name)).is_ok() == inside)
            }
            Self::AllBut(excluded) if inside => {
                *self = Self::Only(names.filter(|name| !excluded.contains(name)).collect())
            }
            Self::AllBut(excluded) => excluded.extend(names),
        }
    }

    fn example(&self, invented: &str) -> Option<String> {
        match self {
            Self::Only(own) => own.first().map(|name| (*name).to_owned()),
            Self::AllBut(excluded) => {
                let numbered = (2..).map(|number| format!("{invented}-{number}"));
                std::iter::once(invented.to_owned())
                    .chain(numbered)
                    .find(|name| !excluded.contains(&name.as_str()))
            }
        }
    }
}
