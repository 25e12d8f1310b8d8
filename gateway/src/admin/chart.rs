//! Traffic over the last minutes, as stacked bars.

use bpgate_tools::output::grouped;
use maud::{Markup, html};

use crate::telemetry::Recent;

const SECONDS_PER_BAR: usize = 3;
const BARS: usize = Recent::SECONDS / SECONDS_PER_BAR;
const LEFT: f64 = 70.0;
const TOP: f64 = 10.0;
const WIDTH: f64 = 1000.0;
const HEIGHT: f64 = 130.0;

/// `traffic` is what was delivered and rejected in each second, the latest first.
pub(super) fn render(traffic: &[[u64; 2]]) -> Markup {
    let bars = Vec::from_iter(traffic.chunks(SECONDS_PER_BAR).map(|seconds| {
        let sums = seconds.iter().fold([0, 0], |[a, b], [c, d]| [a + c, b + d]);
        sums.map(|sum| sum as f64 / seconds.len() as f64)
    }));
    let top = round_up(bars.iter().map(|[delivered, rejected]| delivered + rejected).fold(0.0, f64::max));
    let (step, floor) = (WIDTH / BARS as f64, TOP + HEIGHT);
    let y = |rate: f64| floor - rate / top as f64 * HEIGHT;
    html! {
        svg viewBox="0 0 1080 165" role="img" aria-label="Bundles per second over the last five minutes" {
            @for rate in [0, top / 2, top] {
                line x1=(LEFT) x2=(LEFT + WIDTH) y1=(y(rate as f64)) y2=(y(rate as f64)) {}
                text x=(LEFT - 8.0) y=(y(rate as f64) + 4.0) text-anchor="end" { (grouped(rate)) }
            }
            @for minutes in 0..=Recent::SECONDS / 60 {
                @let x = LEFT + WIDTH * (1.0 - (60 * minutes) as f64 / Recent::SECONDS as f64);
                text x=(x) y=(floor + 18.0) text-anchor=(if minutes == 0 { "end" } else { "middle" }) {
                    @if minutes == 0 { "now" } @else { (minutes) " min ago" }
                }
            }
            @for (age, &[delivered, rejected]) in bars.iter().enumerate() {
                @let x = LEFT + WIDTH - step * (age + 1) as f64;
                @for (class, from, to) in [("forward", 0.0, delivered), ("reject", delivered, delivered + rejected)] {
                    @if to > from {
                        rect class=(class) x=(x) width=(step - 1.5)
                            y=(format!("{:.1}", y(to))) height=(format!("{:.1}", (y(from) - y(to)).max(1.0))) {}
                    }
                }
            }
        }
    }
}

/// The next round number with a whole half.
fn round_up(rate: f64) -> u64 {
    let steps = (0..18).flat_map(|power| [2, 4, 6, 10].map(|step| step * 10_u64.pow(power)));
    steps.into_iter().find(|&step| step as f64 >= rate).unwrap_or(u64::MAX)
}
