//! A scrape: the counters, and what is read off the gateway at that moment.

use std::time::SystemTime;

use bpgate_bundle::DtnTime;
use bpgate_config::tls::Tls;
use prometheus::proto::{Metric, MetricFamily};
use prometheus::{Result, TextEncoder};

use super::View;
use crate::telemetry::log;
use crate::telemetry::metrics::Families;

/// Prometheus's text format.
pub fn exposition(view: &View) -> Result<String> {
    let mut families = view.shared.metrics.registry.gather();
    forget_removed_sides(view, &mut families);
    families.extend(readings(view)?.0.gather());
    families.sort_by(|one, other| one.name().cmp(other.name()));
    TextEncoder::new().encode_to_string(&families)
}

/// A side that was removed would otherwise look idle for ever, once its last session has ended.
fn forget_removed_sides(view: &View, families: &mut Vec<MetricFamily>) {
    let links = view.links();
    let is_shown = |series: &Metric| {
        let has = |name, value: &str| {
            series.get_label().iter().any(|label| label.name() == name && label.value() == value)
        };
        let mut sides = links.iter().flat_map(|link| &link.sides);
        series.get_gauge().get_value() > 0.0
            || sides.any(|side| has("link", &side.link) && has("zone", &side.zone))
    };
    for family in families.iter_mut().filter(|family| family.name() == "bpgate_sessions") {
        family.mut_metric().retain(is_shown);
    }
    families.retain(|family| !family.get_metric().is_empty());
}

fn readings(view: &View) -> Result<Families> {
    let (families, shared) = (Families::default(), &view.shared);
    let generation = shared.generation.load_full();
    let set = |name, help, value: u64| families.gauge(name, help).map(|gauge| gauge.set(value as i64));
    let seconds = |time: DtnTime| time.unix_millis() / 1000;

    families
        .gauges("build_info", "The version of bpgate.", &["version"])?
        .with_label_values(&[env!("CARGO_PKG_VERSION")])
        .set(1);
    let revisions = families.gauges("rules_info", "The revision of the rules.", &["set", "revision"])?;
    for (set, policy) in [("live", Some(&generation.policy)), ("shadow", generation.shadow.as_ref())] {
        if let Some(policy) = policy {
            revisions.with_label_values(&[set, policy.rules().revision()]).set(1);
        }
    }
    set("rules_loaded_timestamp_seconds", "When the rules were loaded.", seconds(generation.loaded_at))?;
    set("security_last_reset_timestamp_seconds", "When the counters were zero.", seconds(shared.started))?;
    set("ready", "1 while new sessions are taken.", view.is_ready().into())?;
    let bound = families.gauges("link_bound", "0 while a link cannot listen on its address.", &["link"])?;
    for link in view.links().iter() {
        bound.with_label_values(&[link.name()]).set(link.unbound().is_none().into());
    }
    set("memory_bytes", "Memory held for bundles in transit.", view.resources.memory_in_use() as u64)?;
    set("memory_limit_bytes", "The limit `memory`.", shared.limits.link.memory)?;
    if let Some(resident) = resident_bytes() {
        set("resident_memory_bytes", "The process's resident memory.", resident)?;
    }
    families.counter("log_dropped", "Lines that the log could not write.")?.inc_by(log::dropped());
    let replays = shared.replays.status();
    set("replay_remembered", "Bundles in the replay memory.", replays.remembered)?;
    families
        .counter("replay_evictions", "Bundles that the full replay memory let go.")?
        .inc_by(replays.evictions);
    set(
        "replay_store_up",
        "0 while the store of the replay memory cannot be written.",
        replays.is_up.into(),
    )?;
    families
        .counter("replay_store_errors", "Failed attempts to write to that store.")?
        .inc_by(replays.errors);
    if let Some(quarantine) = &shared.quarantine {
        set("quarantine_bytes", "What the quarantine holds.", quarantine.size())?;
        set("quarantine_limit_bytes", "The quarantine's `max_size`.", quarantine.max_size())?;
    }

    let left = families.gauges("key_seconds_left", "Time until a key's `not_after`.", &["key"])?;
    let uses = families.counters("key_encryptions", "Direct AES-GCM uses of a key.", &["key"])?;
    let operations =
        families.counters("key_uses", "Operations that a key added or verified.", &["key", "role"])?;
    let last_used = families.gauges("key_last_used_timestamp_seconds", "When it last did.", &["key"])?;
    for key in generation.keys.iter() {
        if let Some(used) = generation.key_uses.get(key.id())
            && let Some(last) = used.last()
        {
            last_used.with_label_values(&[key.id()]).set(seconds(last) as i64);
            for (role, count) in used.by_role().filter(|&(_, count)| count > 0) {
                operations.with_label_values(&[key.id(), role.name()]).inc_by(count);
            }
        }
        if let Some(end) = key.not_after() {
            left.with_label_values(&[key.id()])
                .set(seconds(end) as i64 - seconds(crate::clock::wall()) as i64);
        }
        if key.encryptions() > 0 {
            uses.with_label_values(&[key.id()]).inc_by(key.encryptions());
        }
    }
    let expiry = |name, about, end: fn(&Tls) -> Option<SystemTime>| -> Result<()> {
        let gauges = families.gauges(name, about, &["link", "zone"])?;
        for ((link, zone), end) in generation.tls.iter().filter_map(|(side, tls)| Some((side, end(tls)?))) {
            gauges.with_label_values(&[link, zone]).set(seconds(end.into()) as i64);
        }
        Ok(())
    };
    let about = "When the TLS certificate that a side is shown expires.";
    expiry("certificate_expiry_timestamp_seconds", about, |tls| Some(tls.not_after()))?;
    expiry(
        "ca_expiry_timestamp_seconds",
        "When the first certificate in a side's `ca` expires.",
        Tls::ca_not_after,
    )?;
    expiry(
        "crl_expiry_timestamp_seconds",
        "When the first of a side's CRLs goes out of date.",
        Tls::crl_next_update,
    )?;
    Ok(families)
}

/// Only Linux tells it this way.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.split_whitespace().next()?;
    kibibytes.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}
