//! The long run of faults under load. See docs/testing.md.

use bpgate_integration_tests::soak::{self, Plan};
use clap::Parser;

fn main() -> anyhow::Result<()> {
    let plan = Plan::parse();
    println!("{}", soak::run(plan)?);
    Ok(())
}
