//! `bpgate demo`.

mod bundles;
mod cases;
mod nodes;
mod secrets;

use std::io::Write;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bpgate_config::{Admin, DEFAULT_ADMIN};
use bpgate_policy::Record;
use bpgate_tools::output::{self, BAD, GOOD, HEADING, paint};
use tokio::signal::unix::{SignalKind, signal};

use self::bundles::BundleFactory;
use self::cases::{Case, Observed};
use self::nodes::Nodes;
use crate::telemetry::metrics::DEFAULT_RULE;

/// Runs the real gateway between two built-in nodes on loopback, and shows each bundle's fate.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Keep traffic flowing until Ctrl-C, with the status page and the metrics on.
    #[arg(long)]
    serve: bool,
    /// Where the status page and the metrics are served.
    #[arg(long, value_name = "HOST:PORT", default_value = DEFAULT_ADMIN, requires = "serve")]
    admin: String,
    /// Print the rules that the demo enforces, and stop.
    #[arg(long, conflicts_with = "serve")]
    show_rules: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    if args.show_rules {
        write!(output::stdout(), "{}", nodes::RULES)?;
        return Ok(ExitCode::SUCCESS);
    }
    tokio::runtime::Runtime::new()?.block_on(async {
        let keys = secrets::keys()?;
        let mut factory = BundleFactory::new(keys.clone())?;
        let mut nodes =
            Nodes::start(keys, if args.serve { Admin::At(args.admin) } else { Admin::Off }).await?;
        let mut results = Vec::new();
        for case in cases::all(&mut factory)? {
            let (record, observed) = nodes.send(&case, &factory).await?;
            results.push((case, record, observed));
        }
        let all_well = show(&results)?;
        if args.serve && all_well {
            serve(&mut nodes, &mut factory).await?;
        }
        nodes.stop().await;
        Ok(if all_well { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    })
}

/// Returns whether every bundle went as it should.
fn show(results: &[(Case, Record, Observed)]) -> Result<bool> {
    let mut out = output::stdout();
    writeln!(
        out,
        "partner ipn:20.0  <-- TCPCLv4 -->  bpgate ipn:2.0  <-- TCPCLv4, TLS -->  mission ipn:10.0\n"
    )?;
    let rows = results.iter().zip(1..).map(|((case, record, observed), number)| {
        let verdict = match record.reason {
            None => paint(GOOD, record.verdict.name()),
            Some(reason) => paint(BAD, format_args!("{} {}", record.verdict.name(), reason.0)),
        };
        let mut seen = describe(observed);
        if *observed != case.expected {
            seen += &paint(BAD, format_args!(" (expected: {})", describe(&case.expected)));
        }
        let rule = record.rule.as_deref().unwrap_or(DEFAULT_RULE);
        [format!("{number}"), case.about.into(), rule.into(), verdict, seen]
    });
    output::table(&mut out, [">#", "Sent", "Rule", "Verdict", "What arrived"], &Vec::from_iter(rows))?;

    writeln!(out, "\n{}", paint(HEADING, "Why"))?;
    for ((_, record, _), number) in results.iter().zip(1..) {
        if let Some((reason, detail)) = record.reason.zip(record.detail.as_ref()) {
            writeln!(out, "{number:>2}  {}: {detail}", reason.meaning())?;
        } else if let Some(audit) = &record.audit {
            let trail = Vec::from_iter(audit.trail.iter().map(ToString::to_string));
            writeln!(out, "{number:>2}  audit: {}", trail.join("; "))?;
        }
    }
    let well = results.iter().filter(|(case, _, observed)| case.expected == *observed).count();
    writeln!(out, "\n{well} of {} bundles went as they should.", results.len())?;
    Ok(well == results.len())
}

fn describe(observed: &Observed) -> String {
    match observed {
        Observed::Arrived(protection) => format!("a bundle that {protection}"),
        Observed::Reported(reason) => format!("nothing; the sender got report {}", reason.0),
        Observed::Nothing => "nothing".into(),
    }
}

/// Mostly good traffic that swells and ebbs, with a bad bundle now and then.
async fn serve(nodes: &mut Nodes, factory: &mut BundleFactory) -> Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    if let Some(address) = nodes.gateway.admin_address() {
        writeln!(output::stdout(), "\nThe status page is at http://{address}/. Ctrl-C stops the traffic.")?;
    }
    let began = Instant::now();
    for round in 0_usize.. {
        let cases = cases::all(factory)?;
        let is_good = |case: &Case| matches!(case.expected, Observed::Arrived(_));
        let chosen =
            cases.iter().enumerate().filter(|(index, case)| is_good(case) || *index == round % cases.len());
        for (_, case) in chosen {
            let (_, observed) = nodes.send(case, factory).await?;
            ensure!(observed == case.expected, "{}: {} arrived", case.about, describe(&observed));
        }
        let pause = 0.2 + 0.1 * (began.elapsed().as_secs_f64() / 15.0).sin();
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            () = tokio::time::sleep(Duration::from_secs_f64(pause)) => {}
        }
    }
    Ok(())
}
