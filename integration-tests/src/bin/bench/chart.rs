//! CPU per bundle as a bar chart, one panel for each payload size, with each scenario's floor marked.

use std::fmt::Write;

use crate::figures::{Figures, size_name};
use crate::relay::Scenario;
use crate::tables::rounded;

const PANEL_WIDTH: usize = 400;
const PANEL_HEIGHT: usize = 190;
const LABEL_WIDTH: f64 = 100.0;
const LONGEST_BAR: f64 = 230.0;
const ROW_HEIGHT: usize = 24;

pub fn render(figures: &Figures) -> String {
    let mut sizes = Vec::from_iter(figures.throughput.iter().map(|row| row.size));
    sizes.dedup();
    let (width, height) = (2 * PANEL_WIDTH, 40 + sizes.len().div_ceil(2) * PANEL_HEIGHT);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='12' y='24' font-size='15'>CPU µs for each bundle. The black mark is the floor: HAProxy plus the bare cryptography.</text>\n"
    );
    for (place, &size) in sizes.iter().enumerate() {
        let (x, y) = (place % 2 * PANEL_WIDTH, 40 + place / 2 * PANEL_HEIGHT);
        let _ = writeln!(svg, "<g transform='translate({x} {y})'>\n{}</g>", panel(figures, size));
    }
    svg + "</svg>\n"
}

fn panel(figures: &Figures, size: usize) -> String {
    let rows = figures.throughput.iter().filter(|row| row.size == size);
    let bars = Vec::from_iter(
        rows.map(|row| (row.scenario, row.sample.cpu_us, figures.floor_us(row.scenario, size))),
    );
    let scale = LONGEST_BAR
        / bars.iter().map(|(_, cpu, floor)| cpu.max(floor.unwrap_or(0.0))).fold(f64::MIN_POSITIVE, f64::max);
    let mut svg = format!("<text x='12' y='18' font-weight='bold'>{}</text>\n", size_name(size));
    for (place, (name, cpu, floor)) in bars.into_iter().enumerate() {
        let (top, length) = (28 + place * ROW_HEIGHT, cpu * scale);
        let (baseline, label_x) = (top + 13, LABEL_WIDTH + 6.0 + length.max(floor.unwrap_or(0.0) * scale));
        let colour = if name == Scenario::Haproxy.name() { "#9aa5b1" } else { "#3b82c4" };
        let _ = writeln!(
            svg,
            "<text x='12' y='{baseline}'>{name}</text><rect x='{LABEL_WIDTH}' y='{top}' width='{length:.1}' height='17' fill='{colour}'/>\
             <text x='{label_x:.1}' y='{baseline}'>{}</text>",
            rounded(cpu)
        );
        if let Some(floor) = floor {
            let _ = writeln!(
                svg,
                "<rect x='{:.1}' y='{}' width='2' height='21'/>",
                LABEL_WIDTH + floor * scale - 1.0,
                top - 2
            );
        }
    }
    svg
}
