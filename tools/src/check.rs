//! `bpgate check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use bpgate_bundle::DtnTime;
use bpgate_config::{Loaded, load};
use bpgate_policy::document::{Diagnostics, Document, Kind};
use bpgate_policy::{RuleSet, Surroundings};

use crate::output::count;

/// Validates a configuration or a rule file, and warns of likely mistakes.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true).args(["file", "config", "rules"]))]
#[command(after_help = "Exits 0 if the files are valid, and 2 if they are not.")]
pub struct Args {
    /// A configuration or a rule file, whichever it is.
    file: Option<PathBuf>,
    /// The gateway's configuration. Every file that it names is checked too.
    #[arg(long, short, value_name = "FILE", conflicts_with = "keys")]
    config: Option<PathBuf>,
    /// A rule file.
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// A key file to check the rules against. Repeat it for more.
    #[arg(long, value_name = "FILE")]
    keys: Vec<PathBuf>,
    /// Exit with 1 if there is a warning.
    #[arg(long)]
    deny_warnings: bool,
}

/// Runs the command, and gives its exit status. Fails if a file is unreadable or invalid.
pub fn run(args: Args) -> Result<ExitCode> {
    let (summary, warnings) = match (&args.config, &args.rules, &args.file) {
        (Some(config), ..) => check_config(config)?,
        (_, Some(rules), _) => check_rules(rules, &args.keys)?,
        (.., Some(file)) => check_either(file, &args.keys)?,
        (None, None, None) => bail!("name a configuration or a rule file"),
    };
    if !warnings.is_empty() {
        eprintln!("{warnings}\n");
    }
    println!("{summary}, {}.", count(warnings.len(), "warning"));
    Ok(ExitCode::from(u8::from(args.deny_warnings && !warnings.is_empty())))
}

fn check_either(path: &Path, key_files: &[PathBuf]) -> Result<(String, Diagnostics)> {
    let name = path.display().to_string();
    match Document::parse(&name, &load::read(path)?)?.kind() {
        Some(Kind::Config) => {
            ensure!(key_files.is_empty(), "{name} names its own keys; leave out --keys");
            check_config(path)
        }
        Some(Kind::Test) => bail!("{name} is a rule test; run it with `bpgate test {name}`"),
        Some(Kind::Rules) | None => check_rules(path, key_files),
    }
}

fn check_config(path: &Path) -> Result<(String, Diagnostics)> {
    let Loaded { config, keys, policy, shadow, warnings, .. } = Loaded::read(path)?;
    let surroundings = Surroundings { keys: Some(&keys), links: Some(&config.zones()) };
    let of_rules = [&policy]
        .into_iter()
        .chain(&shadow)
        .flat_map(|policy| policy.rules().lint_at(surroundings, DtnTime::now()));
    let (links, keys) = (count(config.links.len(), "link"), count(keys.ids().count(), "key"));
    let summary = format!("{} is valid: {links}, {}, {keys}", path.display(), describe(policy.rules()));
    Ok((summary, warnings.into_iter().chain(of_rules).collect()))
}

fn check_rules(path: &Path, key_files: &[PathBuf]) -> Result<(String, Diagnostics)> {
    let keys = (!key_files.is_empty()).then(|| load::keys(key_files)).transpose()?;
    let rules = load::rules(path, keys.as_ref())?;
    let of_keys = keys.iter().flat_map(|keys| load::key_warnings(key_files, keys));
    let warnings = of_keys
        .chain(rules.lint_at(Surroundings { keys: keys.as_ref(), links: None }, DtnTime::now()))
        .collect();
    let keys = keys.map_or("keys not checked".to_owned(), |keys| count(keys.ids().count(), "key"));
    Ok((format!("{} is valid: {}, {keys}", path.display(), describe(&rules)), warnings))
}

fn describe(rules: &RuleSet) -> String {
    format!("{} (revision {})", count(rules.rules().len(), "rule"), rules.revision())
}
