//! Finds the first matching rule without trying them all.
//!
//! Each level of a decision tree sorts its rules by the [`Key`] that tells them apart best. The key's numbers are cut
//! into cells at the ends of the rules' intervals, and a segment tree over the cells holds each rule in a few nodes,
//! however much the intervals overlap. A search visits the nodes above one cell, and the rules that ignore the key.

use std::ops::Range;

use super::key::Key;
use super::{Match, Traffic};

/// Up to this many rules, trying each is quicker than an index.
const FEW: usize = 3;
const MAX_DEPTH: usize = 24;
/// Bounds the index's size and building time, in intervals sorted for each rule. What is left over is scanned.
const BUDGET_PER_RULE: usize = 600;
const NONE: u32 = u32::MAX;

#[derive(Debug)]
pub(crate) struct Index {
    matches: Vec<Match>,
    root: Tree,
}

#[derive(Debug)]
enum Tree {
    Scan(Vec<usize>),
    Split(Box<Split>),
}

#[derive(Debug)]
struct Split {
    /// The first rule anywhere below.
    first: usize,
    key: Key,
    /// The least number of each cell.
    starts: Vec<u64>,
    /// For each cell, the lowest branch above it.
    lowest: Vec<u32>,
    /// The nodes of the segment tree that hold rules, each with the next such node above it.
    branches: Vec<(Tree, u32)>,
    /// The rules that say nothing about the key.
    others: Tree,
}

impl Index {
    pub fn new(matches: Vec<Match>) -> Self {
        let mut builder = Builder {
            matches: &matches,
            used: Vec::new(),
            budget: 1_000_000 + matches.len() * BUDGET_PER_RULE,
        };
        let root = builder.tree((0..matches.len()).collect());
        Self { matches, root }
    }

    pub fn matches(&self) -> &[Match] {
        &self.matches
    }

    pub fn first_match(&self, traffic: &Traffic) -> Option<usize> {
        let mut best = usize::MAX;
        self.root
            .search(traffic, &mut best, &mut |rule| self.matches.get(rule).is_some_and(|m| m.holds(traffic)));
        (best != usize::MAX).then_some(best)
    }

    /// How many rules a search tries in full.
    #[cfg(test)]
    pub fn rules_tried(&self, traffic: &Traffic) -> usize {
        let mut tried = 0;
        self.root.search(traffic, &mut { usize::MAX }, &mut |rule| {
            tried += 1;
            self.matches[rule].holds(traffic)
        });
        tried
    }
}

impl Tree {
    fn search(&self, traffic: &Traffic, best: &mut usize, holds: &mut impl FnMut(usize) -> bool) {
        match self {
            Self::Scan(rules) => {
                if let Some(&rule) = rules.iter().take_while(|&rule| rule < best).find(|&&rule| holds(rule)) {
                    *best = rule;
                }
            }
            Self::Split(split) if split.first < *best => {
                let cell = cell_of(&split.starts, split.key.of(traffic));
                let mut next = split.lowest.get(cell).copied().unwrap_or(NONE);
                while let Some((branch, above)) = split.branches.get(next as usize) {
                    branch.search(traffic, best, holds);
                    next = *above;
                }
                split.others.search(traffic, best, holds);
            }
            Self::Split(_) => {}
        }
    }
}

fn cell_of(starts: &[u64], number: u64) -> usize {
    starts.partition_point(|&start| start <= number).saturating_sub(1)
}

struct Builder<'a> {
    matches: &'a [Match],
    /// The keys of the levels above.
    used: Vec<Key>,
    budget: usize,
}

/// Rules laid out along one key.
struct Layout {
    key: Key,
    starts: Vec<u64>,
    /// Each interval's rule and cells, in the order of the rules.
    spans: Vec<(usize, Range<usize>)>,
    others: Vec<usize>,
}

impl Builder<'_> {
    fn tree(&mut self, rules: Vec<usize>) -> Tree {
        let (Some(&first), Some(layout)) = (rules.first(), self.best_layout(&rules)) else {
            return Tree::Scan(rules);
        };
        let cells = layout.starts.len();
        self.used.push(layout.key);
        let others = self.tree(layout.others);
        // Node `n` of the segment tree has the children `2n` and `2n + 1`; cell `c` is node `cells + c`.
        let mut held = vec![Vec::new(); 2 * cells];
        for (rule, span) in layout.spans {
            let (mut low, mut high) = (span.start + cells, span.end + cells);
            while low < high {
                let edges = [(low % 2 == 1).then_some(low), (high % 2 == 1).then_some(high - 1)];
                edges
                    .into_iter()
                    .flatten()
                    .for_each(|node| held.get_mut(node).into_iter().for_each(|rules| rules.push(rule)));
                (low, high) = (low.div_ceil(2), high / 2);
            }
        }
        let mut branches = Vec::new();
        let mut lowest = Vec::with_capacity(2 * cells);
        for (node, rules) in held.into_iter().enumerate() {
            let above = lowest.get(node / 2).copied().unwrap_or(NONE);
            if rules.is_empty() {
                lowest.push(above);
            } else {
                lowest.push(branches.len() as u32);
                branches.push((self.tree(rules), above));
            }
        }
        self.used.pop();
        let lowest = lowest.split_off(cells);
        Tree::Split(Box::new(Split {
            first,
            key: layout.key,
            starts: layout.starts,
            lowest,
            branches,
            others,
        }))
    }

    fn best_layout(&mut self, rules: &[usize]) -> Option<Layout> {
        if rules.len() <= FEW || self.used.len() == MAX_DEPTH || self.budget == 0 {
            return None;
        }
        let matches: Vec<_> = rules.iter().filter_map(|&rule| self.matches.get(rule)).collect();
        let mut best = (rules.len() as u64, None);
        for key in Key::candidates(&matches).into_iter().filter(|key| !self.used.contains(key)) {
            let layout = Layout::new(key, rules, &matches);
            self.budget = self.budget.saturating_sub(layout.spans.len() + layout.others.len() / 8);
            let candidates_left = layout.candidates_left();
            if candidates_left < best.0 {
                best = (candidates_left, Some(layout));
            }
            if candidates_left <= 1 {
                break;
            }
        }
        best.1
    }
}

impl Layout {
    fn new(key: Key, rules: &[usize], matches: &[&Match]) -> Self {
        let (mut intervals, mut others) = (Vec::new(), Vec::new());
        for (&rule, matching) in rules.iter().zip(matches) {
            match key.allowed_by(matching) {
                Some(allowed) => {
                    intervals.extend(allowed.intervals().iter().map(|&interval| (rule, interval)))
                }
                None => others.push(rule),
            }
        }
        let edges = intervals.iter().flat_map(|&(_, (low, high))| [low, high.wrapping_add(1)]);
        let mut starts: Vec<_> = edges.chain([0]).collect();
        starts.sort_unstable();
        starts.dedup();
        let cells = |(low, high)| cell_of(&starts, low)..cell_of(&starts, high) + 1;
        let spans = intervals.into_iter().map(|(rule, interval)| (rule, cells(interval))).collect();
        Self { key, starts, spans, others }
    }

    /// How many rules are still in question once the key is known, for traffic that some rule is about.
    fn candidates_left(&self) -> u64 {
        let mut changes = vec![0_i64; self.starts.len() + 1];
        for (cell, change) in self.spans.iter().flat_map(|(_, span)| [(span.start, 1), (span.end, -1)]) {
            changes.get_mut(cell).into_iter().for_each(|sum| *sum += change);
        }
        let (mut rules_in_cell, mut total, mut squares) = (0, 0_u64, 0_u64);
        for change in changes {
            rules_in_cell += change;
            total += rules_in_cell.unsigned_abs();
            squares = squares.saturating_add(rules_in_cell.unsigned_abs().pow(2));
        }
        self.others.len() as u64 + squares.checked_div(total).unwrap_or(0)
    }
}
