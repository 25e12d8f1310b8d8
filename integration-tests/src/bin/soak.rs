//! The long run of faults under load. See docs/testing.md.

use bpgate_integration_tests::soak::{self, Plan, ReplayMemory};
use clap::Parser;

/// Kills a gateway and cuts its connections under load.
#[derive(Parser)]
#[command(name = "soak")]
struct Args {
    #[command(flatten)]
    plan: Plan,
    /// Rejects replays with this memory, and adds an attacker who sends copies of acknowledged bundles
    #[arg(long, value_name = "MEMORY")]
    replay: Option<ReplayMemory>,
}

fn main() -> anyhow::Result<()> {
    let Args { plan, replay } = Args::parse();
    println!("{}", soak::run_with(plan, replay)?);
    Ok(())
}
