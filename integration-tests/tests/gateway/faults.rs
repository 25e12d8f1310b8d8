//! A short run of what the `soak` program does at length.

use anyhow::Result;
use bpgate_integration_tests::soak::{self, Plan};

#[test]
fn kills_and_cuts_under_load_lose_nothing_and_leak_nothing() -> Result<()> {
    let outcome = soak::run(Plan { bundles: 10_000, faults: 30, seed: 7 })?;
    assert_eq!((outcome.kills, outcome.cuts), (10, 20));
    assert!(outcome.acknowledged >= 10_000 && outcome.forbidden > 0 && outcome.resent > 0, "{outcome}");
    Ok(())
}
