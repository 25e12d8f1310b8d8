//! The command line. Each command is a module with its `Args` and a `run`.

mod demo;
mod health;
mod policy_args;
mod run;

use std::process::ExitCode;

pub use policy_args::PolicyArgs;

/// A BPSec security gateway between two delay-tolerant networks.
#[derive(clap::Parser)]
#[command(name = "bpgate", version, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

/// A command's help is the comment on its `Args`.
#[derive(clap::Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Health(health::Args),
}

impl Cli {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self.command {
            Command::Demo(args) => demo::run(args),
            Command::Run(args) => run::run(args),
            Command::Health(args) => health::run(args),
        }
    }
}
