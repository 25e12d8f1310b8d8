//! Text for a person at a terminal: colours, tables and counts.

use std::fmt::Display;
use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
pub use bpgate_config::printable;

/// For what passed or was forwarded.
pub const GOOD: Style = AnsiColor::Green.on_default().bold();
/// For what failed or was rejected.
pub const BAD: Style = AnsiColor::Red.on_default().bold();
/// For warnings.
pub const CAUTION: Style = AnsiColor::Yellow.on_default().bold();
/// For titles and the heads of columns.
pub const HEADING: Style = Style::new().bold();
/// For labels and detail.
pub const QUIET: Style = Style::new().dimmed();

/// Standard output, without colours unless it is a terminal that wants them.
pub fn stdout() -> impl Write {
    anstream::stdout().lock()
}

/// Text in a style. [`stdout`] removes the style where it is not wanted.
pub fn paint(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

/// Prints a warning on standard error.
pub fn warn(message: impl Display) {
    anstream::eprintln!("{} {message}", paint(CAUTION, "warning:"));
}

/// One line of JSON in visible ASCII: JSON itself lets DEL and the C1 controls through.
pub fn json_line(out: &mut impl Write, value: &impl serde::Serialize) -> io::Result<()> {
    let mut line = String::new();
    for unit in serde_json::to_string(value)?.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => line.push(byte.into()),
            _ => line.push_str(&format!("\\u{unit:04x}")),
        }
    }
    writeln!(out, "{line}")
}

/// `1 bundle`, `12,000 bundles`.
pub fn count(amount: impl TryInto<u64>, noun: &str) -> String {
    let amount = amount.try_into().unwrap_or(u64::MAX);
    format!("{} {noun}{}", grouped(amount), if amount == 1 { "" } else { "s" })
}

/// `1,002,003`.
pub fn grouped(amount: u64) -> String {
    match amount {
        0..1000 => amount.to_string(),
        _ => format!("{},{:03}", grouped(amount / 1000), amount % 1000),
    }
}

/// Writes rows under their headings. A heading that starts with `>` has its column aligned to the right.
pub fn table<const N: usize>(
    out: &mut impl Write,
    headings: [&str; N],
    rows: &[[String; N]],
) -> io::Result<()> {
    let width =
        |cell: &str| anstream::adapter::strip_str(cell).map(|part| part.chars().count()).sum::<usize>();
    let top = headings.map(|heading| paint(HEADING, heading.trim_start_matches('>')));
    let mut widths = [0; N];
    for row in rows.iter().chain([&top]) {
        widths.iter_mut().zip(row).for_each(|(widest, cell)| *widest = width(cell).max(*widest));
    }
    for row in [&top].into_iter().chain(rows) {
        let cells = row.iter().zip(widths).zip(headings).map(|((cell, widest), heading)| {
            let padding = " ".repeat(widest - width(cell));
            if heading.starts_with('>') { format!("{padding}{cell}") } else { format!("{cell}{padding}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_grouped_in_thousands() {
        assert_eq!([count(1, "gap"), count(1_002_003, "byte")], ["1 gap", "1,002,003 bytes"]);
    }
}
