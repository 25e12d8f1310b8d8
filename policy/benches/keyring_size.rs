//! What the size of a keyring costs: `cargo bench -p bpgate-policy --bench keyring_size`.
//!
//! With the arguments `SHAPE ROWS`, it runs that case alone, so that `valgrind --tool=callgrind
//! --toggle-collect='*verify_all*'` can count its instructions.

use std::error::Error;
use std::time::Instant;

use bpgate_bpsec::{Algorithm, Key, KeySet};
use bpgate_bundle::{BundleBuilder, DtnTime, Eid};
use bpgate_policy::{Arrival, Outcome, Policy, RuleSet, Surroundings};

const BUNDLES: usize = 20_000;
/// How many different bundles are verified, spread evenly over the rows.
const FLOWS: usize = 100;
const RULES: &str = "rules:
  - {name: sign, match: {from: a}, add: {bib: payload, key: {by_source: fleet}}}
  - {name: verify, require: {bib: payload, role: verifier, key: {by_source: fleet}}}";

/// The pattern of row `n`, and a source that it matches.
type Shape = fn(usize) -> [String; 2];

const SHAPES: [(&str, Shape); 2] = [
    ("ipn", |n| [format!("ipn:{}.*", 100_000 + n), format!("ipn:{}.1", 100_000 + n)]),
    ("dtn", |n| [format!("dtn://sat{n:05}/**"), format!("dtn://sat{n:05}/tm")]),
];

fn main() -> Result<(), Box<dyn Error>> {
    let only: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!("{:5} {:>6} {:>9} {:>8} {:>8}", "shape", "rows", "verify ns", "load ms", "lint ms");
    for (name, shape) in SHAPES {
        for rows in [1, 10_000] {
            if only.is_empty() || only == [name, &rows.to_string()] {
                measure(name, shape, rows)?;
            }
        }
    }
    Ok(())
}

fn measure(name: &str, shape: Shape, rows: usize) -> Result<(), Box<dyn Error>> {
    let (mut keys, mut text) =
        (KeySet::default(), "version: 2\ndefault: reject\nkeyrings:\n  fleet:\n".to_owned());
    for row in 0..rows {
        let [pattern, _] = shape(row);
        keys.insert(Key::generate(&format!("k{row}"), Algorithm::Hs384)?)?;
        text += &format!("    {pattern}: k{row}\n");
    }
    let start = Instant::now();
    let rules = RuleSet::parse_with_keys("rules.yaml", (text + RULES).as_bytes(), &keys)?;
    let (policy, load) = (Policy::new(rules, &keys, Eid::ipn(2, 0))?, start.elapsed());
    policy.rules().lint(Surroundings { keys: Some(&keys), links: None }).into_result()?;
    let lint = start.elapsed() - load;

    let mut bundles = Vec::new();
    for flow in 0..FLOWS {
        let [_, source] = shape(flow * 7919 % rows);
        let plain = BundleBuilder::new(source.parse()?, Eid::ipn(1, 1)).payload([0; 100]).build();
        match policy.evaluate(&Arrival::new("a", "b", DtnTime(1)), plain.as_slice().into())?.outcome {
            Outcome::Forward(signed) => bundles.push(signed.to_vec()),
            Outcome::Reject { .. } => return Err("a bundle was not signed".into()),
        }
    }
    let runs = (0..5).map(|_| {
        let start = Instant::now();
        verify_all(&policy, &bundles).then(|| start.elapsed())
    });
    let each = runs.min().flatten().ok_or("a bundle did not verify")?.as_nanos() / BUNDLES as u128;
    println!("{name:5} {rows:6} {each:9} {:8} {:8}", load.as_millis(), lint.as_millis());
    Ok(())
}

#[inline(never)]
fn verify_all(policy: &Policy, bundles: &[Vec<u8>]) -> bool {
    let arrival = Arrival::new("b", "a", DtnTime(1));
    bundles.iter().cycle().take(BUNDLES).all(|bundle| {
        policy
            .evaluate(&arrival, bundle.as_slice().into())
            .is_ok_and(|decision| decision.record.authenticated)
    })
}
