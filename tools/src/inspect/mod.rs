//! `bpgate inspect`: what a bundle holds, without keys or rules.

mod names;
mod security;
mod text;
mod view;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use bpgate_bpsec::Dialect;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::input::{self, Notices};
use crate::output;
use view::View;

/// Shows the blocks and security operations of bundles.
#[derive(Debug, clap::Args)]
#[command(after_help = "Exits 0 if every bundle is well formed, and 1 if one is malformed.")]
pub struct Args {
    /// Bundle files, hex text, folders, or pcap or pcapng captures; `-` is standard input
    #[arg(required = true, value_name = "BUNDLE")]
    inputs: Vec<PathBuf>,
    /// Print one line of JSON for each bundle
    #[arg(long)]
    json: bool,
    /// How security blocks are read
    #[arg(long, default_value = "rfc9172", value_parser = dialect())]
    dialect: Dialect,
}

fn dialect() -> impl TypedValueParser<Value = Dialect> {
    PossibleValuesParser::new(Dialect::ALL.map(Dialect::name))
        .map(|name| Dialect::ALL.into_iter().find(|dialect| dialect.name() == name).unwrap_or_default())
}

/// Runs the command, and gives its exit status. Fails if an input cannot be read, or holds no bundle.
pub fn run(args: Args) -> Result<ExitCode> {
    let mut out = output::stdout();
    let mut notices = Notices::default();
    let (mut seen, mut malformed) = (0_u64, 0_u64);
    let outcome = input::read(&args.inputs, input::MAX_BUNDLE, false, &mut notices, |found| {
        let view = View::of(found, args.dialect);
        if args.json {
            output::json_line(&mut out, &view)?;
        } else {
            write!(out, "{}", if seen > 0 { "\n" } else { "" })?;
            text::write(&mut out, &view)?;
        }
        seen += 1;
        malformed += u64::from(view.malformed.is_some());
        Ok(())
    });
    notices.print();
    outcome?;
    if seen > 1 && !args.json {
        writeln!(out, "\n{}, {} malformed.", output::count(seen, "bundle"), output::grouped(malformed))?;
    }
    Ok(ExitCode::from(u8::from(malformed > 0)))
}
