//! Prometheus metrics. Label values come from the configuration or from fixed sets, never from the wire.

mod directions;
mod keys;
mod rules;
mod security;
mod sides;

use prometheus::core::Collector;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result,
};

pub use self::directions::Directions;
pub use self::keys::KeyUses;
pub use self::rules::{DEFAULT_RULE, RuleMetrics};
use self::security::SecurityMetrics;
pub use self::sides::{DirectionMetrics, SideMetrics};

const PROCESSING_SECONDS: [f64; 12] = [1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 1.0];

/// What is counted as it happens. What can be read off the gateway at a scrape is in `admin/scrape.rs`.
pub struct Metrics {
    pub registry: Registry,
    bundles: IntCounterVec,
    bundle_bytes: IntCounterVec,
    rejections: IntCounterVec,
    faults: IntCounterVec,
    delivered: IntCounterVec,
    processing: HistogramVec,
    events: IntCounterVec,
    audits: IntCounterVec,
    no_valid_key: IntCounterVec,
    monitor_verdicts: IntCounterVec,
    shadow_verdicts: IntCounterVec,
    slowed: IntCounterVec,
    sessions: IntGaugeVec,
    handshake_failures: IntCounterVec,
    limits: IntCounterVec,
    oversize: IntCounterVec,
    reconnects: IntCounterVec,
    refusals: IntCounterVec,
    last_update: IntGaugeVec,
    pub security: SecurityMetrics,
    pub shadow_differences: IntCounter,
    pub replays: IntCounter,
    pub reloads_ok: IntCounter,
    pub reloads_failed: IntCounter,
    pub last_reload_successful: IntGauge,
    pub restart_needed: IntGauge,
    pub reports_sent: IntCounter,
    pub reports_limited: IntCounter,
    pub reports_failed: IntCounter,
    pub quarantine_stored: IntCounter,
    pub quarantine_dropped: IntCounter,
    pub quarantine_held: IntCounter,
    pub decision_log_dropped: IntCounter,
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let families = Families::default();
        let (verdicts, side) = (["link", "from", "to", "rule", "verdict"], ["link", "zone"]);
        let direction = ["link", "from", "to"];
        let [reloads_ok, reloads_failed] = families.results("reloads", "Reloads.", ["ok", "error"])?;
        let [reports_sent, reports_limited, reports_failed] = families.results(
            "status_reports",
            "Status reports that the rules allowed.",
            ["made", "limited", "failed"],
        )?;
        let [quarantine_stored, quarantine_dropped, quarantine_held] = families.results(
            "quarantine",
            "Rejected bundles that were offered to the quarantine.",
            ["stored", "dropped", "held"],
        )?;
        let processing = HistogramOpts::new("bpgate_processing_seconds", "Time taken to judge a bundle.")
            .buckets(PROCESSING_SECONDS.into());
        let last_reload_successful = families
            .gauge("last_reload_successful", "0 while the files on disk are not the ones in force.")?;
        last_reload_successful.set(1);
        Ok(Self {
            bundles: families.counters("bundles", "Bundles judged.", &verdicts)?,
            bundle_bytes: families.counters("bundle_bytes", "Bytes judged, as they arrived.", &verdicts)?,
            rejections: families.counters(
                "rejections",
                "Rejected bundles by reason code.",
                &["link", "from", "to", "reason"],
            )?,
            faults: families.counters(
                "faults",
                "Bundles left unacknowledged for a fault of the gateway's own.",
                &direction,
            )?,
            delivered: families.counters("delivered", "Bundles that the next hop has taken.", &direction)?,
            processing: families.register(HistogramVec::new(processing, &direction)?)?,
            events: families.counters(
                "security_events",
                "Security events of RFC 9172 section 7.1.",
                &["rule", "event", "reason", "action"],
            )?,
            audits: families.counters("audits", "Outcomes of `audit`.", &["rule", "outcome"])?,
            no_valid_key: families.counters(
                "no_valid_key",
                "Bundles that could not be verified because no key was valid.",
                &["rule"],
            )?,
            monitor_verdicts: families.counters(
                "monitor_verdicts",
                "What rules in monitor mode would have done.",
                &["rule", "verdict"],
            )?,
            shadow_verdicts: families.counters(
                "shadow_verdicts",
                "What the shadow rules would have done.",
                &["rule", "verdict"],
            )?,
            slowed: families.counters("slowed", "Bundles that waited for their rule's rate.", &["rule"])?,
            sessions: families.gauges("sessions", "Open TCPCL sessions.", &side)?,
            handshake_failures: families.counters(
                "handshake_failures",
                "Connections, dialled or accepted, that did not become sessions.",
                &side,
            )?,
            limits: families.counters(
                "limits_reached",
                "Refusals at a limit.",
                &["link", "zone", "limit"],
            )?,
            oversize: families.counters(
                "oversize",
                "Bundles refused or discarded because they would exceed the next hop's transfer MRU.",
                &side,
            )?,
            reconnects: families.counters(
                "reconnects",
                "Sessions that replaced a lost one while the other side's stayed up.",
                &side,
            )?,
            refusals: families.counters(
                "transfer_refusals",
                "Transfers refused for another cause than a rule or a limit.",
                &["link", "zone", "by"],
            )?,
            last_update: families.gauges(
                "security_last_update_timestamp_seconds",
                "When a bundle last changed the security counters.",
                &direction,
            )?,
            security: SecurityMetrics::new(&families)?,
            shadow_differences: families
                .counter("shadow_differences", "Bundles on which the live and the shadow verdict differ.")?,
            replays: families.counter("replays", "Bundles found to be replays.")?,
            restart_needed: families
                .gauge("restart_needed", "1 while gateway.yaml holds a change that needs a restart.")?,
            decision_log_dropped: families
                .counter("decision_log_dropped", "Lines that the decision log could not write.")?,
            last_reload_successful,
            reloads_ok,
            reloads_failed,
            reports_sent,
            reports_limited,
            reports_failed,
            quarantine_stored,
            quarantine_dropped,
            quarantine_held,
            registry: families.0,
        })
    }
}

/// Makes and registers metrics. Names get the prefix `bpgate_`, and counters the suffix `_total`.
#[derive(Default)]
pub struct Families(pub Registry);

impl Families {
    fn register<C: Collector + Clone + 'static>(&self, collector: C) -> Result<C> {
        self.0.register(Box::new(collector.clone())).map(|()| collector)
    }

    pub fn counters(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        self.register(IntCounterVec::new(Opts::new(format!("bpgate_{name}_total"), help), labels)?)
    }

    pub fn counter(&self, name: &str, help: &str) -> Result<IntCounter> {
        self.register(IntCounter::new(format!("bpgate_{name}_total"), help)?)
    }

    fn results<const N: usize>(&self, name: &str, help: &str, results: [&str; N]) -> Result<[IntCounter; N]> {
        let family = self.counters(name, help, &["result"])?;
        Ok(results.map(|result| family.with_label_values(&[result])))
    }

    pub fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntGaugeVec> {
        self.register(IntGaugeVec::new(Opts::new(format!("bpgate_{name}"), help), labels)?)
    }

    pub fn gauge(&self, name: &str, help: &str) -> Result<IntGauge> {
        self.register(IntGauge::new(format!("bpgate_{name}"), help)?)
    }
}
