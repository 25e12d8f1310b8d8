//! `bpgate check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use bpgate_policy::document::Diagnostics;
use bpgate_policy::{RuleSet, Surroundings};

use crate::load::{self, Loaded};
use crate::output::count;

/// Validates a configuration or a rule file, and warns of likely mistakes.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The gateway's configuration. Every file that it names is checked too.
    #[arg(long, short, value_name = "FILE", conflicts_with_all = ["rules", "keys"])]
    config: Option<PathBuf>,
    /// A rule file.
    #[arg(long, value_name = "FILE", required_unless_present = "config")]
    rules: Option<PathBuf>,
    /// A key file to check the rules against. Repeat it for more.
    #[arg(long, value_name = "FILE")]
    keys: Vec<PathBuf>,
    /// Exit with 1 if there is a warning.
    #[arg(long)]
    deny_warnings: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let (summary, warnings) = match &args.config {
        Some(config) => check_config(config)?,
        None => check_rules(args.rules.as_deref().context("give --config or --rules")?, &args.keys)?,
    };
    if !warnings.is_empty() {
        eprintln!("{warnings}\n");
    }
    println!("{summary}, {}.", count(warnings.len(), "warning"));
    Ok(ExitCode::from(u8::from(args.deny_warnings && !warnings.is_empty())))
}

fn check_config(path: &Path) -> Result<(String, Diagnostics)> {
    let Loaded { config, keys, policy, shadow, warnings, .. } = Loaded::read(path)?;
    let surroundings = Surroundings { keys: Some(&keys), links: Some(&config.zones()) };
    let of_rules = [&policy].into_iter().chain(&shadow).flat_map(|policy| policy.rules().lint(surroundings));
    let (links, keys) = (count(config.links.len(), "link"), count(keys.ids().count(), "key"));
    let summary = format!("{} is valid: {links}, {}, {keys}", path.display(), describe(policy.rules()));
    Ok((summary, warnings.into_iter().chain(of_rules).collect()))
}

fn check_rules(path: &Path, key_files: &[PathBuf]) -> Result<(String, Diagnostics)> {
    let keys = (!key_files.is_empty()).then(|| load::keys(key_files)).transpose()?;
    let rules = load::rules(path, keys.as_ref())?;
    let of_keys = keys.iter().flat_map(|keys| load::key_warnings(key_files, keys));
    let warnings = of_keys.chain(rules.lint(Surroundings { keys: keys.as_ref(), links: None })).collect();
    let keys = keys.map_or("keys not checked".to_owned(), |keys| count(keys.ids().count(), "key"));
    Ok((format!("{} is valid: {}, {keys}", path.display(), describe(&rules)), warnings))
}

fn describe(rules: &RuleSet) -> String {
    format!("{} (revision {})", count(rules.rules().len(), "rule"), rules.revision())
}
