//! Which traffic two rule files treat differently.
//!
//! A class of traffic is what one old rule and one new rule both decide. Each pair that could differ is searched
//! for a bundle; rules that kept their `match` and their order need to be held only against each other.

use std::collections::{HashMap, HashSet, VecDeque};

use bpgate_bpsec::KeySet;

use super::allowance::{self, Paced};
use super::compare::{Direction, Effect, Handling, KeySets};
use super::search::{self, Budget, Finding, Undecided};
use crate::matching::{Example, Match};
use crate::rules::behaviour::Behaviour;
use crate::rules::{Mode, Rate, RuleSet};

/// The search stops at this many classes, which is more than anyone would read.
const MAX_CLASSES: usize = 50_000;

/// The differences between two rule files. It displays as a report, with what became more permissive first.
///
/// The report calls a change more restrictive only if no bundle is newly admitted, and nothing more leaves: no
/// plaintext, no signature of the gateway's and no larger burst. Where that cannot be told, it says so.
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
    /// Compares two files that are used with the same keys. With `keys`, two ids of one key count as the same key.
    pub fn new(old: &'a RuleSet, new: &'a RuleSet, keys: Option<&KeySet>) -> Self {
        Self::within(old, new, KeySets([keys; 2]), Budget::for_one_run())
    }

    /// Compares two files that each have their own keys, so that a key or CA that changed under its id shows too.
    pub fn with_keys(old: &'a RuleSet, old_keys: &KeySet, new: &'a RuleSet, new_keys: &KeySet) -> Self {
        Self::within(old, new, KeySets([Some(old_keys), Some(new_keys)]), Budget::for_one_run())
    }

    pub(super) fn within(old: &'a RuleSet, new: &'a RuleSet, keys: KeySets, mut budget: Budget) -> Self {
        let mut diff = Self { old, new, classes: Vec::new(), stopped: false };
        diff.stopped = diff.search(keys, &mut budget).is_err();
        // No rule can match a bundle that does not parse: it is rejected, under the settings at the top of the file.
        let [before, after] = [old, new].map(|rules| {
            Handling::new(Behaviour::rejecting(&rules.default_rule().treatment), rules.protect_reports())
        });
        let effects = before.compare(&after, keys, &mut budget);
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

    fn search(&mut self, keys: KeySets, budget: &mut Budget) -> Result<(), Undecided> {
        let (mut kinds, KeySets([old_keys, new_keys])) = (HashMap::new(), keys);
        let olds = Decider::all_of(self.old, old_keys, &mut kinds);
        let news = Decider::all_of(self.new, new_keys, &mut kinds);
        let keys_changed = self.old.keys_named().into_keys().any(|id| !keys.same(id, id));
        let partners = align(self.old.matches(), self.new.matches());
        let in_place: HashSet<_> = partners.values().collect();
        let moved: Vec<_> =
            news.iter().filter(|new| new.at.is_some_and(|at| !in_place.contains(&at))).collect();
        let mut paced = Vec::new();
        for old in &olds {
            // Where an old rule that kept its place decides, so does its partner, unless a new or moved rule does.
            let partner = old.at.map_or(news.last(), |at| news.get(*partners.get(&at)?));
            let candidates = match partner {
                Some(partner) => moved.iter().copied().chain([partner]).collect(),
                None => news.iter().collect::<Vec<_>>(),
            };
            budget.spend(1 + candidates.len() / 4)?;
            for new in candidates {
                let (may_differ, rates) = (keys_changed || old.kind != new.kind, old.rate().zip(new.rate()));
                let may_overlap = || old.matching.zip(new.matching).is_none_or(|(a, b)| a.may_overlap(b));
                if !(may_differ || rates.is_some()) || !may_overlap() {
                    continue;
                }
                budget.spend(if self.classes.len() < MAX_CLASSES { 20 } else { usize::MAX })?;
                let rules = [old.at, new.at];
                paced.extend(rates.map(|rates| Paced { rules, rates: rates.into() }));
                let effects =
                    if may_differ { old.handling.compare(&new.handling, keys, budget) } else { Vec::new() };
                if !effects.is_empty()
                    && let Some(member) = self.member(rules, budget)
                {
                    self.classes.push(Class { rules, effects, member });
                }
            }
        }
        self.compare_allowances(paced, budget)
    }

    fn compare_allowances(&mut self, paced: Vec<Paced>, budget: &mut Budget) -> Result<(), Undecided> {
        let regrouped = allowance::regrouped(paced);
        budget.spend(if regrouped.len() < MAX_CLASSES { 0 } else { usize::MAX })?;
        let (pairs, members): (Vec<_>, Vec<_>) =
            regrouped.into_iter().filter_map(|pair| Some((pair, self.member(pair.rules, budget)?))).unzip();
        let places: HashMap<_, _> =
            self.classes.iter().enumerate().map(|(at, class)| (class.rules, at)).collect();
        for ((pair, member), effects) in pairs.iter().zip(members).zip(allowance::effects(&pairs)) {
            match places.get(&pair.rules).and_then(|&at| self.classes.get_mut(at)) {
                Some(class) => class.effects.extend(effects),
                None if effects.is_empty() => {}
                None => self.classes.push(Class { rules: pair.rules, effects, member }),
            }
        }
        Ok(())
    }

    /// `None` if no bundle is decided by both rules.
    fn member(&self, [old, new]: [Option<usize>; 2], budget: &mut Budget) -> Option<Member> {
        match search::find(&[(self.old, old), (self.new, new)], budget) {
            Ok(Finding::Nothing { .. }) => None,
            Ok(Finding::Example(example)) => Some(Member::Example(example)),
            Err(Undecided) => Some(Member::Undecided),
        }
    }
}

/// A rule of one of the two files, or its default.
struct Decider<'a> {
    at: Option<usize>,
    matching: Option<&'a Match>,
    handling: Handling<'a>,
    /// The same for rules with equal `handling`, and quicker to compare.
    kind: usize,
}

impl<'a> Decider<'a> {
    /// The rules, then the default.
    fn all_of(
        rules: &'a RuleSet,
        keys: Option<&KeySet>,
        kinds: &mut HashMap<Handling<'a>, usize>,
    ) -> Vec<Self> {
        let each = rules.all_rules().enumerate().map(|(at, rule)| {
            let handling = Handling::new(Behaviour::of(&rule.treatment, keys), rules.protect_reports());
            let (matching, next) = (rules.matches().get(at), kinds.len());
            Self {
                at: matching.map(|_| at),
                matching,
                kind: *kinds.entry(handling.clone()).or_insert(next),
                handling,
            }
        });
        each.collect()
    }

    /// Monitor mode slows nothing.
    fn rate(&self) -> Option<Rate> {
        let behaviour = &self.handling.behaviour;
        behaviour.admits.rate.filter(|_| behaviour.mode == Mode::Enforce)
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
        self.effects.iter().map(|effect| effect.direction).min().unwrap_or(Direction::Unranked)
    }
}
