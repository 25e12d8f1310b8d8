//! One decision, in words.

use std::io::{Result, Write};

use bpgate_bundle::{DtnTime, Reason};
use bpgate_policy::rules::{Mode, Verdict};
use bpgate_policy::{Decision, Outcome, Record};

use super::crossing::Crossing;
use crate::input::Quarantined;
use crate::output::{BAD, CAUTION, GOOD, HEADING, QUIET, count, paint, printable};

pub fn write(
    out: &mut impl Write,
    origin: &str,
    crossing: &Crossing,
    decision: &Decision,
    received: &[u8],
) -> Result<()> {
    let record = &decision.record;
    let peer = crossing.peer.as_ref().map(|peer| format!(", sent by {peer}")).unwrap_or_default();
    let way = printable(format!("from zone {} to zone {}{peer}", crossing.from, crossing.to));
    writeln!(out, "{}, {way}\n", paint(HEADING, origin))?;
    for (number, step) in (1..).zip(&record.steps) {
        writeln!(out, "{} {}", paint(QUIET, format!("{number:>3}.")), printable(step))?;
    }
    let by = match (&record.rule, record.reason) {
        (Some(name), _) => format!(" by rule {}", printable(name)),
        (None, Some(Reason::BLOCK_UNINTELLIGIBLE)) => String::new(),
        (None, _) => " by the default".into(),
    };
    write!(out, "\nVerdict: {}{by}", verdict(record.verdict))?;
    match (&decision.outcome, record.reason) {
        (_, Some(reason)) => writeln!(out, ", with reason {reason}.")?,
        (Outcome::Forward(cleared), None) if cleared.slices().flatten().ne(received) => {
            writeln!(out, ". It leaves changed, as {}.", count(cleared.len(), "byte"))?;
        }
        (_, None) => writeln!(out, ". It leaves unchanged.")?,
    }
    if record.mode == Mode::Monitor {
        let mode = paint(CAUTION, "Monitor mode:");
        writeln!(out, "{mode} a gateway records this verdict, and forwards the bundle as it came.")?;
    }
    Ok(())
}

/// The gateway may have decided otherwise: under other rules or keys, or because it had seen a copy.
pub fn write_then(
    out: &mut impl Write,
    then: &Quarantined,
    time: Option<DtnTime>,
    now: &Record,
) -> Result<()> {
    let Some(reason) = then.reason else { return Ok(()) };
    let at = time.map(|time| format!(" at {time}")).unwrap_or_default();
    if now.reason.map(|reason| reason.0) == Some(reason) && now.rule.as_deref() == then.rule.as_deref() {
        return writeln!(out, "The gateway decided the same{at}.");
    }
    let by = then.rule.as_ref().map(|name| format!(" by rule {name}")).unwrap_or_default();
    let cause = then.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
    let account = printable(format!("it rejected the bundle{at}{by}, with reason {}{cause}", Reason(reason)));
    writeln!(out, "{} {account}.", paint(CAUTION, "The gateway decided otherwise:"))
}

pub fn write_line(out: &mut impl Write, origin: &str, record: &Record) -> Result<()> {
    let ends =
        record.bundle.as_ref().map(|id| format!("{} -> {}, ", id.source, id.destination)).unwrap_or_default();
    let cause = record.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
    let padding = if record.verdict == Verdict::Reject { " " } else { "" };
    let rest = printable(format!("{ends}{}{cause}", rule_name(record)));
    writeln!(out, "{}{padding}  {origin}: {rest}", verdict(record.verdict))
}

pub fn verdict(verdict: Verdict) -> String {
    paint(if verdict == Verdict::Forward { GOOD } else { BAD }, verdict.name())
}

pub fn rule_name(record: &Record) -> &str {
    match (&record.rule, record.reason) {
        (Some(name), _) => name,
        (None, Some(Reason::BLOCK_UNINTELLIGIBLE)) => "(none)",
        (None, _) => "(default)",
    }
}
