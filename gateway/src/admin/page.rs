//! The status page. The template escapes all that it is given.

use std::cmp::Reverse;

use bpgate_bundle::DtnTime;
use bpgate_policy::rules::{Mode, Schedule};
use bpgate_tools::output::{count, grouped, printable};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{View, chart};
use crate::clock;
use crate::filter::Generation;
use crate::telemetry::Rejection;
use crate::telemetry::metrics::DEFAULT_RULE;

const PEERS_SHOWN: usize = 10;
const RULES_SHOWN: usize = 50;
const KEYS_SHOWN: usize = 50;

pub(super) fn render(view: &View) -> Markup {
    let (shared, generation) = (&view.shared, view.shared.generation.load_full());
    let policy = &generation.policy;
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="refresh" content="5";
                link rel="icon" href="data:,";
                title { "bpgate " (policy.node_id()) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header {
                    h1 { "bpgate " (policy.node_id()) }
                    @if view.is_ready() { b.forward { "ready" } } @else { b.reject { "draining" } }
                    span { "rules " code { (policy.rules().revision()) } ", loaded " (seconds(generation.loaded_at)) }
                    @if let Some(shadow) = &generation.shadow {
                        span { "shadow rules " code { (shadow.rules().revision()) } }
                    }
                    span { "memory " (view.resources.memory_in_use() >> 20) " of " (shared.limits.link.memory >> 20) " MiB" }
                }
                @if shared.metrics.last_reload_successful.get() == 0 {
                    p.alarm { "The last reload failed, so the files on disk are not in force. The log says why." }
                }
                @if shared.metrics.restart_needed.get() != 0 {
                    p.alarm { "The configuration holds a change that needs a restart." }
                }
                @for cause in view.links().iter().filter_map(|link| link.unbound()) {
                    p.alarm { (cause) ". This is tried each second." }
                }
                section {
                    h2 { "Bundles per second" span.forward { "■ delivered" } span.reject { "■ rejected" } }
                    (chart::render(&shared.recent.traffic()))
                }
                div.columns { (links(view)) (rules(&generation)) }
                (keys(&generation))
                (rejections(&shared.recent.rejections()))
                footer {
                    "bpgate " (env!("CARGO_PKG_VERSION")) ", up since " (seconds(shared.started)) " · "
                    a href="metrics" { "metrics" } " · " a href="parameters" { "parameters" }
                }
            }
        }
    }
}

fn links(view: &View) -> Markup {
    html! {
        section {
            h2 { "Links" }
            table {
                tr {
                    th { "Link" } th { "Zone" } th.number { "Sessions" }
                    th.number title="Bundles that this zone has acknowledged" { "Delivered to" } th { "Peers" }
                }
                @for (side, delivered) in view.links().iter().flat_map(|link| link.deliveries()) {
                    @let peers = side.peers(PEERS_SHOWN);
                    @let others = side.sessions() - peers.iter().map(|(_, sessions)| *sessions as i64).sum::<i64>();
                    tr {
                        td { (side.link) }
                        td { (side.zone) }
                        td.number { (side.sessions()) }
                        td.number { (grouped(delivered)) }
                        td.wire {
                            @for (peer, sessions) in &peers {
                                div { (peer) @if *sessions > 1 { " × " (sessions) } }
                            }
                            @if peers.is_empty() { span.reject { "none" } }
                            @else if others > 0 { div.quiet { "and " (count(others, "other")) } }
                        }
                    }
                }
            }
        }
    }
}

fn rules(generation: &Generation) -> Markup {
    let (set, now) = (generation.policy.rules(), clock::wall());
    let rules = set.all_rules().zip(&generation.rules).enumerate();
    let mut rows = Vec::from_iter(
        rules.map(|(index, (rule, state))| (index, rule, state.metrics.name(), state.metrics.hits())),
    );
    let hidden = rows.len().saturating_sub(RULES_SHOWN);
    if hidden > 0 {
        rows.sort_by_key(|(.., [forwarded, rejected])| Reverse(forwarded + rejected));
    }
    html! {
        section {
            h2 { "Hits by rule" }
            table {
                tr { th { "Rule" } th.number { "Forwarded" } th.number { "Rejected" } }
                @for (index, rule, name, [forwarded, rejected]) in rows.into_iter().take(RULES_SHOWN) {
                    tr {
                        td {
                            (name)
                            @if rule.treatment.mode == Mode::Monitor { span.quiet { " (monitor)" } }
                            @match set.schedule(index, now) {
                                Some(Schedule::Starts(time)) => div.quiet { "starts " (seconds(time)) },
                                Some(Schedule::Ends(time)) => div.quiet { "ends " (seconds(time)) },
                                Some(Schedule::Ended) => div.reject { "its last window has ended" },
                                _ => {},
                            }
                        }
                        td.number.forward[forwarded > 0] { (grouped(forwarded)) }
                        td.number.reject[rejected > 0] { (grouped(rejected)) }
                    }
                }
            }
            @if hidden > 0 { p.quiet { "and " (count(hidden, "rule")) " with no more hits than these" } }
        }
    }
}

fn keys(generation: &Generation) -> Markup {
    let now = clock::wall();
    let mut rows = Vec::from_iter(
        generation.keys.iter().filter_map(|key| Some((key, generation.key_uses.get(key.id())?))),
    );
    let hidden = rows.len().saturating_sub(KEYS_SHOWN);
    if hidden > 0 {
        rows.sort_by_cached_key(|(key, used)| {
            (key.not_after().is_none(), key.not_after(), Reverse(used.last()))
        });
    }
    html! {
        @if !rows.is_empty() {
            section {
                h2 { "Keys" }
                table {
                    tr { th { "Key" } th.number { "Uses" } th { "Last used" } th { "Expires" } }
                    @for (key, used) in rows.into_iter().take(KEYS_SHOWN) {
                        tr {
                            td.wire { (printable(key.id())) }
                            td.number { (grouped(used.by_role().map(|(_, uses)| uses).sum::<u64>())) }
                            td.whole { @if let Some(last) = used.last() { (seconds(last)) } @else { span.quiet { "not since the start" } } }
                            td.whole { @if let Some(end) = key.not_after() { span.reject[end < now] { (seconds(end)) } } @else { span.quiet { "never" } } }
                        }
                    }
                }
                @if hidden > 0 { p.quiet { "and " (count(hidden, "key")) ", none of which expires sooner; the metrics have every use" } }
            }
        }
    }
}

fn rejections(rejections: &[Rejection]) -> Markup {
    html! {
        section {
            h2 { "Latest rejections" }
            @if rejections.is_empty() { p.quiet { "None." } } @else {
                table {
                    tr { th { "Time" } th { "Direction" } th { "Bundle" } th { "Rule" } th { "Reason" } }
                    @for Rejection { time, direction, record } in rejections {
                        tr {
                            td.whole { (seconds(*time)) }
                            td.whole title=(direction.link) { (direction.from) " → " (direction.to) }
                            td.wire {
                                @if let Some(id) = &record.bundle {
                                    span title=(printable(id)) { (printable(&id.source)) " → " (printable(&id.destination)) }
                                } @else { span.quiet { "unreadable" } }
                            }
                            td.whole { (record.rule.as_deref().unwrap_or(DEFAULT_RULE)) }
                            td.wire {
                                @if let Some(reason) = record.reason { span.reject { (reason) } }
                                @if record.mode == Mode::Monitor { " — monitored, and forwarded" }
                                div { (printable(record.detail.as_deref().unwrap_or_default())) }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn seconds(time: DtnTime) -> String {
    let exact = time.to_string().replace('T', " ");
    format!("{}Z", exact.split_once('.').map_or(&*exact, |(seconds, _)| seconds))
}
