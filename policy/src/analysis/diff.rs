//! Which traffic two rule files treat differently.
//!
//! A class of traffic is what one old rule and one new rule both decide. Each pair that could differ is searched
//! for a bundle; rules that kept their `match` and their order need to be held only against each other.

use std::collections::{HashMap, VecDeque};

use bpgate_bpsec::KeySet;

use super::effects::{Comparison, Direction, Effect};
use super::essence::Essence;
use super::example::Example;
use super::search::{self, Effort, Finding, Undecided};
use crate::RuleSet;
use crate::matching::Match;

/// More classes than this, nobody reads.
const MAX_CLASSES: usize = 50_000;

/// The differences between two rule files. It displays as a report, with what became more permissive first.
pub struct Diff<'a> {
    pub(super) old: &'a RuleSet,
    pub(super) new: &'a RuleSet,
    pub(super) classes: Vec<Class>,
    /// The search stopped before it had seen every pair of rules.
    pub(super) stopped: bool,
}

pub(super) struct Class {
    /// Positions in each file; `None` is the default.
    pub rules: [Option<usize>; 2],
    pub effects: Vec<Effect>,
    pub member: Member,
}

/// What shows that a class holds any bundle.
#[derive(Debug, PartialEq)]
pub(super) enum Member {
    Example(Box<Example>),
    /// The class is that of the bundles that do not parse.
    Malformed,
    Undecided,
}

impl<'a> Diff<'a> {
    /// With `keys`, two ids of one key count as the same key.
    pub fn new(old: &'a RuleSet, new: &'a RuleSet, keys: Option<&KeySet>) -> Self {
        Self::within(old, new, keys, Effort::for_one_run())
    }

    pub(super) fn within(
        old: &'a RuleSet,
        new: &'a RuleSet,
        keys: Option<&KeySet>,
        mut effort: Effort,
    ) -> Self {
        let mut diff = Self { old, new, classes: Vec::new(), stopped: false };
        diff.stopped = diff.search(keys, &mut effort).is_err();
        let effects =
            Comparison::of(&Essence::of_malformed(old), &Essence::of_malformed(new), keys, &mut effort);
        if !effects.is_empty() {
            diff.classes.push(Class { rules: [None; 2], effects, member: Member::Malformed });
        }
        diff.classes.sort_by_key(|class| (class.member == Member::Undecided, class.direction()));
        diff
    }

    /// Whether the files are proved to treat all traffic alike.
    pub fn is_empty(&self) -> bool {
        self.classes.is_empty() && !self.stopped
    }

    fn search(&mut self, keys: Option<&KeySet>, effort: &mut Effort) -> Result<(), Undecided> {
        let mut kinds = HashMap::new();
        let [olds, news] = [self.old, self.new].map(|rules| Side::all_of(rules, &mut kinds));
        let partners = align(self.old.matches(), self.new.matches());
        let mut moved = vec![true; self.new.rules().len()];
        partners.values().for_each(|&at| moved.get_mut(at).into_iter().for_each(|moved| *moved = false));
        let moved: Vec<_> = news.iter().zip(moved).filter_map(|(new, moved)| moved.then_some(new)).collect();
        for old in &olds {
            // Where an old rule that kept its place decides, so does its partner, unless a new or moved rule does.
            let partner = old.at.map_or(news.last(), |at| news.get(*partners.get(&at)?));
            let candidates = match partner {
                Some(partner) => moved.iter().copied().chain([partner]).collect(),
                None => news.iter().collect::<Vec<_>>(),
            };
            effort.spend(1 + candidates.len() / 4)?;
            for new in candidates {
                if old.kind != new.kind
                    && old.matching.zip(new.matching).is_none_or(|(a, b)| a.may_overlap(b))
                {
                    self.compare(old, new, keys, effort)?;
                }
            }
        }
        Ok(())
    }

    fn compare(
        &mut self,
        old: &Side,
        new: &Side,
        keys: Option<&KeySet>,
        effort: &mut Effort,
    ) -> Result<(), Undecided> {
        effort.spend(if self.classes.len() < MAX_CLASSES { 20 } else { usize::MAX })?;
        let effects = Comparison::of(&old.essence, &new.essence, keys, effort);
        if effects.is_empty() {
            return Ok(());
        }
        let member = match search::find(&[(self.old, old.at), (self.new, new.at)], effort) {
            Ok(Finding::Nothing { .. }) => return Ok(()),
            Ok(Finding::Example(example)) => Member::Example(example),
            Err(Undecided) => Member::Undecided,
        };
        self.classes.push(Class { rules: [old.at, new.at], effects, member });
        Ok(())
    }
}

/// A rule of one of the two files.
struct Side<'a> {
    at: Option<usize>,
    matching: Option<&'a Match>,
    essence: Essence,
    /// The same for rules with the same essence.
    kind: usize,
}

impl<'a> Side<'a> {
    /// The rules, then the default.
    fn all_of(rules: &'a RuleSet, kinds: &mut HashMap<Essence, usize>) -> Vec<Self> {
        let sides = rules.all_rules().enumerate().map(|(at, rule)| {
            let (matching, essence, next) = (rules.matches().get(at), Essence::of(rule, rules), kinds.len());
            Self {
                at: matching.map(|_| at),
                matching,
                kind: *kinds.entry(essence.clone()).or_insert(next),
                essence,
            }
        });
        sides.collect()
    }
}

/// Pairs as many old and new rules as have the same `match` and are in the same order.
fn align(old: &[Match], new: &[Match]) -> HashMap<usize, usize> {
    let mut places: HashMap<_, VecDeque<_>> = HashMap::new();
    new.iter().enumerate().for_each(|(at, matching)| places.entry(matching).or_default().push_back(at));
    let pairs = old
        .iter()
        .enumerate()
        .filter_map(|(at, matching)| Some((at, places.get_mut(matching)?.pop_front()?)));
    // The longest increasing subsequence: `tails[n]` is the best last pair of a run of `n + 1`.
    let (mut tails, mut before) = (Vec::<(usize, usize)>::new(), HashMap::new());
    for pair in pairs {
        let length = tails.partition_point(|tail| tail.1 < pair.1);
        before
            .extend(length.checked_sub(1).and_then(|last| tails.get(last)).map(|&previous| (pair, previous)));
        match tails.get_mut(length) {
            Some(tail) => *tail = pair,
            None => tails.push(pair),
        }
    }
    std::iter::successors(tails.last().copied(), |pair| before.get(pair).copied()).collect()
}

impl Class {
    /// One more permissive effect is enough to put a class first.
    pub fn direction(&self) -> Direction {
        self.effects.iter().map(|effect| effect.direction).min().unwrap_or(Direction::Different)
    }
}
