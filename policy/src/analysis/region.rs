//! Sets of traffic in which each key of `match` varies on its own.

use bpgate_bundle::block_type::PAYLOAD;

use super::Example;
use super::eid_set::EidSet;
use super::search::{Effort, Taste, Undecided};
use crate::EidPattern;
use crate::document::Located;
use crate::matching::Match;
use crate::pattern::Ranges;

/// One key of a `match`. Each `usize` is a position in one of the arrays of [`Match`].
#[derive(Clone, Copy)]
enum Condition<'a> {
    Zone(usize, &'a [Located<String>]),
    Eid(usize, &'a EidPattern),
    Flag(usize, bool),
    Size(u64, u64),
    HasBlock(&'a [u64]),
}

fn conditions(matching: &Match) -> impl Iterator<Item = Condition<'_>> {
    let zones = matching.zones.iter().enumerate().filter(|(_, zones)| !zones.is_empty());
    let eids = matching
        .eids
        .iter()
        .enumerate()
        .filter_map(|(at, pattern)| Some(Condition::Eid(at, pattern.as_ref()?)));
    (zones.map(|(at, zones)| Condition::Zone(at, zones)))
        .chain(matching.flags.iter().enumerate().filter_map(|(at, flag)| Some(Condition::Flag(at, (*flag)?))))
        .chain(matching.size.map(|(least, most)| Condition::Size(least, most)))
        .chain((!matching.has_block.is_empty()).then_some(Condition::HasBlock(&matching.has_block)))
        .chain(eids)
}

#[derive(Clone)]
pub(super) struct Region<'a> {
    zones: [ZoneSet<'a>; 2],
    eids: [EidSet<'a>; 4],
    /// Zero for false, one for true.
    flags: [Ranges; 2],
    sizes: Ranges,
    /// The bundle has a block from each of these lists, and none of `absent_blocks`.
    present_blocks: Vec<&'a [u64]>,
    absent_blocks: Vec<u64>,
}

impl<'a> Region<'a> {
    /// The traffic that all of `matches` match.
    pub fn inside(matches: &[&'a Match], effort: &mut Effort) -> Result<Self, Undecided> {
        let mut region = Self {
            zones: [(); 2].map(|()| ZoneSet::AllBut(Vec::new())),
            eids: [(); 4].map(|()| EidSet::all()),
            flags: [(); 2].map(|()| Ranges::between(0, 1)),
            sizes: Ranges::all(),
            present_blocks: vec![&[PAYLOAD]],
            absent_blocks: Vec::new(),
        };
        matches
            .iter()
            .flat_map(|matching| conditions(matching))
            .try_for_each(|condition| region.restrict(condition, true, effort))?;
        Ok(region)
    }

    /// What is left without the traffic that `cut` matches, in pieces by the first of its keys that fails.
    pub fn without(mut self, cut: &'a Match, effort: &mut Effort) -> Result<Vec<Self>, Undecided> {
        let mut pieces = Vec::new();
        let mut conditions = conditions(cut).peekable();
        while let Some(condition) = conditions.next() {
            if conditions.peek().is_none() {
                self.restrict(condition, false, effort)?;
                pieces.push(self);
                break;
            }
            effort.spend(self.weight())?;
            let mut piece = self.clone();
            piece.restrict(condition, false, effort)?;
            pieces.push(piece);
            self.restrict(condition, true, effort)?;
        }
        Ok(pieces)
    }

    /// A member; `None` if there is none.
    pub fn example(&mut self, taste: Taste, effort: &mut Effort) -> Result<Option<Example>, Undecided> {
        effort.spend(self.weight() / 16)?;
        let Some(mut example) = self.example_without_eids(taste) else { return Ok(None) };
        for (eid, set) in example.eids.iter_mut().zip(&mut self.eids) {
            let Some(member) = set.example(taste, effort)? else { return Ok(None) };
            *eid = member;
        }
        Ok(Some(example))
    }

    fn example_without_eids(&self, taste: Taste) -> Option<Example> {
        let ([from, to], [fragment, admin_record]) = (&self.zones, &self.flags);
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
            flags: [fragment.near(0)? == 1, admin_record.near(0)? == 1],
            size: self.sizes.near(if taste == Taste::Plain { 1000 } else { u64::MAX })?,
            blocks,
        })
    }

    fn restrict(
        &mut self,
        condition: Condition<'a>,
        holds: bool,
        effort: &mut Effort,
    ) -> Result<(), Undecided> {
        let cut = |own: &mut Ranges, by: Ranges| {
            *own = if holds { own.intersection(&by) } else { own.without(&by) }
        };
        match condition {
            Condition::Zone(at, zones) => {
                self.zones.get_mut(at).into_iter().for_each(|own| own.restrict(zones, holds))
            }
            Condition::Eid(at, pattern) => {
                self.eids.get_mut(at).into_iter().try_for_each(|own| own.restrict(pattern, holds, effort))?
            }
            Condition::Flag(at, flag) => {
                self.flags.get_mut(at).into_iter().for_each(|own| cut(own, Ranges::only(flag.into())))
            }
            Condition::Size(least, most) => cut(&mut self.sizes, Ranges::between(least, most)),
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
        let lists =
            zones + self.sizes.intervals().len() + self.present_blocks.len() * (1 + self.absent_blocks.len());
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
