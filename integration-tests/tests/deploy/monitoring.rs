//! The dashboard and the alerts, under Prometheus.

use std::collections::BTreeSet;
use std::fs::File;
use std::net::SocketAddr;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use bpgate_integration_tests::{Folder, Port, Process, Setup, has_program, wait_until};
use serde_json::Value;

use crate::support::{get, in_repository, items, run, shipped, text};

const ALERTS: &str = "docker/prometheus/alerts.yml";
/// A gateway has these only if it has a key that expires, and TLS with a CRL.
const EXPIRIES: [&str; 4] = [
    "bpgate_key_seconds_left",
    "bpgate_certificate_expiry_timestamp_seconds",
    "bpgate_ca_expiry_timestamp_seconds",
    "bpgate_crl_expiry_timestamp_seconds",
];

#[test]
fn every_dashboard_query_has_data_under_the_demo() -> Result<()> {
    if !has_program("prometheus") || !has_program("promtool") {
        return Ok(());
    }
    let (folder, admin, web) = (Folder::new()?, Port::reserve()?, Port::reserve()?);
    let mut demo = folder.bpgate(["demo", "--serve", "--admin", &admin.to_string()])?;
    let changes = [("gateway-admin:9464", &*admin.to_string()), ("interval: 5s", "interval: 1s")];
    let config = folder.write("prometheus.yml", shipped("docker/prometheus/prometheus.yml", &changes)?)?;
    folder.write("alerts.yml", shipped(ALERTS, &[])?)?;
    let mut prometheus = Process::spawn(
        Command::new("prometheus")
            .arg(format!("--config.file={}", config.display()))
            .arg(format!("--storage.tsdb.path={}", folder.path("data").display()))
            .arg(format!("--web.listen-address={web}")),
    )?;
    let web = web.address();
    demo.wait_until_ready(|| get(admin.address(), "/readyz").is_ok())?;
    prometheus.wait_until_ready(|| get(web, "/-/ready").is_ok())?;

    for reason in 12..=16 {
        wait_for_data(web, &format!("rate(bpgate_rejections_total{{reason=\"{reason}\"}}[1m]) > 0"))?;
    }
    let dashboard: Value = serde_json::from_str(&shipped("docker/grafana/dashboards/bpgate.json", &[])?)?;
    let panels = Vec::from_iter(items(&dashboard["panels"]).filter(|panel| panel["type"] != "row"));
    assert!(!panels.is_empty());
    for panel in panels {
        assert!(items(&panel["targets"]).next().is_some(), "{} has no query", panel["title"]);
        for target in items(&panel["targets"]) {
            let query = text(target, "/expr")?.replace("$__rate_interval", "1m");
            let query = query.replace("$instance", &admin.to_string()).replace("$link", "border");
            let labels = wait_for_data(web, &query)?;
            let legend = text(target, "/legendFormat")?.split("{{").skip(1);
            for label in legend.filter_map(|part| part.split("}}").next()) {
                assert!(labels.get(label).is_some(), "{query} gives no `{label}` for its legend");
            }
        }
    }
    for variable in items(&dashboard["templating"]["list"]).filter(|variable| variable["type"] == "query") {
        let arguments = text(variable, "/query")?.trim_start_matches("label_values(").trim_end_matches(')');
        let (metric, label) = arguments.split_once(", ").context("not a metric and a label")?;
        wait_for_data(web, &format!("{metric}{{{label}!=\"\"}}"))?;
    }
    for metric in EXPIRIES {
        wait_for_data(web, metric)?;
    }

    let loaded: Value = serde_json::from_str(&get(web, "/api/v1/rules")?)?;
    let rules = Vec::from_iter(items(&loaded["data"]["groups"][0]["rules"]));
    assert_eq!(rules.len(), alerts()?.len());
    assert!(rules.iter().all(|rule| rule["health"] == "ok"), "{loaded}");

    let scrape = folder.write("scrape", get(admin.address(), "/metrics")?)?;
    let lint = Command::new("promtool").args(["check", "metrics"]).stdin(File::open(scrape)?).output()?;
    assert!(lint.status.success() && lint.stderr.is_empty(), "{lint:?}");
    Ok(())
}

/// Waits until a query gives a number, and gives that series' labels.
fn wait_for_data(prometheus: SocketAddr, query: &str) -> Result<Value> {
    let encoded = String::from_iter(query.bytes().map(|byte| format!("%{byte:02X}")));
    let mut labels = None;
    wait_until(&format!("data from {query}"), || {
        let answer = get(prometheus, &format!("/api/v1/query?query={encoded}")).context(query.to_owned())?;
        let answer: Value = serde_json::from_str(&answer)?;
        let has_number =
            |series: &&Value| text(series, "/value/1").is_ok_and(|n| n.parse().is_ok_and(f64::is_finite));
        let series = answer.pointer("/data/result").and_then(|all| items(all).find(has_number));
        labels = series.and_then(|series| series.get("metric")).cloned();
        Ok(labels.is_some())
    })?;
    labels.context("no series")
}

fn alerts() -> Result<Vec<Value>> {
    let file: Value = serde_yaml::from_str(&shipped(ALERTS, &[])?)?;
    let alerts = Vec::from_iter(file.pointer("/groups/0/rules").into_iter().flat_map(items).cloned());
    ensure!(!alerts.is_empty(), "there are no alerts");
    Ok(alerts)
}

#[test]
fn the_alerts_pass_their_unit_tests() -> Result<()> {
    if has_program("promtool") {
        let tests = in_repository("docker/prometheus/alerts.test.yml");
        run(Command::new("promtool").args(["test", "rules"]).arg(tests))?;
    }
    Ok(())
}

#[test]
fn each_alert_fires_in_a_unit_test_and_the_manual_says_what_to_do() -> Result<()> {
    let file: Value = serde_yaml::from_str(&shipped("docker/prometheus/alerts.test.yml", &[])?)?;
    let checks = items(&file["tests"]).flat_map(|test| items(&test["alert_rule_test"]));
    let firing = checks.filter(|check| items(&check["exp_alerts"]).next().is_some());
    let fired = BTreeSet::from_iter(firing.filter_map(|check| check["alertname"].as_str()));
    let manual = shipped("docs/deployment.md", &[])?;
    for alert in alerts()? {
        let (name, action) = (text(&alert, "/alert")?, text(&alert, "/annotations/action")?);
        assert!(fired.contains(name), "{name} fires in no test");
        let is_its_row = |line: &str| line.contains(name) && line.contains(action.trim_end_matches('.'));
        assert!(manual.lines().any(is_its_row), "the manual lacks {name}: {action}");
    }
    Ok(())
}

/// `increase` misses the step from no series to 1.
#[test]
fn what_the_alerts_read_exists_before_any_traffic() -> Result<()> {
    let metrics = Setup::new("default: reject").start()?.gateway.metrics()?;
    for alert in alerts()? {
        for selector in text(&alert, "/expr")?.split("bpgate_").skip(1) {
            let end = selector.find(|c: char| !c.is_ascii_lowercase() && c != '_').unwrap_or(selector.len());
            let (name, rest) = (format!("bpgate_{}", &selector[..end]), &selector[end..]);
            let matchers = rest.strip_prefix('{').and_then(|rest| rest.split('}').next()).unwrap_or("");
            let labels = matchers.split(", ").filter_map(|matcher| matcher.split_once('='));
            let labels = Vec::from_iter(labels.map(|(label, value)| (label, value.trim_matches('"'))));
            let value = metrics.sum(&name, &labels);
            if name.ends_with("_total") {
                assert_eq!(value, Some(0.0), "{name} {labels:?}");
            } else {
                assert!(value.is_some() || EXPIRIES.contains(&&*name), "{name} is missing");
            }
        }
    }
    Ok(())
}
