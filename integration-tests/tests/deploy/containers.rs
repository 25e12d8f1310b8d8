//! What the compose stack and the Kubernetes manifests would run, without a container engine.

use std::env;
use std::process::Command;

use anyhow::{Context, Result};
use bpgate_integration_tests::{Folder, Metrics, Port, Process, binary, keys, wait_until};
use serde_json::Value;

use crate::support::{get, in_repository, items, run, shipped, text};

/// A script of the stack, with the binary under test on its `PATH`.
fn script(name: &str, folder: &Folder) -> Result<Command> {
    let path = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths([folder.path("bin")].into_iter().chain(env::split_paths(&path)))?;
    let mut command = Command::new("sh");
    command.arg(in_repository("docker/stack").join(name)).current_dir(folder.path("")).env("PATH", path);
    Ok(command)
}

#[test]
fn the_compose_stack_carries_its_traffic() -> Result<()> {
    let (folder, admin, partner, mission) =
        (Folder::new()?, Port::reserve()?, Port::reserve()?, Port::reserve()?);
    std::fs::create_dir(folder.path("bin"))?;
    std::os::unix::fs::symlink(binary()?, folder.path("bin/bpgate"))?;
    run(&mut script("make-keys", &folder)?)?;
    let made = folder.read("keys.json")?;
    run(&mut script("make-keys", &folder)?)?;
    assert!(folder.read("keys.json")? == made, "a second start replaced the keys");

    let changes = [
        ("/var/lib/bpgate/", ""),
        ("gateway-admin:9464", &admin.to_string()),
        ("gateway-partner:4556", &partner.to_string()),
        ("mission:4556", &mission.to_string()),
    ];
    folder.write("gateway.yaml", shipped("docker/stack/gateway.yaml", &changes)?)?;
    folder.write("rules.yaml", shipped("docker/stack/rules.yaml", &[])?)?;
    folder.bpgate(["check", "--config", "gateway.yaml", "--deny-warnings"])?.expect_exit(0)?;

    let compose: Value = serde_yaml::from_str(&shipped("docker/compose.yaml", &changes[1..])?)?;
    let words = |list| items(list).filter_map(Value::as_str);
    let services = &compose["services"];
    let receiver = folder.bpgate(words(&services["mission"]["command"]).skip(1))?;
    let mut gateway = folder.bpgate(["run", "--config", "gateway.yaml"])?;
    gateway.wait_until_ready(|| get(admin.address(), "/readyz").is_ok())?;
    folder.bpgate(words(&services["gateway"]["healthcheck"]["test"]).skip(2))?.expect_exit(0)?;
    let _sender = Process::spawn(
        script("send-traffic", &folder)?.args(words(&services["partner"]["command"]).skip(2)),
    )?;

    wait_until("telemetry at the mission, and both kinds of rejection", || {
        let metrics = Metrics(get(admin.address(), "/metrics")?);
        let has_rejected = |reason| metrics.count("bpgate_rejections_total", &[("reason", reason)]) > 0;
        Ok(has_rejected("10") && has_rejected("12") && receiver.output()?.contains("to ipn:10.1"))
    })?;
    assert!(receiver.output()?.lines().all(|line| line.contains("to ipn:10.1")));
    Ok(())
}

#[test]
fn the_gateway_is_the_only_path_between_the_compose_networks() -> Result<()> {
    let compose: Value = serde_yaml::from_str(&shipped("docker/compose.yaml", &[])?)?;
    let services = compose["services"].as_object().context("no services")?;
    for network in ["partner", "mission"] {
        let joins =
            |networks: &Value| networks.get(network).is_some() || items(networks).any(|n| n == network);
        let members = services.iter().filter(|(_, service)| joins(&service["networks"]));
        let mut members = Vec::from_iter(members.map(|(name, _)| name));
        members.sort();
        assert_eq!(members, ["gateway", network]);
        assert_eq!(services[network]["networks"], serde_json::json!([network]));
        assert_eq!(compose["networks"][network]["internal"], true);
    }
    for port in services.values().flat_map(|service| items(&service["ports"])) {
        assert!(text(port, "")?.starts_with("127.0.0.1:"), "{port} is open beyond loopback");
    }
    Ok(())
}

#[test]
fn the_config_map_holds_a_valid_gateway() -> Result<()> {
    let map: Value = serde_yaml::from_str(&shipped("deploy/kubernetes/configmap.yaml", &[])?)?;
    let folder = Folder::new()?;
    for (name, content) in map["data"].as_object().context("no data")? {
        folder.write(name, text(content, "")?)?;
    }
    folder.write("keys.json", keys::jwks(&["partner-hmac", "partner-aes"]))?;
    folder.bpgate(["check", "--config", "gateway.yaml", "--deny-warnings"])?.expect_exit(0).map(drop)
}
