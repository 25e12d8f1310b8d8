//! `bpgate suggest`: a rule file for the traffic that was seen.
//!
//! The input is copied to a `spool`, and read three times: to sort it into flows and survey each one, to
//! `probe` each bundle with the keys, and to `check` the drafted rules by evaluating it.

mod check;
mod draft;
mod flow;
mod probe;
mod spool;
mod yaml;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use bpgate_bpsec::KeySet;
use bpgate_bundle::{Bundle, DtnTime, Eid};
use bpgate_config::load;
use bpgate_policy::{Policy, RuleSet};

use crate::eval::crossing::{Crossings, Given, Sender};
use crate::input::{self, Notices};
use crate::output::{self, count, grouped};
use draft::Draft;
use flow::{Flow, FlowId, Sample};
use probe::Prober;
use spool::{Spool, Spooled};

/// More would be of no use to a reader, and soon too large for a rule file.
const MAX_FLOWS: usize = 10_000;

/// Prints a rule file for the traffic in a capture, a folder or a quarantine.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "The rules pass whatever the input holds, an attacker's bundles too. Read them before use."
)]
pub struct Args {
    /// The zone that the bundles come from [default: by their quarantine records]
    #[arg(long, value_name = "ZONE", requires = "to")]
    from: Option<String>,
    /// The zone that the bundles go to
    #[arg(long, value_name = "ZONE", requires = "from")]
    to: Option<String>,
    /// A key file: a JWK set, a COSE key set or PEM. Repeat it for more
    #[arg(long, value_name = "FILE")]
    keys: Vec<PathBuf>,
    /// In a capture, the end that is in the --from zone: an IP address, a port, both, or a node ID
    /// [default: the end that dialled]
    #[arg(long, value_name = "END")]
    sender: Option<Sender>,
    /// Bundle files, hex text, folders, or pcap or pcapng captures; `-` is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
}

/// The input, sorted into flows.
struct Traffic {
    /// In the order in which they were first seen. [`Spooled::flow`] counts in it.
    flows: Vec<Flow>,
    spool: Spool,
    malformed: Sample,
}

/// Runs the command. Fails if a file cannot be read, or the input has no well-formed bundle or too many flows.
pub fn run(args: Args) -> Result<ExitCode> {
    let keys = load::keys(&args.keys)?;
    load::key_warnings(&args.keys, &keys).iter().for_each(|warning| eprintln!("{warning}"));
    let prober = Prober::new(&keys);
    let Traffic { mut flows, mut spool, malformed } = read(&args, &prober)?;
    for place in 0..flows.len() {
        let next = flows.len();
        let part = flows.get_mut(place).and_then(|flow| flow.split(next));
        flows.extend(part);
    }
    spool.for_each(|Spooled { flow, time, origin, bundle }| {
        let flow = flows.get(flow).and_then(|whole| whole.part_for(&bundle)).unwrap_or(flow);
        flows.get_mut(flow).into_iter().for_each(|flow| flow.add(&prober, &bundle, time, &origin));
        Ok(())
    })?;
    let mut drafts: Vec<Draft> = flows.iter().map(|flow| Draft::new(flow, &keys)).collect();
    draft::make_names_unique(&mut drafts);
    let policy = policy_of(&drafts, &keys)?;
    let passed = check::run(&policy, &mut spool, &mut drafts)?;

    let total = malformed.count + flows.iter().map(|flow| flow.bundles).sum::<u64>();
    let mut summary = vec![format!(
        "Suggested by bpgate from {} in {}. These rules were evaluated, and pass {} of them.",
        count(total, "bundle"),
        count(flows.len(), "flow"),
        if passed == total { "all".into() } else { grouped(passed) },
    )];
    if malformed.count > 0 {
        summary.push(format!("LEFT OUT: no rule can pass what is malformed: {malformed}."));
        output::warn(format!("left out as malformed: {malformed}"));
    }
    output::stdout().write_all(yaml::file(&summary, &drafts).as_bytes())?;
    let mut warnings = Notices::default();
    drafts.iter().filter_map(Draft::warning).for_each(|warning| warnings.push(warning));
    warnings.print();
    Ok(ExitCode::SUCCESS)
}

fn read(args: &Args, prober: &Prober) -> Result<Traffic> {
    let zones = args.from.clone().zip(args.to.clone());
    let mut crossings = Crossings::new(Given { zones, peer: None, sender: args.sender.clone() }, None);
    let mut traffic = Traffic { flows: Vec::new(), spool: Spool::new(), malformed: Sample::default() };
    let (mut places, mut notices, now) = (BTreeMap::new(), Notices::default(), DtnTime::now());
    let outcome = input::read(&args.inputs, input::MAX_BUNDLE, true, &mut notices, |found| {
        let Some(crossing) = crossings.of(&found)? else { return Ok(()) };
        let (time, origin) = (found.time.unwrap_or(now), found.origin);
        let bundle = match Bundle::parse(found.bytes) {
            Ok(bundle) => bundle,
            Err(failure) => {
                traffic.malformed.add(|| format!("{origin}: {}", failure.cause));
                return Ok(());
            }
        };
        let id = FlowId::of(crossing.from, crossing.to, bundle.primary());
        let place = *places.entry(id).or_insert_with_key(|id| {
            traffic.flows.push(Flow::new(id.clone()));
            traffic.flows.len() - 1
        });
        ensure!(
            place < MAX_FLOWS,
            "the input has more than {}; give a part of it, or write rules with patterns",
            count(MAX_FLOWS, "flow")
        );
        traffic.flows.get_mut(place).into_iter().for_each(|flow| flow.survey(prober, &bundle, time));
        traffic.spool.push(Spooled { flow: place, time, origin, bundle })
    });
    notices.print();
    crossings.print_notices();
    outcome?;
    if traffic.flows.is_empty() {
        ensure!(traffic.malformed.count > 0, "no session in the capture has the end that --sender names");
        anyhow::bail!("no bundle is well formed: {}", traffic.malformed);
    }
    Ok(traffic)
}

fn policy_of(drafts: &[Draft], keys: &KeySet) -> Result<Policy> {
    let rules = RuleSet::parse("the suggestion", yaml::file(&[], drafts).as_bytes());
    let policy = rules.and_then(|rules| Policy::new(rules, keys, Eid::Dtn("//bpgate/".into())));
    policy.context("no valid rule file can be made of this input")
}
