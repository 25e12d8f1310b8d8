//! `bpgate diff`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use bpgate_config::load;
use bpgate_policy::Diff;

/// Shows which traffic two rule files treat differently.
#[derive(Debug, clap::Args)]
#[command(after_help = "Exits 0 if they are proved alike, and otherwise 1.")]
pub struct Args {
    /// The rule file as it was.
    old: PathBuf,
    /// The rule file as it will be.
    new: PathBuf,
    /// A key file. Two ids of one key then count as the same, and NEW is checked against the keys.
    #[arg(long, value_name = "FILE")]
    keys: Vec<PathBuf>,
    /// A key file as it was, where the keys change too. A key or CA that changed under its id then shows.
    #[arg(long, value_name = "FILE", requires = "keys")]
    old_keys: Vec<PathBuf>,
}

/// Runs the command, and gives its exit status. Fails if a rule file or key file is unreadable or invalid.
pub fn run(args: Args) -> Result<ExitCode> {
    let keys = (!args.keys.is_empty()).then(|| load::keys(&args.keys)).transpose()?;
    // The old rules may name keys that have been retired since.
    let (old, new) = (load::rules(&args.old, None)?, load::rules(&args.new, keys.as_ref())?);
    let old_keys = (!args.old_keys.is_empty()).then(|| load::keys(&args.old_keys)).transpose()?;
    let diff = match (&old_keys, &keys) {
        (Some(old_keys), Some(keys)) => Diff::with_keys(&old, old_keys, &new, keys),
        _ => Diff::new(&old, &new, keys.as_ref()),
    };
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "{diff}")?;
    out.flush()?;
    Ok(ExitCode::from(u8::from(!diff.is_empty())))
}
