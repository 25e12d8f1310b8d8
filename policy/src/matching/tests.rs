use proptest::prelude::*;

use super::{Example, PatternTable};
use crate::pattern::EidPattern;
use crate::samples::{PATTERNS, config, eids, example, matching, rule_set, scan};

const KEYS: &[&str] = &[
    "from",
    "to",
    "source",
    "destination",
    "report_to",
    "peer",
    "fragment",
    "admin_record",
    "has_block",
    "min_size",
    "max_size",
    "min_payload",
    "max_payload",
    "during",
];

fn rules() -> impl Strategy<Value = Vec<String>> {
    let of = |keys, probability| prop::collection::vec(matching(keys, probability), 0..80);
    prop_oneof![of(KEYS, 0.4), of(KEYS, 0.7), of(&["source", "destination"], 0.99)]
}

proptest! {
    #![proptest_config(config(100))]

    #[test]
    fn the_index_agrees_with_a_first_match_scan(rules in rules(), examples in prop::collection::vec(example(), 200)) {
        let rules = rule_set("reject", rules);
        for example in examples {
            prop_assert_eq!(rules.first_match(&example.traffic()), scan(&rules, &example), "{:?}", example);
        }
    }

    #[test]
    fn a_table_is_refused_exactly_if_an_eid_matches_two_rows(rows in prop::collection::vec(prop::sample::select(PATTERNS), 2..4)) {
        let patterns: Vec<EidPattern> = rows.iter().map(|row| row.parse().unwrap()).collect();
        let rows_of = |eid| Vec::from_iter((0..rows.len()).filter(|&at| patterns[at].matches(eid)));
        let eids = eids();
        match PatternTable::new(&Vec::from_iter(&patterns)) {
            Ok(table) => eids.iter().for_each(|eid| assert_eq!(Vec::from_iter(table.find(eid)), rows_of(eid), "{eid}")),
            Err(pair) => prop_assert!(eids.iter().any(|eid| pair.iter().all(|at| rows_of(eid).contains(at)))),
        }
    }
}

/// Rule `n` of a file, and traffic that it is the first to match: zone, source, destination and size.
type Shape = fn(u64) -> (String, [String; 3], u64);

fn by_source(pattern: String, source: String) -> (String, [String; 3], u64) {
    (format!("source: '{pattern}'"), ["z".into(), source, "dtn:none".into()], 0)
}

#[test]
fn a_search_tries_few_of_many_rules() {
    const SHAPES: [Shape; 13] = [
        |n| by_source(format!("ipn:{n}.*"), format!("ipn:{n}.7")),
        |n| by_source(format!("ipn:5.{n}"), format!("ipn:5.{n}")),
        |n| by_source(format!("ipn:{n}.*.*"), format!("ipn:{n}.1.7")),
        |n| by_source(format!("ipn:9.[{n}0-{n}9].*"), format!("ipn:9.{n}5.7")),
        |n| by_source(format!("ipn:[1-{n}].*"), format!("ipn:{n}.7")),
        |n| by_source(format!("dtn://site{n}/**"), format!("dtn://site{n}/a/b")),
        |n| by_source(format!("dtn://*/app{n}/**"), format!("dtn://x/app{n}/b")),
        |n| by_source(format!("dtn://site{n}-*/**"), format!("dtn://site{n}-a/b")),
        |n| by_source(format!("dtn://**/app{n}"), format!("dtn://x/y/app{n}")),
        |n| (format!("from: z{n}"), [format!("z{n}"), "dtn:none".into(), "dtn:none".into()], 0),
        |n| (format!("max_size: {n}"), ["z".into(), "dtn:none".into(), "dtn:none".into()], n),
        |n| {
            let (source, destination) = (format!("ipn:{}.1", n / 40 + 1), format!("dtn://d{}/x", n % 40));
            (
                format!("from: z, source: '{source}', destination: '{destination}'"),
                ["z".into(), source, destination],
                0,
            )
        },
        |n| match n % 3 {
            0 => by_source(format!("ipn:{n}.*"), format!("ipn:{n}.7")),
            1 => by_source(format!("dtn://s{n}/**"), format!("dtn://s{n}/")),
            _ => {
                (format!("destination: ipn:{n}.*"), ["z".into(), "dtn:none".into(), format!("ipn:{n}.1")], 0)
            }
        },
    ];
    for shape in SHAPES {
        let rules = rule_set("reject", (1..=1500).map(|n| format!("match: {{{}}}", shape(n).0)));
        for n in 1..=1500 {
            let (text, [from, source, destination], size) = shape(n);
            let eids = [&source, &destination, "dtn:none", "dtn:none"].map(|eid| eid.parse().unwrap());
            let example =
                Example { zones: [from, "y".into()], eids, numbers: [0, 0, size, 0, 0], blocks: vec![1] };
            assert_eq!(rules.first_match(&example.traffic()), Some(n as usize - 1), "{text}");
            let tried = rules.index().rules_tried(&example.traffic());
            assert!(tried <= 12, "{text}: {tried} rules tried");
        }
    }
}
