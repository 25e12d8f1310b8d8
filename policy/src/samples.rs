//! Random rule files over a small world, for the property tests of the index and of the analysis.

use bpgate_bundle::Eid;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;

use crate::matching::Example;
use crate::rules::RuleSet;

pub const PATTERNS: &[&str] = &[
    "*",
    "ipn:**",
    "dtn:**",
    "dtn:none",
    "ipn:1.*",
    "ipn:2.*",
    "ipn:1.1",
    "ipn:[1-2].*",
    "ipn:[2+].[1+]",
    "ipn:*.1",
    "ipn:0.*.0",
    "ipn:7.1.*",
    "ipn:*.1.*",
    "dtn://a/**",
    "dtn://b/**",
    "dtn://a/x",
    "dtn://a/*",
    "dtn://*/x",
    "dtn://a*/**",
    "dtn://**/x",
    "dtn://a/x/**",
    "dtn://*/*x",
    "9:**",
];

pub fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(9172), failure_persistence: None, ..Default::default() }
}

/// An EID from every set that [`PATTERNS`] can tell apart.
pub fn eids() -> Vec<Eid> {
    let mut eids =
        vec![Eid::Null, Eid::Other { scheme: 9, ssp: [0].into() }, Eid::Other { scheme: 8, ssp: [0].into() }];
    for node in ["0.1", "0.2", "0.3", "7.1", "7.2", "8.1"] {
        eids.extend((0..3).map(|service| format!("ipn:{node}.{service}").parse::<Eid>().unwrap()));
    }
    for node in ["a", "b", "ab", "c"] {
        let paths = ["x", "y", "yx", "x/x", "x/y", "y/x", "y/y"];
        eids.extend(paths.map(|path| format!("dtn://{node}/{path}").parse::<Eid>().unwrap()));
    }
    eids
}

/// No record, an unreadable one, and the types 1, 13 and 14.
pub const RECORDS: [u64; 5] = [0, 1, 3, 15, 16];
pub const DAY: u64 = 86_400_000;

/// One key of a `match`, as YAML.
pub fn condition(key: &'static str) -> BoxedStrategy<String> {
    let some_of =
        |values: &'static [&str]| subsequence(values, 1..=2).prop_map(|values| format!("{values:?}")).boxed();
    let value = match key {
        "from" | "to" => some_of(&["p", "q", "r"]),
        "fragment" => some_of(&["true", "false"]),
        "admin_record" => some_of(&["true", "false", "status_report", "13"]),
        "during" => {
            some_of(&["../2000-01-01", "2000-01-02/2000-01-03", "2000-01-03/..", "2000-002/2000-002"])
        }
        "has_block" => some_of(&["payload", "192", "193", "194"]),
        "min_size" | "min_payload" => select(&["100", "200"]).prop_map(String::from).boxed(),
        "max_size" | "max_payload" => select(&["200", "300"]).prop_map(String::from).boxed(),
        _ => some_of(PATTERNS),
    };
    value.prop_map(move |value| format!("{key}: {value}")).boxed()
}

/// A `match` that has each of the keys with the given probability.
pub fn matching(keys: &'static [&str], probability: f64) -> impl Strategy<Value = String> {
    let conditions: Vec<_> =
        keys.iter().map(|key| prop::option::weighted(probability, condition(key))).collect();
    conditions.prop_map(|conditions| {
        format!("match: {{{}}}", conditions.into_iter().flatten().collect::<Vec<_>>().join(", "))
    })
}

pub fn rule_set(default: &str, rules: impl IntoIterator<Item = impl AsRef<str>>) -> RuleSet {
    let rules =
        rules.into_iter().enumerate().map(|(at, rule)| format!("  {{name: r{at}, {}}},\n", rule.as_ref()));
    let text = format!("default: {default}\nrules: [\n{}]", rules.collect::<String>());
    RuleSet::parse("rules.yaml", text.as_bytes()).unwrap()
}

/// The plain first-match scan that everything else is held against.
pub fn scan(rules: &RuleSet, example: &Example) -> Option<usize> {
    rules.matches().iter().position(|matching| matching.holds(&example.traffic()))
}

pub fn example() -> impl Strategy<Value = Example> {
    let zones = prop::array::uniform2(select(&["p", "q", "r", "s"]).prop_map(String::from));
    let sizes = select(&[99, 100, 199, 200, 201, 300, 301]);
    let numbers = (0..2_u64, select(&RECORDS), sizes.clone(), sizes, 0..4 * DAY).prop_map(<[u64; 5]>::from);
    (zones, prop::array::uniform4(select(eids())), numbers, subsequence(&[192, 193, 194], 0..=3)).prop_map(
        |(zones, eids, numbers, blocks)| Example { zones, eids, numbers, blocks: [vec![1], blocks].concat() },
    )
}
