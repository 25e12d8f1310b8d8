//! The command line. Each command is a module with its `Args` and a `run`.

mod check;
mod completions;
mod demo;
mod diff;
mod eval;
mod health;
mod init;
mod inspect;
mod keys;
mod node;
mod policy_args;
mod receive;
mod run;
mod schema;
mod send;
mod test;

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
    Init(init::Args),
    Check(check::Args),
    Test(test::Args),
    Diff(diff::Args),
    Eval(eval::Args),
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
