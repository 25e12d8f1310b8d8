//! Finds the one of many EID patterns that an EID matches.

use bpgate_bundle::Eid;

use super::key::Key;
use super::{Condition, EidField, Index, Match, Traffic};
use crate::pattern::EidPattern;

/// Patterns of which no two match one EID.
#[derive(Debug)]
pub(crate) struct PatternTable(Index);

/// A part of a pattern, with that pattern's position.
type Part = (usize, Match);

fn as_match(pattern: EidPattern) -> Match {
    Match::from_iter([Condition::Eid(EidField::Source, pattern)])
}

impl PatternTable {
    /// Fails with the positions of two patterns that overlap, the earlier first.
    pub fn new(patterns: &[&EidPattern]) -> Result<Self, [usize; 2]> {
        let parts = patterns
            .iter()
            .enumerate()
            .flat_map(|(at, pattern)| pattern.alternatives().map(move |part| (at, part)));
        let (ipn, others): (Vec<_>, Vec<_>) = parts.partition(|(_, part)| !part.ipn.is_empty());
        let [ipn, others] = [ipn, others]
            .map(|parts| Vec::from_iter(parts.into_iter().map(|(at, part)| (at, as_match(part)))));
        // Only the patterns that no key of the index tells apart are compared in pairs.
        let mut pending: Vec<Vec<&Part>> = vec![ipn.iter().collect(), others.iter().collect()];
        while let Some(parts) = pending.pop() {
            let matches: Vec<_> = parts.iter().map(|(_, matching)| matching).collect();
            match Key::candidates(&matches).into_iter().find_map(|key| split(&parts, key)) {
                Some(groups) => pending.extend(groups.into_iter().filter(|group| group.len() > 1)),
                None => first_overlap(&parts).map_or(Ok(()), Err)?,
            }
        }
        Ok(Self(Index::new(patterns.iter().map(|&pattern| as_match(pattern.clone())).collect())))
    }

    /// The position of the pattern that matches.
    #[inline]
    pub fn find(&self, eid: &Eid) -> Option<usize> {
        self.0.first_match(&Traffic::of_eid(eid))
    }
}

/// Groups that share no number of the key; `None` if there would be only one.
fn split<'a>(parts: &[&'a Part], key: Key) -> Option<Vec<Vec<&'a Part>>> {
    let bounded = parts.iter().map(|&part| Some((key.allowed_by(&part.1)?.bounds()?, part)));
    let mut bounded: Vec<_> = bounded.collect::<Option<_>>()?;
    bounded.sort_by_key(|&(bounds, _)| bounds);
    let (mut groups, mut reach) = (Vec::<Vec<&Part>>::new(), 0);
    for ((low, high), part) in bounded {
        match groups.last_mut() {
            Some(group) if low <= reach => group.push(part),
            _ => groups.push(vec![part]),
        }
        reach = reach.max(high);
    }
    (groups.len() > 1).then_some(groups)
}

fn first_overlap(parts: &[&Part]) -> Option<[usize; 2]> {
    let patterns = parts.iter().filter_map(|(at, matching)| Some((*at, matching.pattern(EidField::Source)?)));
    patterns.clone().enumerate().find_map(|(count, (at, pattern))| {
        let (other, _) =
            patterns.clone().take(count).find(|(other, theirs)| *other != at && pattern.overlaps(theirs))?;
        Some([at.min(other), at.max(other)])
    })
}
