//! Why a bundle fell through the rules that were probably meant for it.

use crate::RuleSet;
use crate::document::printable;
use crate::matching::{EID_KEYS, FLAG_KEYS, Match, Traffic, ZONE_KEYS};

const SHOWN: usize = 3;

impl RuleSet {
    /// Where the default or a rule that matches everything decides: a sentence on each of the earlier rules
    /// that came closest, in the order of the file.
    pub fn near_misses(&self, traffic: &Traffic) -> Vec<String> {
        let decider = self.first_match(traffic).unwrap_or(self.rules().len());
        if self.matches().get(decider).is_some_and(|matching| *matching != Match::default()) {
            return Vec::new();
        }
        let earlier = self.rules().iter().zip(self.matches()).take(decider);
        let mut misses: Vec<_> = earlier.map(|(rule, matching)| (rule, unmet(matching, traffic))).collect();
        // A rule for the other direction is far off, however well its addresses fit.
        misses.sort_by_key(|(_, unmet)| {
            (unmet.iter().any(|(key, _)| key.zones.iter().any(|zones| !zones.is_empty())), unmet.len())
        });
        misses.truncate(SHOWN);
        misses.sort_by_key(|(rule, _)| rule.span);
        let sentences = misses.into_iter().map(|(rule, unmet)| {
            let causes: Vec<_> = unmet.iter().map(|(key, fact)| format!("`{key}`, but {fact}")).collect();
            let (name, line) = (rule.name.as_deref().unwrap_or_default(), self.line(rule));
            printable(&format!("Rule {name} (line {line}) does not match: it has {}.", causes.join("; and ")))
        });
        sentences.collect()
    }
}

/// Each key of a `match` that does not hold, as a `match` of its own, with what the traffic has instead.
fn unmet(matching: &Match, traffic: &Traffic) -> Vec<(Match, String)> {
    let mut keys = Vec::new();
    for (at, (key, zone)) in ZONE_KEYS.iter().zip(traffic.zones).enumerate() {
        let zones = only(&matching.zones, at);
        keys.push((Match { zones, ..Match::default() }, format!("the bundle travels {key} {zone}")));
    }
    for (at, (key, eid)) in EID_KEYS.iter().zip(traffic.eids).enumerate() {
        keys.push((
            Match { eids: only(&matching.eids, at), ..Match::default() },
            format!("the {key} is {eid}"),
        ));
    }
    for (at, (key, flag)) in FLAG_KEYS.iter().zip(traffic.flags).enumerate() {
        let fact = format!("the bundle's {key} flag is {}", if flag { "set" } else { "not set" });
        keys.push((Match { flags: only(&matching.flags, at), ..Match::default() }, fact));
    }
    keys.push((Match { size: matching.size, ..Match::default() }, format!("the size is {}", traffic.size)));
    let has_block = matching.has_block.clone();
    keys.push((Match { has_block, ..Match::default() }, "there is no such block".to_owned()));
    keys.retain(|(key, _)| !key.holds(traffic));
    keys
}

fn only<T: Clone + Default, const N: usize>(all: &[T; N], kept: usize) -> [T; N] {
    std::array::from_fn(|at| all.get(at).filter(|_| at == kept).cloned().unwrap_or_default())
}
