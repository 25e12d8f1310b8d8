//! Many decisions, counted by direction, rule and reason.

use std::collections::BTreeMap;
use std::io::{Result, Write};

use bpgate_bundle::Reason;
use bpgate_policy::Record;
use bpgate_policy::rules::{Mode, Verdict};

use super::crossing::Crossing;
use super::explanation::{rule_name, verdict};
use crate::output::{self, HEADING, count, grouped, paint, printable};

#[derive(Default)]
pub struct Summary {
    /// By the zones, the rule's position and the reason, so in the order of the file with the default last.
    rows: BTreeMap<(String, usize, Option<Reason>), Row>,
    pub faults: u64,
    pub first_fault: Option<String>,
}

struct Row {
    rule: String,
    verdict: Verdict,
    mode: Mode,
    bundles: u64,
    bytes: u64,
    /// Where the first one was found and why it was rejected.
    example: Option<String>,
}

impl Summary {
    pub fn add(&mut self, crossing: &Crossing, record: &Record, origin: &str) {
        let zones = format!("{} -> {}", crossing.from, crossing.to);
        let key = (zones, record.rule_index.unwrap_or(usize::MAX), record.reason);
        let row = self.rows.entry(key).or_insert_with(|| Row {
            rule: printable(rule_name(record)),
            verdict: record.verdict,
            mode: record.mode,
            bundles: 0,
            bytes: 0,
            example: record.detail.as_ref().map(|detail| format!("{origin}: {}", printable(detail))),
        });
        row.bundles += 1;
        row.bytes += record.size as u64;
    }

    pub fn add_fault(&mut self, fault: String) {
        self.faults += 1;
        self.first_fault.get_or_insert(fault);
    }

    pub fn total(&self) -> u64 {
        self.bundles(|_| true) + self.faults
    }

    pub fn rejected(&self) -> u64 {
        self.bundles(|row| row.verdict == Verdict::Reject)
    }

    fn bundles(&self, counts: impl Fn(&Row) -> bool) -> u64 {
        self.rows.values().filter(|row| counts(row)).map(|row| row.bundles).sum()
    }

    pub fn write(&self, out: &mut impl Write) -> Result<()> {
        let rows = self.rows.iter().map(|((zones, _, reason), row)| {
            let mode = if row.mode == Mode::Monitor { " (monitor)" } else { "" };
            [
                printable(zones),
                row.rule.clone(),
                format!("{}{mode}", verdict(row.verdict)),
                grouped(row.bundles),
                grouped(row.bytes),
                reason.map(|reason| reason.to_string()).unwrap_or_default(),
            ]
        });
        output::table(
            out,
            ["Zones", "Rule", "Verdict", ">Bundles", ">Bytes", "Reason"],
            &rows.collect::<Vec<_>>(),
        )?;
        if self.rejected() > 0 {
            writeln!(out, "\n{}", paint(HEADING, "The first rejection of each kind"))?;
            let mut examples = self.rows.values().filter_map(|row| row.example.as_ref());
            examples.try_for_each(|example| writeln!(out, "  {example}"))?;
        }
        let forwarded = grouped(self.bundles(|row| row.verdict == Verdict::Forward));
        write!(
            out,
            "\n{}: {forwarded} forwarded, {} rejected",
            count(self.total(), "bundle"),
            grouped(self.rejected())
        )?;
        if self.faults > 0 {
            write!(out, ", {} without a verdict", grouped(self.faults))?;
        }
        writeln!(out, ".")
    }
}
