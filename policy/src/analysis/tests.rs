//! Holds the reasoning against brute force: every kind of traffic in a small world, through a first-match scan.

use std::collections::BTreeSet;

use bpgate_bundle::Eid;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::Diff;
use super::compare::KeySets;
use super::diff::Member;
use super::search::{self, Budget, Finding};
use crate::matching::{EidField, Example};
use crate::rules::RuleSet;
use crate::samples::{DAY, RECORDS, config, eids, matching, rule_set, scan};

/// Each differs from every other in what it does.
const TREATMENTS: [&str; 3] = ["action: reject", "action: forward", "strip: {block: 200}"];

/// The keys that one world's rules use. All of them at once would be too much for brute force.
const WORLDS: [&[&str]; 4] = [
    &["admin_record", "during", "min_payload", "max_payload"],
    &["source", "peer"],
    &["from", "destination", "fragment"],
    &["from", "to", "has_block", "min_size", "max_size"],
];

fn all_traffic(keys: &[&str]) -> Vec<Example> {
    let start = Example {
        zones: ["s".into(), "s".into()],
        eids: [const { Eid::Null }; 4],
        numbers: [0; 5],
        blocks: vec![1],
    };
    let eids = eids();
    keys.iter().fold(vec![start], |examples, &key| {
        let vary = |count: usize, set: &dyn Fn(&mut Example, usize)| {
            let mut varied = Vec::new();
            for (example, choice) in
                examples.iter().flat_map(|example| (0..count).map(move |choice| (example, choice)))
            {
                varied.push(example.clone());
                set(varied.last_mut().unwrap(), choice);
            }
            varied
        };
        match key {
            "from" | "to" => {
                vary(4, &|e, n| e.zones[usize::from(key == "to")] = ["p", "q", "r", "s"][n].into())
            }
            "fragment" => vary(2, &|e, n| e.numbers[0] = n as u64),
            "admin_record" => vary(RECORDS.len(), &|e, n| e.numbers[1] = RECORDS[n]),
            "during" => vary(4, &|e, n| e.numbers[4] = n as u64 * DAY),
            "min_payload" => vary(5, &|e, n| e.numbers[3] = [99, 150, 200, 250, 301][n]),
            "has_block" => {
                vary(8, &|e, n| e.blocks.extend((0..3).filter(|bit| n >> bit & 1 == 1).map(|bit| 192 + bit)))
            }
            "min_size" => vary(5, &|e, n| e.numbers[2] = [99, 150, 200, 250, 301][n]),
            "max_size" | "max_payload" => examples.clone(),
            _ => vary(eids.len(), &|e, n| {
                e.eids[EidField::ALL.iter().position(|field| field.key() == key).unwrap()] = eids[n].clone()
            }),
        }
    })
}

#[derive(Clone, Debug)]
struct File {
    default: usize,
    rules: Vec<(String, usize)>,
}

impl File {
    fn load(&self) -> RuleSet {
        let rules =
            self.rules.iter().map(|(matching, treatment)| format!("{matching}, {}", TREATMENTS[*treatment]));
        rule_set(["reject", "forward"][self.default], rules)
    }

    fn treatment(&self, rule: Option<usize>) -> usize {
        rule.map_or(self.default, |at| self.rules[at].1)
    }
}

/// A world, a file, and the file after some edits.
fn files() -> impl Strategy<Value = (&'static [&'static str], File, File)> {
    select(&WORLDS).prop_flat_map(|keys| {
        let rule = move || (matching(keys, 0.7), 0..TREATMENTS.len());
        let edits = prop::collection::vec((0..5, any::<[Index; 2]>(), rule()), 0..5);
        (0..2_usize, prop::collection::vec(rule(), 1..9), edits).prop_map(move |(default, rules, edits)| {
            let old = File { default, rules };
            let mut new = old.clone();
            for (edit, places, rule) in edits {
                let [one, other] = places.map(|place| place.index(new.rules.len()));
                match edit {
                    0 => new.rules.insert(one, rule),
                    1 if new.rules.len() > 1 => drop(new.rules.remove(one)),
                    2 => new.rules.swap(one, other),
                    3 => new.rules[one].1 = rule.1,
                    _ => new.default = rule.1 % 2,
                }
            }
            (keys, old, new)
        })
    })
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn diff_finds_exactly_the_classes_that_brute_force_does((keys, old_file, new_file) in files()) {
        let (old, new) = (old_file.load(), new_file.load());
        let deciders = |example: &Example| [scan(&old, example), scan(&new, example)];
        let differs = |rules: &[Option<usize>; 2]| old_file.treatment(rules[0]) != new_file.treatment(rules[1]);
        let expected: BTreeSet<_> = all_traffic(keys).iter().map(deciders).filter(differs).collect();
        let diff = Diff::new(&old, &new, None);
        prop_assert!(!diff.stopped);
        prop_assert_eq!(diff.classes.len(), expected.len());
        for class in &diff.classes {
            prop_assert!(expected.contains(&class.rules));
            prop_assert!(matches!(&class.member, Member::Example(example) if deciders(example) == class.rules));
        }
    }

    #[test]
    fn a_rule_is_shadowed_exactly_if_brute_force_never_reaches_it((keys, _, file) in files()) {
        let rules = file.load();
        let reached: BTreeSet<_> = all_traffic(keys).iter().map(|example| scan(&rules, example)).collect();
        for at in (0..file.rules.len()).map(Some).chain([None]) {
            let finding = search::find(&[(&rules, at)], &mut Budget::for_one_run()).unwrap();
            prop_assert_eq!(matches!(finding, Finding::Example(_)), reached.contains(&at), "rule {:?}", at);
        }
    }
}

#[test]
fn a_search_that_is_given_up_says_so() {
    let old = rule_set("reject", ["match: {source: 'dtn://*a*/**'}", "match: {source: 'dtn://*a*b*/**'}"]);
    let new = rule_set("reject", ["match: {source: 'dtn://*a*/**'}"]);
    assert!(Diff::new(&old, &new, None).is_empty());
    for budget in [0, 100] {
        let diff = Diff::within(&old, &new, KeySets([None; 2]), Budget::of(budget));
        assert!(!diff.is_empty() && diff.to_string().contains("Cannot decide"));
    }
    assert!(old.shadowed(&mut Budget::of(100))[0].message().starts_with("cannot decide"));
}
