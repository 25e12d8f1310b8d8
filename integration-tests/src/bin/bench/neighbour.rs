//! What a session of huge bundles costs another that sends small ones, one at a time.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};

use crate::figures::Neighbour;
use crate::load::Load;
use crate::relay::{Relay, Scenario};

pub const HUGE: usize = 64 << 20;

pub fn measure(relay: &Relay, scenario: Scenario, small: usize, interval: Duration) -> Result<Neighbour> {
    let (ends, protection) = (relay.ends(), scenario.protection());
    let connect =
        |size| Load { size, protection: &protection, window: 1, sessions: 1, interval }.connect(&ends);
    let (huge, small, pids) = (connect(HUGE)?, connect(small)?, ends.pids);
    let (huge, small) = std::thread::scope(|scope| {
        let huge = scope.spawn(|| huge.run(pids));
        let small = small.run(pids)?;
        anyhow::Ok((huge.join().map_err(|_| anyhow!("the load of huge bundles panicked"))??, small))
    })?;
    // A stall holds up one small bundle, so percentiles hide it. If each huge bundle causes one, this is their median.
    let stalls = (huge.sample.bundles_per_second * interval.as_secs_f64()) as usize;
    let wait = small.latencies.iter().rev().nth(stalls / 2).context("hardly a small bundle arrived")?;
    Ok(Neighbour {
        scenario: scenario.name(),
        huge_us: huge.sample.latency_p50_us,
        small_p50_us: small.sample.latency_p50_us,
        small_longest_us: *wait as f64 / 1e3,
    })
}
