//! bpgate, a BPSec security gateway between two delay-tolerant networks.
//!
//! Each folder uses only those before it: `transport`, `telemetry`, `relay`, `filter`, `admin`, `supervisor`,
//! `commands`. docs/architecture.md follows one bundle through them.

mod admin;
mod allocator;
mod clock;
mod commands;
mod filter;
mod relay;
#[cfg(test)]
mod simulator;
mod supervisor;
mod telemetry;
mod transport;

use std::io::{self, Write};
use std::process::ExitCode;

use bpgate_policy::document::Diagnostics;
use clap::Parser;

/// Bad usage or an invalid file, as clap has it too.
const TROUBLE: u8 = 2;
/// What a shell reports for a program that SIGPIPE ended.
const CLOSED_PIPE: u8 = 141;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|command| command == "run") {
        allocator::restart_with_settings();
    }
    end_quietly_if_printing_meets_a_closed_pipe();
    let error = match commands::Cli::parse().run() {
        Ok(status) => return status,
        Err(error) => error,
    };
    if is_closed_pipe(&error) {
        return CLOSED_PIPE.into();
    }
    let says_error_itself = error.is::<Diagnostics>() && error.chain().len() == 1;
    let _ = match says_error_itself {
        true => writeln!(io::stderr(), "{error}"),
        false => writeln!(io::stderr(), "error: {error:#}"),
    };
    TROUBLE.into()
}

/// Only a bare error counts: one from a socket or a file carries its context, and must be shown.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let from_json = error.downcast_ref().and_then(serde_json::Error::io_error_kind);
    let kind = error.downcast_ref().map(io::Error::kind).or(from_json);
    error.chain().len() == 1 && kind == Some(io::ErrorKind::BrokenPipe)
}

/// `println!` panics on a closed pipe, and restoring SIGPIPE's default would let a peer end the gateway.
fn end_quietly_if_printing_meets_a_closed_pipe() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match panic.payload_as_str() {
        Some(text) if text.starts_with("failed printing to std") && text.contains("Broken pipe") => {
            std::process::exit(CLOSED_PIPE.into())
        }
        _ => usual(panic),
    }));
}
