//! The measurements. Those that are compared take turns, so that a noisy moment falls on all of them.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::figures::{Figures, Neighbour, Primitives, Row, Sample, Target, median, size_name};
use crate::load::{Load, WINDOW};
use crate::relay::{Relay, Scenario};
use crate::{neighbour, primitives, stores, usage};

pub const SMALL: usize = 1 << 10;
const LARGE: usize = 1 << 20;
pub const FEW_RULES: usize = 10;
const MANY_RULES: usize = 10_000;
const MANY_SESSIONS: usize = 1000;
/// The scenarios that have targets.
const SECURED: [Scenario; 2] = [Scenario::Verify, Scenario::Encrypt];

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    Throughput,
    Latency,
    Rules,
    Sessions,
    Neighbour,
    Stores,
}

pub struct Plan<'a> {
    pub sizes: &'a [usize],
    pub interval: Duration,
    pub runs: u8,
    /// Empty for all.
    pub only: &'a [Part],
}

impl Plan<'_> {
    /// For loads that are slow to start or to repeat.
    fn with_long_runs(&self) -> Self {
        Self { interval: self.interval.max(Duration::from_millis(1500)), runs: self.runs.min(3), ..*self }
    }
}

#[derive(Clone, Copy)]
struct Trial {
    scenario: Scenario,
    size: usize,
    window: usize,
    sessions: usize,
    rules: usize,
}

impl Trial {
    fn of(scenario: Scenario, size: usize) -> Self {
        Self { scenario, size, window: WINDOW, sessions: 1, rules: FEW_RULES }
    }
}

pub fn run(plan: &Plan<'_>) -> Result<Figures> {
    let mut figures = Figures::default();
    type Measure = fn(&Plan<'_>, &mut Figures) -> Result<()>;
    let parts: [(Part, Measure); 6] = [
        (Part::Throughput, throughput),
        (Part::Latency, latency),
        (Part::Rules, rules),
        (Part::Sessions, sessions),
        (Part::Neighbour, neighbours),
        (Part::Stores, stores::measure),
    ];
    for (part, measure) in parts {
        if plan.only.is_empty() || plan.only.contains(&part) {
            measure(plan, &mut figures)?;
        }
    }
    Ok(figures)
}

fn compare<const N: usize>(plan: &Plan<'_>, title: &str, trials: [Trial; N]) -> Result<[Sample; N]> {
    compare_with(plan, title, trials, || Ok(()))
}

/// `also` has its turn once in each round of the trials.
fn compare_with<const N: usize>(
    plan: &Plan<'_>,
    title: &str,
    trials: [Trial; N],
    mut also: impl FnMut() -> Result<()>,
) -> Result<[Sample; N]> {
    eprintln!("measuring {title}");
    let mut runs = trials.map(|_| Vec::new());
    for _ in 0..plan.runs {
        also()?;
        for (&Trial { scenario, size, window, sessions, rules }, runs) in trials.iter().zip(&mut runs) {
            let relay = Relay::start(scenario, rules)?;
            let load =
                Load { size, protection: &scenario.protection(), window, sessions, interval: plan.interval };
            runs.push(load.run(&relay.ends()).with_context(|| format!("{title}, {}", scenario.name()))?);
        }
    }
    Ok(runs.map(|runs| Sample::median(&runs)))
}

fn throughput(plan: &Plan<'_>, figures: &mut Figures) -> Result<()> {
    for &size in plan.sizes {
        let (mut hmac, mut gcm) = (Vec::new(), Vec::new());
        let trials = Scenario::ALL.map(|scenario| Trial::of(scenario, size));
        let samples = compare_with(plan, &size_name(size), trials, || {
            hmac.push(primitives::hmac(size, plan.interval / 10)?);
            gcm.push(primitives::gcm(size, plan.interval / 10)?);
            Ok(())
        })?;
        let rows = Scenario::ALL.into_iter().zip(samples).map(|(scenario, sample)| Row {
            scenario: scenario.name(),
            size,
            sample,
        });
        figures.throughput.extend(rows);
        figures.primitives.push(Primitives { size, hmac_us: median(hmac), gcm_us: median(gcm) });
    }
    for (size, limit) in [(SMALL, 2.0), (LARGE, 1.25)] {
        for name in SECURED.map(Scenario::name) {
            let ours = figures.sample(name, size).zip(figures.floor_us(name, size));
            let Some(((ours, floor), haproxy)) = ours.zip(figures.sample(Scenario::Haproxy.name(), size))
            else {
                continue;
            };
            let what = format!("{name}, {}", size_name(size));
            figures.targets.push(Target::at_most(
                format!("{what}: CPU over the floor"),
                ours.cpu_us / floor,
                limit,
            ));
            if size == SMALL {
                let share = ours.bundles_per_second / haproxy.bundles_per_second;
                figures.targets.push(Target::at_least(format!("{what}: rate over HAProxy's"), share, 0.5));
            }
        }
    }
    Ok(())
}

fn latency(plan: &Plan<'_>, figures: &mut Figures) -> Result<()> {
    let scenarios = [Scenario::Haproxy, Scenario::Verify, Scenario::Encrypt];
    let samples = compare(
        plan,
        "one bundle at a time",
        scenarios.map(|scenario| Trial { window: 1, ..Trial::of(scenario, SMALL) }),
    )?;
    let [haproxy, ..] = samples;
    for (scenario, sample) in scenarios.into_iter().zip(samples) {
        figures.latency.push(Row { scenario: scenario.name(), size: SMALL, sample });
        if scenario != Scenario::Haproxy {
            let what = format!("{}, one at a time: median latency over HAProxy's", scenario.name());
            figures.targets.push(Target::at_most(what, sample.latency_p50_us / haproxy.latency_p50_us, 1.5));
        }
    }
    Ok(())
}

fn rules(plan: &Plan<'_>, figures: &mut Figures) -> Result<()> {
    for scenario in SECURED {
        let [few, many] = compare(
            plan,
            "10,000 rules",
            [FEW_RULES, MANY_RULES].map(|rules| Trial { rules, ..Trial::of(scenario, SMALL) }),
        )?;
        let what = format!("{}, 10,000 rules: CPU over that with 10", scenario.name());
        figures.targets.push(Target::at_most(what, many.cpu_us / few.cpu_us, 1.2));
    }
    let starts =
        (0..plan.runs).map(|_| Ok(Relay::start(Scenario::Verify, MANY_RULES)?.startup.as_secs_f64()));
    let seconds = median(starts.collect::<Result<Vec<_>>>()?);
    figures.targets.push(Target::at_most("10,000 rules: seconds from start to ready".into(), seconds, 1.0));
    Ok(())
}

fn sessions(plan: &Plan<'_>, figures: &mut Figures) -> Result<()> {
    let plan = &plan.with_long_runs();
    for scenario in SECURED {
        let trials = [1, MANY_SESSIONS].map(|sessions| Trial { sessions, ..Trial::of(scenario, SMALL) });
        let [one, many] = compare(plan, "1,000 sessions", trials)?;
        let what = format!("{}, 1,000 sessions: rate over that of one", scenario.name());
        figures.targets.push(Target::at_least(what, many.bundles_per_second / one.bundles_per_second, 0.8));
    }
    let relay = Relay::start(Scenario::Verify, FEW_RULES)?;
    let before = usage::resident_memory(relay.ends().pids)? as f64;
    let load = Load {
        size: SMALL,
        protection: &Scenario::Verify.protection(),
        window: 1,
        sessions: MANY_SESSIONS,
        interval: plan.interval,
    };
    let sample = load.run(&relay.ends())?;
    for (when, bytes) in [("idle", sample.idle_bytes), ("sending one bundle at a time", sample.loaded_bytes)]
    {
        let each = (bytes - before) / MANY_SESSIONS as f64 / 1024.0;
        figures.targets.push(Target::at_most(
            format!("1,000 sessions, {when}: KiB for each pair"),
            each,
            100.0,
        ));
    }
    let relay = Relay::start(Scenario::Verify, FEW_RULES)?;
    Load { window: WINDOW, ..load }.run(&relay.ends())?;
    let cores = std::thread::available_parallelism()?.get() as f64;
    for &pid in relay.ends().pids {
        let what = "1,000 sessions: the busiest thread's CPU over an even share".into();
        figures.targets.push(Target::at_most(what, usage::busiest_share(pid)? * cores, 1.5));
    }
    Ok(())
}

fn neighbours(plan: &Plan<'_>, figures: &mut Figures) -> Result<()> {
    let plan = plan.with_long_runs();
    eprintln!("measuring small bundles beside huge ones");
    for scenario in [Scenario::Haproxy, Scenario::Verify, Scenario::Encrypt] {
        let run = |_| neighbour::measure(&Relay::start(scenario, FEW_RULES)?, scenario, SMALL, plan.interval);
        let runs = (0..plan.runs).map(run).collect::<Result<Vec<_>>>()?;
        let of = |figure: fn(&Neighbour) -> f64| median(runs.iter().map(figure));
        let row = Neighbour {
            scenario: scenario.name(),
            huge_us: of(|run| run.huge_us),
            small_p50_us: of(|run| run.small_p50_us),
            small_longest_us: of(|run| run.small_longest_us),
        };
        if scenario != Scenario::Haproxy {
            let (name, size) = (scenario.name(), size_name(neighbour::HUGE));
            let what = format!("{name}, beside {size}: longest wait over that bundle's time");
            figures.targets.push(Target::at_most(what, row.small_longest_us / row.huge_us, 0.1));
        }
        figures.neighbours.push(row);
    }
    Ok(())
}
