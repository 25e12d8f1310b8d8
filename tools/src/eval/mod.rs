//! `bpgate eval`: what the rules would do with a bundle, or with a day's traffic.

pub(crate) mod crossing;
mod explanation;
mod summary;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bpgate_bundle::{DtnTime, Eid};
use bpgate_config::{load, parse_time};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::rules::Verdict;
use bpgate_policy::{Arrival, Decision, Outcome, Record};

use crate::evaluator::Evaluator;
use crate::input::{self, InputBundle, Notices};
use crate::output::{self, count, printable};
use crate::policy_args::{Offline, PolicyArgs};
use crossing::{Crossing, Crossings, Given, Sender};
use summary::Summary;

/// Explains what the rules do with a bundle, or sums up a folder or a capture.
#[derive(Debug, clap::Args)]
#[command(after_help = "Exits 0 if every bundle is forwarded, and 1 if one is rejected.")]
#[command(override_usage = "bpgate eval --config <FILE> [OPTIONS] <BUNDLE>...
       bpgate eval --rules <FILE> [--keys <FILE>] [--node-id <EID>] [OPTIONS] <BUNDLE>...")]
pub struct Args {
    #[command(flatten)]
    files: PolicyArgs,
    /// The zone that the bundle comes from [default: by its quarantine record]
    #[arg(long, value_name = "ZONE", requires = "to")]
    from: Option<String>,
    /// The zone that the bundle goes to
    #[arg(long, value_name = "ZONE", requires = "from")]
    to: Option<String>,
    /// The node ID of the sending session [default: by the capture or the quarantine record]
    #[arg(long, value_name = "EID")]
    peer: Option<Eid>,
    /// Judge at this UTC time, such as 2027-01-31T12:00:00Z, or `now`
    /// [default: by the capture or the quarantine record, or else now]
    #[arg(long, value_name = "TIME", value_parser = parse_now)]
    now: Option<DtnTime>,
    /// In a capture, the end that is in the --from zone: an IP address, a port, both, or a node ID
    /// [default: the end that dialled]
    #[arg(long, value_name = "END")]
    sender: Option<Sender>,
    /// Print each decision record as one line of JSON
    #[arg(long)]
    json: bool,
    /// With several bundles, list each one before the summary
    #[arg(long, conflicts_with = "json")]
    each: bool,
    /// With several bundles, explain each one step by step
    #[arg(long, conflicts_with = "each")]
    explain: bool,
    /// Write the bundle as it would leave, if the verdict is forward
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Bundle files, hex text, folders, or pcap or pcapng captures; `-` is standard input
    #[arg(required = true, value_name = "BUNDLE")]
    inputs: Vec<PathBuf>,
}

fn parse_now(text: &str) -> Result<DtnTime, String> {
    if text.eq_ignore_ascii_case("now") { Ok(DtnTime::now()) } else { parse_time(text) }
}

/// A record among several, which says what it is about.
#[derive(serde::Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    record: &'a Record,
    origin: &'a str,
    from: &'a str,
    to: &'a str,
    peer: Option<&'a Eid>,
}

struct Evaluation<'a> {
    args: &'a Args,
    gateway: &'a Offline,
    evaluator: Evaluator,
    summary: Summary,
    alone: bool,
}

/// Runs the command, and gives its exit status. Fails if a file cannot be read, no bundle is found, or a bundle gets no verdict.
pub fn run(args: Args) -> Result<ExitCode> {
    let gateway = args.files.load().map_err(|error| for_want_of_keys(&args).unwrap_or(error))?;
    gateway.warnings.iter().for_each(|warning| eprintln!("{warning}"));
    let max_bundle =
        gateway.config.as_ref().map_or(input::MAX_BUNDLE, |config| config.limits.link.max_bundle);
    let zones = args.from.clone().zip(args.to.clone());
    let given = Given { zones, peer: args.peer.clone(), sender: args.sender.clone() };
    let mut crossings = Crossings::new(given, gateway.config.as_ref());
    let mut evaluation = Evaluation {
        args: &args,
        gateway: &gateway,
        evaluator: Evaluator::default(),
        summary: Summary::default(),
        alone: false,
    };
    let mut out = output::stdout();
    let mut notices = Notices::default();
    let quiet = !(args.json || args.each || args.explain);
    let outcome =
        input::read(&args.inputs, max_bundle, quiet, &mut notices, |found| match crossings.of(&found)? {
            Some(crossing) => evaluation.take(found, &crossing, &mut out),
            None => Ok(()),
        });
    let Evaluation { summary, alone, .. } = evaluation;
    if outcome.is_ok() && summary.total() > 0 && !alone && !args.json {
        write!(out, "{}", if args.each { "\n" } else { "" })?;
        summary.write(&mut out)?;
    }
    notices.print();
    crossings.print_notices();
    outcome?;
    ensure!(summary.total() > 0, "no session in the capture has the end that --sender names");
    if let (faults @ 1.., Some(first)) = (summary.faults, &summary.first_fault) {
        bail!(
            "{} got no verdict, and would stay with the sender; the first is {first}",
            count(faults, "bundle")
        );
    }
    Ok(ExitCode::from(u8::from(summary.rejected() > 0)))
}

/// Without `--keys`, each key that the rules name would be reported as missing.
fn for_want_of_keys(args: &Args) -> Option<anyhow::Error> {
    let path = args.files.rules.as_ref().filter(|_| args.files.keys.is_empty())?;
    let rules = load::rules(path, None).ok().filter(|rules| !rules.keys_named().is_empty());
    rules.map(|_| anyhow!("{} names keys; give the file that holds them with --keys", path.display()))
}

impl Evaluation<'_> {
    fn take(&mut self, found: InputBundle, crossing: &Crossing, out: &mut impl Write) -> Result<()> {
        let (args, Crossing { from, to, peer, announced }) = (self.args, crossing);
        let InputBundle { bytes, origin, alone, time, quarantined, .. } = found;
        ensure!(
            alone || args.out.is_none(),
            "--out takes one bundle, not a folder, a capture or several files"
        );
        self.alone = alone;
        let mut arrival = Arrival::new(from, to, args.now.or(time).unwrap_or_else(DtnTime::now));
        arrival.peer = peer.as_ref();
        arrival.limits = self.gateway.config.as_ref().map_or(arrival.limits, |config| config.limits.bundle);
        arrival.forwarding = announced.as_ref().map(|node| Forwarding { node, held: Duration::ZERO });
        arrival.explain = alone || args.explain;
        let received = arrival.explain.then(|| bytes.clone());
        let decision = match self.evaluator.evaluate(&self.gateway.policy, &arrival, bytes) {
            Ok(decision) => decision,
            Err(fault) if alone => {
                bail!("the bundle gets no verdict, and would stay with its sender: {fault}")
            }
            Err(fault) => {
                self.summary.add_fault(format!("{origin}: {}", printable(fault)));
                return Ok(());
            }
        };
        let record = &decision.record;
        self.summary.add(crossing, record, &origin);
        self.save(&decision)?;
        match received {
            _ if args.json && alone => output::json_line(out, record)?,
            _ if args.json => {
                let line = Line { record, origin: &origin, from, to, peer: peer.as_ref() };
                output::json_line(out, &line)?;
            }
            Some(received) => {
                explanation::write(out, &origin, crossing, &decision, &received)?;
                quarantined.iter().try_for_each(|then| explanation::write_then(out, then, time, record))?;
                write!(out, "{}", if alone { "" } else { "\n" })?;
            }
            None if args.each => explanation::write_line(out, &origin, record)?,
            None => {}
        }
        Ok(())
    }

    fn save(&self, decision: &Decision) -> Result<()> {
        match (&self.args.out, &decision.outcome, decision.record.verdict) {
            (Some(path), Outcome::Forward(cleared), Verdict::Forward) => {
                std::fs::write(path, cleared.to_vec())
                    .with_context(|| format!("cannot write {}", path.display()))
            }
            _ => Ok(()),
        }
    }
}
