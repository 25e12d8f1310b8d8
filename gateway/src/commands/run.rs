//! `bpgate run`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::load::Loaded;

/// Runs the gateway. SIGHUP reloads it, and SIGTERM drains it.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The gateway's configuration.
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    Loaded::read(&args.config)?;
    anyhow::bail!("the files are valid, but this build cannot serve links")
}
