//! Short runs of what the `soak` program does at length with `--replay`.

use anyhow::Result;
use bpgate_integration_tests::soak::{self, Plan, ReplayMemory};
use bpgate_integration_tests::{Redis, has_program};

#[test]
fn no_copy_passes_a_gateway_with_state_through_kills() -> Result<()> {
    let outcome = soak::run_with(Plan { bundles: 4000, faults: 15, seed: 7 }, Some(ReplayMemory::State))?;
    assert!(outcome.kills == 5 && outcome.replays >= 15 * 64, "{outcome}");
    Ok(())
}

#[test]
fn no_copy_passes_two_replicas_while_they_and_redis_are_killed() -> Result<()> {
    if !has_program(Redis::PROGRAM) || !has_program("haproxy") {
        return Ok(());
    }
    let outcome = soak::run_with(Plan { bundles: 4000, faults: 8, seed: 7 }, Some(ReplayMemory::Redis))?;
    assert!((outcome.kills, outcome.store_kills) == (2, 2) && outcome.replays >= 8 * 64, "{outcome}");
    Ok(())
}

#[test]
fn the_attacker_gets_through_a_gateway_that_has_no_store() {
    let outcome = soak::run_with(Plan { bundles: 2000, faults: 6, seed: 7 }, Some(ReplayMemory::Process));
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains("the attacker's copy"), "{error}");
}
