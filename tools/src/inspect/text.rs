//! A bundle's description, laid out for reading.

use std::fmt::Display;
use std::io::{Result, Write};
use std::time::Duration;

use bpgate_bundle::{DtnTime, Timestamp, block_type};

use super::security::{Field, SecurityBlock};
use super::view::{BlockView, Content, PrimaryView, ReportView, View};
use crate::output::{BAD, CAUTION, HEADING, QUIET, count, grouped, paint, printable};

pub fn write(out: &mut impl Write, view: &View) -> Result<()> {
    writeln!(out, "{}: {}", paint(HEADING, &view.origin), count(view.size, "byte"))?;
    if let Some(capture) = &view.capture {
        capture.time.iter().try_for_each(|time| line(out, "captured", time))?;
        let peer = capture.peer.as_ref().map(|peer| format!(" ({peer})")).unwrap_or_default();
        line(out, "sent", format!("by {}{peer} to {}", capture.sender, capture.receiver))?;
    }
    view.primary.iter().try_for_each(|primary| write_primary(out, primary))?;
    view.blocks.iter().try_for_each(|block| write_block(out, block, view))?;
    for lapse in view.lapses.iter() {
        writeln!(out, "{} {lapse}.", paint(CAUTION, "Lapse:"))?;
    }
    for conflict in &view.conflicts {
        writeln!(out, "{} {}.", paint(BAD, "Conflict:"), printable(conflict))?;
    }
    view.malformed
        .iter()
        .try_for_each(|cause| writeln!(out, "{} {}.", paint(BAD, "Malformed:"), printable(cause)))
}

fn line(out: &mut impl Write, label: &str, value: impl Display) -> Result<()> {
    writeln!(out, "    {} {}", paint(QUIET, format!("{label:<16}")), printable(value))
}

fn heading(
    out: &mut impl Write,
    title: &str,
    size: Option<usize>,
    crc: &str,
    flags: &[String],
) -> Result<()> {
    let size = size.map(|size| format!("{}, ", count(size, "byte"))).unwrap_or_default();
    let crc = if crc == "none" { "no CRC".into() } else { format!("{crc} good") };
    writeln!(out, "  {} ({size}{crc})", paint(HEADING, title))?;
    if flags.is_empty() { Ok(()) } else { line(out, "flags", flags.join(", ")) }
}

fn write_primary(out: &mut impl Write, primary: &PrimaryView) -> Result<()> {
    heading(out, "Block 0: primary", None, primary.crc, &primary.flags)?;
    line(out, "source", &primary.source)?;
    line(out, "destination", &primary.destination)?;
    line(out, "report to", &primary.report_to)?;
    line(out, "created", timestamp(primary.created))?;
    let expiry = match primary.created.time {
        DtnTime(0) => String::new(),
        DtnTime(created) => format!(", until {}", DtnTime(created.saturating_add(primary.lifetime))),
    };
    line(out, "lifetime", format!("{}{expiry}", duration(primary.lifetime)))?;
    primary.fragment.iter().try_for_each(|part| {
        line(
            out,
            "fragment",
            format!("from offset {} of {}", grouped(part.offset), count(part.total, "byte")),
        )
    })
}

fn write_block(out: &mut impl Write, block: &BlockView, view: &View) -> Result<()> {
    let title = format!("Block {}: {}", block.number, name_of(block));
    heading(out, &title, Some(block.size), block.crc, &block.flags)?;
    match &block.content {
        None => line(out, "content", "encrypted"),
        Some(Content::PreviousNode(node)) => line(out, "node", node),
        Some(Content::Age(millis)) => line(out, "age", duration(*millis)),
        Some(Content::HopCount { limit, count }) => line(out, "hops", format!("{count} of at most {limit}")),
        Some(Content::Security(security)) => write_security(out, security, view),
        Some(Content::StatusReport(report)) => write_report(out, report),
        Some(Content::AdminRecord { record_type, name, hex }) => {
            let name = name.map(|name| format!(" ({})", name.replace('_', " "))).unwrap_or_default();
            line(out, "record", format!("type {record_type}{name}"))?;
            line(out, "hex", hex)
        }
        Some(Content::Text(text)) => line(out, "text", format!("\"{text}\"")),
        Some(Content::Hex(hex)) => line(out, "hex", hex),
        Some(Content::Unreadable(cause)) => line(out, "unreadable", cause),
    }
}

fn write_security(out: &mut impl Write, security: &SecurityBlock, view: &View) -> Result<()> {
    line(out, "context", format!("{} ({})", security.context_id, security.context.unwrap_or("unknown")))?;
    line(out, "security source", &security.security_source)?;
    security.parameters.iter().try_for_each(|field| write_field(out, field, "", "parameter"))?;
    for operation in &security.operations {
        let name = match view.blocks.iter().find(|block| block.number == operation.target) {
            Some(block) => name_of(block),
            None if operation.target == 0 => "primary".into(),
            None => "not in the bundle".into(),
        };
        line(out, "target", format!("block {} ({name})", operation.target))?;
        operation.results.iter().try_for_each(|field| write_field(out, field, "  ", "result"))?;
    }
    Ok(())
}

fn write_field(out: &mut impl Write, field: &Field, indent: &str, kind: &str) -> Result<()> {
    let label = field.name.map_or_else(|| format!("{kind} {}", field.id), str::to_owned);
    let meaning = field.meaning.as_ref().map(|meaning| format!(" ({meaning})")).unwrap_or_default();
    line(out, &format!("{indent}{label}"), format!("{}{meaning}", field.value))
}

fn write_report(out: &mut impl Write, report: &ReportView) -> Result<()> {
    line(
        out,
        "status report",
        format!("on the bundle from {} created {}", report.source, timestamp(report.created)),
    )?;
    if let Some((offset, size)) = report.fragment_offset.zip(report.fragment_size) {
        line(out, "its fragment", format!("{} from offset {}", count(size, "byte"), grouped(offset)))?;
    }
    for assertion in &report.asserted {
        let time = assertion.time.as_ref().map(|time| format!(" at {time}")).unwrap_or_default();
        line(out, "status", format!("{}{time}", assertion.status))?;
    }
    line(out, "reason", report.reason)
}

fn name_of(block: &BlockView) -> String {
    match block.name {
        Some(name @ ("bib" | "bcb")) => name.to_uppercase(),
        Some(name) if block_type::name(block.block_type).is_none() => {
            format!("{}, type {}", name.replace('_', " "), block.block_type)
        }
        Some(name) => name.replace('_', " "),
        None => format!("type {}", block.block_type),
    }
}

fn timestamp(created: Timestamp) -> String {
    let time = if created.time.0 == 0 { "without a clock".into() } else { created.time.to_string() };
    format!("{time}, sequence {}", created.sequence)
}

fn duration(millis: u64) -> impl Display {
    humantime::format_duration(Duration::from_millis(millis))
}
