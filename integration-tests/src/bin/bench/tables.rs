//! The figures as Markdown tables.

use std::fmt::Write;

use crate::figures::{Figures, Row, size_name};
use crate::load::WINDOW;

pub fn render(figures: &Figures) -> String {
    let throughput = figures.throughput.iter().map(|&Row { scenario, size, sample }| {
        vec![
            size_name(size),
            scenario.into(),
            rounded(sample.bundles_per_second),
            rounded(sample.bundles_per_second * size as f64 * 8e-9),
            rounded(sample.cpu_us),
            figures
                .floor_us(scenario, size)
                .map_or(String::new(), |floor| format!("{:.2}", sample.cpu_us / floor)),
            rounded(sample.latency_p50_us),
            rounded(sample.latency_p99_us),
            format!("{:.0}", sample.loaded_bytes / f64::from(1 << 20)),
        ]
    });
    let primitives = figures
        .primitives
        .iter()
        .map(|bare| vec![size_name(bare.size), rounded(bare.hmac_us), rounded(bare.gcm_us)]);
    let latency = figures.latency.iter().map(|row| {
        vec![row.scenario.into(), rounded(row.sample.latency_p50_us), rounded(row.sample.latency_p99_us)]
    });
    let neighbours = figures.neighbours.iter().map(|row| {
        let times = [row.huge_us, row.small_p50_us, row.small_longest_us].map(rounded);
        [row.scenario.into()].into_iter().chain(times).collect()
    });
    let stores = figures.stores.iter().map(|&Row { scenario, sample, .. }| {
        let measured = [sample.bundles_per_second, sample.cpu_us, sample.latency_p50_us].map(rounded);
        [scenario.into()].into_iter().chain(measured).collect()
    });
    // A window's acks wait for its commit, which takes one sync in Redis and two in `state`.
    let sync = figures.sync_us.into_iter().map(|sync_us| {
        let bound = WINDOW as f64 * 1e6 / sync_us;
        [sync_us, bound / 2.0, bound].map(rounded).into()
    });
    let targets = figures.targets.iter().map(|target| {
        let limit = format!("{} {}", if target.at_least { "at least" } else { "at most" }, target.limit);
        vec![
            target.what.clone(),
            format!("{:.2}", target.measured),
            limit,
            if target.is_met() { "yes" } else { "**no**" }.into(),
        ]
    });
    [
        table(
            &["Payload", "Relay", "Bundles/s", "Gbit/s", "CPU µs", "Over floor", "p50 µs", "p99 µs", "MiB"],
            throughput,
        ),
        table(&["Payload", "HMAC-SHA256 µs", "A256GCM µs"], primitives),
        table(&["One 1 KiB bundle at a time", "p50 µs", "p99 µs"], latency),
        table(&["Two sessions", "64 MiB: p50 µs", "1 KiB: p50 µs", "1 KiB: longest µs"], neighbours),
        table(&["Replay memory", "Bundles/s", "Gateway's CPU µs", "p50 µs"], stores),
        table(&["Disk sync µs", "Its bound on state, bundles/s", "On Redis"], sync),
        table(&["Figure", "Measured", "Target", "Met"], targets),
    ]
    .concat()
}

fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let rows = Vec::from_iter(rows);
    if rows.is_empty() {
        return String::new();
    }
    let mut widths = Vec::from_iter(header.iter().map(|title| title.chars().count()));
    for row in &rows {
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.chars().count().max(*width));
    }
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    let mut out = String::new();
    for row in [header.iter().map(|title| title.to_string()).collect(), rule].into_iter().chain(rows) {
        for (cell, &width) in row.iter().zip(&widths) {
            let _ = write!(out, "| {cell:width$} ");
        }
        out.push_str("|\n");
    }
    out + "\n"
}

/// Three significant digits, which is more than two runs agree on.
pub fn rounded(value: f64) -> String {
    if value < 1000.0 {
        let decimals = [100.0, 10.0].iter().take_while(|&&bound| value < bound).count();
        return format!("{value:.decimals$}");
    }
    let step = 10f64.powi(value.log10() as i32 - 2);
    let mut digits = format!("{:.0}", (value / step).round() * step);
    for place in (1..digits.len().saturating_sub(2)).rev().step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

#[cfg(test)]
mod tests {
    use super::rounded;

    #[test]
    fn figures_have_three_digits_and_separators() {
        let shown = [0.456, 12.34, 999.4, 1234.0, 277_400.0, 1_234_567.0].map(rounded);
        assert_eq!(shown, ["0.46", "12.3", "999", "1,230", "277,000", "1,230,000"]);
    }
}
