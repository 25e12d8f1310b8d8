//! Which traffic two rule files treat differently.
//!
//! A class of traffic is what one old rule and one new rule both decide. Each pair that could differ is searched
//! for a bundle; rules that kept their `match` and their order need to be held only against each other.

use std::collections::{HashMap, VecDeque};
use std::fmt;

use bpgate_bpsec::KeySet;

use super::effects::{Comparison, Direction, Effect};
use super::essence::Essence;
use super::example::{Example, Looks};
use super::search::{self, Effort, Finding, Undecided};
use crate::document::printable;
use crate::matching::Match;
use crate::{Rule, RuleSet};

/// More classes than this, nobody reads.
const MAX_CLASSES: usize = 50_000;

/// The differences between two rule files. It displays as a report, with what became more permissive first.
pub struct Diff<'a> {
    old: &'a RuleSet,
    new: &'a RuleSet,
    pub(super) classes: Vec<Class>,
    /// The search stopped before it had seen every pair of rules.
    pub(super) stopped: bool,
}

pub(super) struct Class {
    /// Positions in each file; `None` is the default.
    pub rules: [Option<usize>; 2],
    pub effects: Vec<Effect>,
    /// `None` where the search could not tell whether the class holds any bundle.
    pub example: Option<Box<Example>>,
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
        diff.classes.sort_by_key(|class| (class.example.is_none(), class.direction()));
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
        let example = match search::find(&[(self.old, old.at), (self.new, new.at)], effort) {
            Ok(Finding::Nothing { .. }) => return Ok(()),
            Ok(Finding::Example(example)) => Some(example),
            Err(Undecided) => None,
        };
        self.classes.push(Class { rules: [old.at, new.at], effects, example });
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

    fn heading(&self) -> &'static str {
        match (&self.example, self.direction()) {
            (None, _) => "Cannot decide whether there is such traffic",
            (_, Direction::Looser) => "More permissive",
            (_, Direction::Different) => "Treated differently",
            (_, Direction::Stricter) => "More restrictive",
        }
    }
}

impl fmt::Display for Diff<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let looks: Looks = self.old.matches().iter().chain(self.new.matches()).collect();
        for group in self.classes.chunk_by(|a, b| a.heading() == b.heading()) {
            writeln!(f, "{} ({})\n", group.first().map(Class::heading).unwrap_or_default(), group.len())?;
            group.iter().try_for_each(|class| self.write_class(f, class, &looks))?;
        }
        match self.classes.iter().filter(|class| class.example.is_some()).count() {
            _ if self.stopped => f.write_str("Cannot decide: the files differ in too many rules, so more traffic may differ than is listed."),
            0 if self.classes.is_empty() => f.write_str("No difference: the two files treat all traffic alike."),
            0 => f.write_str("Cannot decide whether any traffic is treated differently."),
            1 => f.write_str("1 class of traffic is treated differently."),
            count => write!(f, "{count} classes of traffic are treated differently."),
        }
    }
}

impl Diff<'_> {
    fn write_class(&self, f: &mut fmt::Formatter<'_>, class: &Class, looks: &Looks) -> fmt::Result {
        let sides = || [self.old, self.new].into_iter().zip(class.rules);
        let mut matches: Vec<_> = sides()
            .filter_map(|(rules, at)| rules.matches().get(at?))
            .filter(|m| **m != Match::default())
            .collect();
        matches.dedup();
        let traffic =
            matches.iter().map(|matching| format!("{{{matching}}}")).collect::<Vec<_>>().join(" and ");
        let traffic = if traffic.is_empty() { "anything" } else { &traffic };
        let shaded =
            class.rules != [Some(0); 2] && sides().any(|(rules, at)| at.unwrap_or(rules.rules().len()) > 0);
        writeln!(
            f,
            "  traffic: {}{}",
            printable(traffic),
            if shaded { " that no earlier rule takes" } else { "" }
        )?;
        for (label, (rules, at)) in ["was", "now"].into_iter().zip(sides()) {
            let rule: &Rule = at.and_then(|at| rules.rules().get(at)).unwrap_or(rules.default_rule());
            let place = format!("{} ({}:{})", rule.title(), rules.source().name(), rules.line(rule));
            writeln!(f, "  {label}:     {}", printable(&place))?;
        }
        for effect in &class.effects {
            let label = match effect.direction {
                Direction::Looser => "looser:",
                Direction::Different => "change:",
                Direction::Stricter => "tighter:",
            };
            writeln!(f, "  {label:8} {}", printable(&effect.text))?;
        }
        class
            .example
            .iter()
            .try_for_each(|example| writeln!(f, "  example: {}", printable(&example.describe(looks))))?;
        writeln!(f)
    }
}
