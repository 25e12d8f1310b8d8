//! `replay: reject` with each store, beside the memory alone and the disk's sync time.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Instant;

use anyhow::{Context, Result};
use bpgate_integration_tests::{Folder, Redis};

use crate::figures::{Figures, Row, Sample, Target, median};
use crate::load::{Load, WINDOW};
use crate::relay::{Relay, Scenario};
use crate::suite::{FEW_RULES, Plan, SMALL};

const LEAST_RATE: f64 = 20_000.0;
/// In each round.
const SYNCS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Store {
    Memory,
    State,
    Redis,
}

impl Store {
    const ALL: [Self; 3] = [Self::Memory, Self::State, Self::Redis];

    fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory alone",
            Self::State => "state",
            Self::Redis => "Redis",
        }
    }

    fn measure(self, plan: &Plan<'_>) -> Result<Sample> {
        let mut redis = (self == Self::Redis).then(Redis::start).transpose()?;
        redis.iter_mut().for_each(|redis| redis.process.silence());
        let config = match &redis {
            Some(redis) => redis.config(),
            None if self == Self::State => "state: state".into(),
            None => String::new(),
        };
        let relay = Relay::start_with(Scenario::Replay, FEW_RULES, &config)?;
        let protection = &Scenario::Replay.protection();
        Load { size: SMALL, protection, window: WINDOW, sessions: 1, interval: plan.interval }
            .run(&relay.ends())
    }
}

pub fn measure(plan: &Plan<'_>, figures: &mut Figures) -> Result<()> {
    eprintln!("measuring the stores of the replay memory");
    let (mut runs, mut syncs) = (Store::ALL.map(|_| Vec::new()), Vec::new());
    for _ in 0..plan.runs {
        syncs.extend(sync_times_us()?);
        for (store, runs) in Store::ALL.into_iter().zip(&mut runs) {
            runs.push(store.measure(plan).context(store.name())?);
        }
    }
    figures.sync_us = Some(median(syncs));
    for (store, runs) in Store::ALL.into_iter().zip(runs) {
        let sample = Sample::median(&runs);
        figures.stores.push(Row { scenario: store.name(), size: SMALL, sample });
        if store != Store::Memory {
            let what = format!("replay memory in {}: bundles a second", store.name());
            figures.targets.push(Target::at_least(what, sample.bundles_per_second, LEAST_RATE));
        }
    }
    Ok(())
}

/// Overwrites 4 KiB and waits for `fdatasync`, on the disk that the stores use. No commit can cost less.
fn sync_times_us() -> Result<Vec<f64>> {
    let folder = Folder::new()?;
    let file = File::create(folder.path("sync"))?;
    let sync = |round: usize| {
        let began = Instant::now();
        file.write_all_at(&[round as u8; 4096], 0)?;
        file.sync_data()?;
        Ok(began.elapsed().as_secs_f64() * 1e6)
    };
    // The first also allocates the block.
    sync(SYNCS)?;
    (0..SYNCS).map(sync).collect()
}
