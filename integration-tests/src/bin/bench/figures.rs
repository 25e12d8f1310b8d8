//! What was measured, and the ratios that the targets are stated in.

use serde::Serialize;

use crate::relay::Scenario;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Sample {
    pub bundles_per_second: f64,
    /// The relay's CPU time for one bundle.
    pub cpu_us: f64,
    pub latency_p50_us: f64,
    pub latency_p99_us: f64,
    /// The relay's resident memory with its sessions open and nothing sent yet.
    pub idle_bytes: f64,
    /// The same, at the end of the measured interval.
    pub loaded_bytes: f64,
}

impl Sample {
    /// The median of each figure on its own.
    pub fn median(runs: &[Self]) -> Self {
        let of = |figure: fn(&Self) -> f64| median(runs.iter().map(figure));
        Self {
            bundles_per_second: of(|run| run.bundles_per_second),
            cpu_us: of(|run| run.cpu_us),
            latency_p50_us: of(|run| run.latency_p50_us),
            latency_p99_us: of(|run| run.latency_p99_us),
            idle_bytes: of(|run| run.idle_bytes),
            loaded_bytes: of(|run| run.loaded_bytes),
        }
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

#[derive(Serialize)]
pub struct Row {
    pub scenario: &'static str,
    pub size: usize,
    #[serde(flatten)]
    pub sample: Sample,
}

/// A figure beside the target for it.
#[derive(Serialize)]
pub struct Target {
    pub what: String,
    pub measured: f64,
    pub limit: f64,
    /// The limit is a least value, not a most.
    pub at_least: bool,
}

impl Target {
    pub fn at_most(what: String, measured: f64, limit: f64) -> Self {
        Self { what, measured, limit, at_least: false }
    }

    pub fn at_least(what: String, measured: f64, limit: f64) -> Self {
        Self { what, measured, limit, at_least: true }
    }

    pub fn is_met(&self) -> bool {
        if self.at_least { self.measured >= self.limit } else { self.measured <= self.limit }
    }
}

#[derive(Serialize)]
pub struct Primitives {
    pub size: usize,
    pub hmac_us: f64,
    pub gcm_us: f64,
}

/// Latencies while one session sends huge bundles and another small ones.
#[derive(Serialize)]
pub struct Neighbour {
    pub scenario: &'static str,
    pub huge_us: f64,
    pub small_p50_us: f64,
    /// The longest that a small bundle usually takes during one huge bundle.
    pub small_longest_us: f64,
}

#[derive(Default, Serialize)]
pub struct Figures {
    pub throughput: Vec<Row>,
    pub primitives: Vec<Primitives>,
    /// With one bundle at a time.
    pub latency: Vec<Row>,
    pub neighbours: Vec<Neighbour>,
    /// Under `replay: reject`.
    pub stores: Vec<Row>,
    /// The time that the stores' disk takes to sync one page.
    pub sync_us: Option<f64>,
    pub targets: Vec<Target>,
    /// The part of the cores' time that a hypervisor gave to others.
    pub stolen: f64,
}

impl Figures {
    pub fn sample(&self, scenario: &str, size: usize) -> Option<Sample> {
        self.throughput.iter().find(|row| row.scenario == scenario && row.size == size).map(|row| row.sample)
    }

    /// HAProxy's CPU time for a bundle plus the bare cryptography of the scenario.
    pub fn floor_us(&self, scenario: &str, size: usize) -> Option<f64> {
        let Primitives { hmac_us, gcm_us, .. } =
            self.primitives.iter().find(|primitives| primitives.size == size)?;
        let cryptography = match Scenario::ALL.into_iter().find(|known| known.name() == scenario)? {
            Scenario::Haproxy => return None,
            Scenario::Pass => 0.0,
            Scenario::Verify | Scenario::Replay => *hmac_us,
            Scenario::Encrypt => *gcm_us,
            Scenario::Rekey => 2.0 * (hmac_us + gcm_us),
            Scenario::Tls => 2.0 * gcm_us,
        };
        Some(self.sample(Scenario::Haproxy.name(), size)?.cpu_us + cryptography)
    }
}

pub fn size_name(size: usize) -> String {
    match size {
        1.. if size.is_multiple_of(1 << 20) => format!("{} MiB", size >> 20),
        1.. if size.is_multiple_of(1 << 10) => format!("{} KiB", size >> 10),
        _ => format!("{size} B"),
    }
}
