//! What the number of rules costs: `cargo bench -p bpgate-policy --bench rule_count`.

use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use bpgate_bundle::{Bundle, BundleBuilder};
use bpgate_policy::{Diff, RuleSet, Surroundings, Traffic};

const LOOKUPS: usize = 1_000_000;
/// How many different bundles are looked up, spread evenly over the rules.
const FLOWS: usize = 100;

/// The `match` of rule `n`, and the zone, source and destination of a bundle for it.
type Shape = fn(usize) -> [String; 4];

const SHAPES: [(&str, Shape); 6] = [
    ("sources", |n| [format!("source: ipn:{n}.*"), "a".into(), format!("ipn:{n}.1"), "ipn:1.1".into()]),
    ("ranges", |n| {
        [format!("destination: 'ipn:9.[{n}0-{n}9].*'"), "a".into(), "ipn:1.1".into(), format!("ipn:9.{n}5.1")]
    }),
    ("dtn globs", |n| {
        [format!("destination: dtn://site{n}/**"), "a".into(), "ipn:1.1".into(), format!("dtn://site{n}/tm")]
    }),
    ("zones", |n| [format!("from: zone{n}"), format!("zone{n}"), "ipn:1.1".into(), "ipn:1.1".into()]),
    ("pairs", |n| {
        let (source, destination) = (format!("ipn:{}.1", n / 100 + 1), format!("ipn:{}.1", n % 100 + 1));
        [format!("from: a, source: {source}, destination: {destination}"), "a".into(), source, destination]
    }),
    ("mixed", |n| match n % 2 {
        0 => [format!("source: ipn:{n}.*"), "a".into(), format!("ipn:{n}.1"), "ipn:1.1".into()],
        _ => [
            format!("destination: dtn://site{n}/**"),
            "a".into(),
            "ipn:1.1".into(),
            format!("dtn://site{n}/tm"),
        ],
    }),
];

fn main() -> Result<(), Box<dyn Error>> {
    println!(
        "{:10} {:>6} {:>9} {:>9} {:>9} {:>9}",
        "shape", "rules", "match ns", "load ms", "lint ms", "diff ms"
    );
    for (name, shape) in SHAPES {
        for count in [10, 10_000] {
            let text = file(shape, count);
            let (rules, load) = timed(|| RuleSet::parse("rules.yaml", text.as_bytes()));
            let (rules, shorter) =
                (rules?, RuleSet::parse("rules.yaml", file(shape, count * 9 / 10).as_bytes())?);
            let (_, lint) = timed(|| rules.lint(Surroundings::default()));
            let (_, diff) = timed(|| Diff::new(&shorter, &rules, None));
            let [load, lint, diff] = [load, lint, diff].map(|time| time.as_millis());
            println!(
                "{name:10} {count:6} {:9.0} {load:9} {lint:9} {diff:9}",
                nanoseconds_to_match(&rules, shape)?
            );
        }
    }
    Ok(())
}

fn file(shape: Shape, count: usize) -> String {
    let rules = (1..=count).map(|n| {
        let [matching, ..] = shape(n);
        format!(
            "  - name: rule-{n}
    match: {{{matching}}}
    require:
      - {{bib: [primary, payload], role: verifier, key: partner-{n}}}
    add:
      - {{bcb: payload, key: mission}}\n"
        )
    });
    format!("default: reject\nrules:\n{}", rules.collect::<String>())
}

/// The best of five runs.
fn nanoseconds_to_match(rules: &RuleSet, shape: Shape) -> Result<f64, Box<dyn Error>> {
    let mut flows = Vec::new();
    for flow in 0..FLOWS {
        let at = flow * 7919 % rules.rules().len();
        let [_, zone, source, destination] = shape(at + 1);
        let bytes = BundleBuilder::new(source.parse()?, destination.parse()?).build();
        flows.push((at, zone, Bundle::parse(bytes.as_slice().into())?));
    }
    let run = || {
        let (right, time) = timed(|| {
            let mut lookups = flows.iter().cycle().take(LOOKUPS);
            lookups.all(|(at, zone, bundle)| {
                rules.first_match(black_box(&Traffic::new(bundle, 100, zone, "b", None))) == Some(*at)
            })
        });
        right.then_some(time)
    };
    let best = (0..5).map(|_| run()).min().flatten().ok_or("a bundle matched the wrong rule")?;
    Ok(best.as_secs_f64() * 1e9 / LOOKUPS as f64)
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (black_box(work()), start.elapsed())
}
