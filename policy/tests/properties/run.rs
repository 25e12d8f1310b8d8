//! Runs a property, keeps the first example of each kind of failure, and demands that the cases did something.

use std::collections::BTreeMap;

use crate::random::Random;

const DEFAULT_CASES: u64 = 2400;
const DEFAULT_SEED: u64 = 9172;
/// Loading a rule file costs more than judging a bundle, so each file that is drawn meets this many.
pub const CASES_PER_ROUND: usize = 16;

/// A claim that does not hold, and the particulars.
pub type Failure = (&'static str, String);
pub type Finding = Result<(), Failure>;

pub fn demand(holds: bool, claim: &'static str, particulars: impl FnOnce() -> String) -> Finding {
    if holds { Ok(()) } else { Err((claim, particulars())) }
}

#[derive(Default)]
pub struct Run {
    cases: u64,
    counts: BTreeMap<&'static str, u64>,
    /// For each claim: how often it failed, and the first example.
    pub failures: BTreeMap<&'static str, (u64, String)>,
}

fn setting(name: &str, default: u64) -> u64 {
    let read = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} is not a number"));
    std::env::var(name).map_or(default, read)
}

impl Run {
    /// Calls `round` until it has finished as many cases as the environment asks for.
    pub fn of(round: impl FnMut(&mut Random, &mut Self)) -> Self {
        Self::sized(setting("BPGATE_CASES", DEFAULT_CASES), setting("BPGATE_SEED", DEFAULT_SEED), round)
    }

    /// The default cases, whatever the environment says.
    pub fn fixed(round: impl FnMut(&mut Random, &mut Self)) -> Self {
        Self::sized(DEFAULT_CASES, DEFAULT_SEED, round)
    }

    fn sized(cases: u64, seed: u64, mut round: impl FnMut(&mut Random, &mut Self)) -> Self {
        let (mut run, mut seeds) = (Self::default(), Random(seed));
        for _ in 0..cases {
            if run.cases < cases {
                round(&mut Random(seeds.next()), &mut run);
            }
        }
        assert!(run.cases >= cases, "most rounds end without a case");
        run
    }

    pub fn count(&mut self, what: &'static str, happened: bool) {
        *self.counts.entry(what).or_default() += u64::from(happened);
    }

    pub fn counted(&self, what: &str) -> u64 {
        self.counts.get(what).copied().unwrap_or(0)
    }

    /// Ends a case. `inputs` tells all that is needed to reproduce it.
    pub fn case(&mut self, finding: Finding, inputs: impl FnOnce() -> String) {
        self.cases += 1;
        if let Err((claim, particulars)) = finding {
            let first = || (0, format!("first in case {}: {particulars}\n{}", self.cases, inputs()));
            self.failures.entry(claim).or_insert_with(first).0 += 1;
        }
    }

    /// Each floor is the least that something must have been counted, for every 100 cases.
    #[track_caller]
    pub fn conclude(self, floors: &[(&str, u64)]) {
        println!("{} cases: {:?}", self.cases, self.counts);
        for (claim, (times, example)) in &self.failures {
            println!("\nFALSE in {times} cases: {claim}\n{example}");
        }
        assert!(self.failures.is_empty(), "false: {:?}", self.failures.keys());
        for (what, floor) in floors {
            let count = self.counted(what);
            assert!(count * 100 >= floor * self.cases, "`{what}` in only {count} of {} cases", self.cases);
        }
    }
}
