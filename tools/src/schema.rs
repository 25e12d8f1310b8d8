//! `bpgate schema`.

use std::process::ExitCode;

use bpgate_config::Config;
use bpgate_policy::RuleSet;

/// Prints the JSON Schema of a kind of file, for editors.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(value_enum, default_value = "rules", ignore_case = true)]
    kind: Kind,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    /// A rule file.
    Rules,
    /// gateway.yaml.
    Config,
    /// A rule test.
    Test,
}

/// Runs the command, and gives its exit status. Never fails.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let schema = match args.kind {
        Kind::Rules => RuleSet::schema(),
        Kind::Config => Config::schema(),
        Kind::Test => crate::test::schema(),
    };
    println!("{schema:#}");
    Ok(ExitCode::SUCCESS)
}
