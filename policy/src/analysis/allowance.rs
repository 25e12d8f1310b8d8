//! Each rule has its own allowance of `rate`, so splitting or merging rules changes how much may pass.

use std::collections::HashMap;

use super::compare::{Direction, Effect};
use crate::rules::Rate;

/// Traffic that an old and a new rule both decide, and both slow.
#[derive(Clone, Copy)]
pub(super) struct Paced {
    /// Positions in each file; `None` is the default.
    pub rules: [Option<usize>; 2],
    pub rates: [Rate; 2],
}

/// Leaves out each pair whose two rules are in no other pair, since their rates can be compared alone.
pub(super) fn regrouped(pairs: Vec<Paced>) -> Vec<Paced> {
    let (by_old, by_new) = grouped(&pairs);
    let is_regrouped =
        |&Paced { rules: [old, new], .. }: &Paced| has_several(&by_old, old) || has_several(&by_new, new);
    pairs.into_iter().filter(is_regrouped).collect()
}

/// The effects on each of the pairs, in their order.
pub(super) fn effects(pairs: &[Paced]) -> Vec<Vec<Effect>> {
    let (by_old, by_new) = grouped(pairs);
    let each = pairs.iter().map(|&Paced { rules: [old, new], rates: [old_rate, _] }| {
        let parts = by_old.get(&old).filter(|parts| parts.len() > 1);
        let split = parts.filter(|parts| exceed_together(parts, old_rate)).map(|parts| Effect {
            direction: Direction::Looser,
            text: format!("one allowance of `rate` is now {}, which together let more pass", parts.len()),
        });
        let merged = has_several(&by_new, new).then(|| Effect {
            direction: Direction::Stricter,
            text: "it now shares its allowance of `rate` with traffic that had another".to_owned(),
        });
        split.into_iter().chain(merged).collect()
    });
    each.collect()
}

/// For each rule of one file, the rates of the other file's rules that it shares traffic with.
type Groups = HashMap<Option<usize>, Vec<Rate>>;

fn grouped(pairs: &[Paced]) -> (Groups, Groups) {
    let (mut by_old, mut by_new) = (Groups::new(), Groups::new());
    for &Paced { rules: [old, new], rates: [old_rate, new_rate] } in pairs {
        by_old.entry(old).or_default().push(new_rate);
        by_new.entry(new).or_default().push(old_rate);
    }
    (by_old, by_new)
}

fn has_several(groups: &Groups, rule: Option<usize>) -> bool {
    groups.get(&rule).is_some_and(|rates| rates.len() > 1)
}

fn exceed_together(parts: &[Rate], whole: Rate) -> bool {
    /// So that rounding does not make equal speeds differ.
    const TOLERANCE: f64 = 1.0 + 1e-12;
    let mut sums = [(0_u128, 0.0); 2];
    for &part in parts {
        // A part without this limit is looser by itself.
        for ((burst, speed), (_, pace)) in sums.iter_mut().zip(Rate::paces(Some(part))) {
            *burst += pace.map_or(0, |pace| pace.amount.into());
            *speed += pace.map_or(0.0, |pace| pace.per_second());
        }
    }
    sums.into_iter().zip(Rate::paces(Some(whole))).any(|((burst, speed), (_, limit))| {
        limit.is_some_and(|limit| burst > limit.amount.into() || speed > limit.per_second() * TOLERANCE)
    })
}
