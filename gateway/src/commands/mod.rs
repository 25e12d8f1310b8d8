//! The command line. Each command is a module with its `Args` and a `run`.
//! Those that need no socket are in [`bpgate_tools`].

mod completions;
mod demo;
mod health;
mod node;
mod receive;
mod run;
mod send;
mod service_manager;

use std::process::ExitCode;

use bpgate_tools::{check, diff, eval, init, inspect, keys, schema, suggest, test};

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
    Init(init::Args),
    Check(check::Args),
    Test(test::Args),
    Diff(diff::Args),
    Eval(eval::Args),
    Suggest(suggest::Args),
    Inspect(inspect::Args),
    Keys(keys::Args),
    Schema(schema::Args),
    Completions(completions::Args),
    #[command(hide = true)]
    Man(completions::ManArgs),
    Send(send::Args),
    Receive(receive::Args),
}

impl Cli {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self.command {
            Command::Demo(args) => demo::run(args),
            Command::Run(args) => run::run(args),
            Command::Health(args) => health::run(args),
            Command::Init(args) => init::run(args),
            Command::Check(args) => check::run(args),
            Command::Test(args) => test::run(args),
            Command::Diff(args) => diff::run(args),
            Command::Eval(args) => eval::run(args),
            Command::Suggest(args) => suggest::run(args),
            Command::Inspect(args) => inspect::run(args),
            Command::Keys(args) => keys::run(args),
            Command::Schema(args) => schema::run(args),
            Command::Completions(args) => completions::run(args),
            Command::Man(args) => completions::man(args),
            Command::Send(args) => send::run(args),
            Command::Receive(args) => receive::run(args),
        }
    }
}
