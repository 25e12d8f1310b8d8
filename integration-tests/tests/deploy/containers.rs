//! What the compose stack and the Kubernetes manifests would run, without a container engine.

use std::env;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use anyhow::{Context, Result};
use bpgate_integration_tests::peer::{Hello, Listener, Peer};
use bpgate_integration_tests::{
    Folder, Metrics, Port, Process, Redis, binary, bundles, has_program, keys, wait_until,
};
use serde::Deserialize;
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

/// Runs a copy of `run-redis` on loopback, and checks that it asks for the password in the folder.
fn start_redis(mut script: Command, folder: &Folder, port: &Port) -> Result<Process> {
    script.args(["127.0.0.1", &port.address().port().to_string(), "redis-password"]);
    let mut redis = Process::spawn(script.current_dir(folder.path("")))?;
    redis.wait_until_ready(|| TcpStream::connect(port.address()).is_ok())?;
    let (mut stranger, mut reply) = (TcpStream::connect(port.address())?, [0; 7]);
    stranger.write_all(b"FLUSHALL\r\n")?;
    stranger.read_exact(&mut reply)?;
    assert_eq!(&reply, b"-NOAUTH");
    Ok(redis)
}

fn start_gateway(folder: &Folder, admin: &Port) -> Result<Process> {
    let mut gateway = folder.bpgate(["run", "--config", "gateway.yaml"])?;
    let is_up = |metrics| Metrics(metrics).count("bpgate_replay_store_up", &[]) == 1;
    gateway.wait_until_ready(|| {
        get(admin.address(), "/readyz").is_ok() && get(admin.address(), "/metrics").is_ok_and(is_up)
    })?;
    let log = gateway.log()?;
    assert!(!log.contains("may evict keys") && !log.contains("does not persist"), "{log}");
    Ok(gateway)
}

fn manifests(name: &str) -> Result<Vec<Value>> {
    let text = shipped(&format!("deploy/kubernetes/{name}"), &[])?;
    serde_yaml::Deserializer::from_str(&text).map(|document| Ok(Value::deserialize(document)?)).collect()
}

#[test]
fn the_compose_stack_carries_its_traffic() -> Result<()> {
    if !has_program(Redis::PROGRAM) {
        return Ok(());
    }
    let (folder, admin, partner, mission) =
        (Folder::new()?, Port::reserve()?, Port::reserve()?, Port::reserve()?);
    std::fs::create_dir(folder.path("bin"))?;
    std::os::unix::fs::symlink(binary()?, folder.path("bin/bpgate"))?;
    for (maker, file) in [("make-keys", "keys.json"), ("make-password", "redis-password")] {
        run(&mut script(maker, &folder)?)?;
        let made = folder.read(file)?;
        run(&mut script(maker, &folder)?)?;
        assert!(made.len() >= 64 && folder.read(file)? == made, "a second start replaced {file}");
    }
    let store = Port::reserve()?;
    let _redis = start_redis(script("run-redis", &folder)?, &folder, &store)?;

    let changes = [
        ("/var/lib/bpgate/", ""),
        ("redis:6379", &store.to_string()),
        ("/run/store/", ""),
        ("gateway-admin:9464", &admin.to_string()),
        ("gateway-partner:4556", &partner.to_string()),
        ("mission:4556", &mission.to_string()),
    ];
    folder.write("gateway.yaml", shipped("docker/stack/gateway.yaml", &changes)?)?;
    folder.write("rules.yaml", shipped("docker/stack/rules.yaml", &[])?)?;
    folder.bpgate(["check", "--config", "gateway.yaml", "--deny-warnings"])?.expect_exit(0)?;

    let compose: Value = serde_yaml::from_str(&shipped("docker/compose.yaml", &changes[2..])?)?;
    let words = |list| items(list).filter_map(Value::as_str);
    let services = &compose["services"];
    let receiver = folder.bpgate(words(&services["mission"]["command"]).skip(1))?;
    let _gateway = start_gateway(&folder, &admin)?;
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
    for (network, member) in [("partner", "partner"), ("mission", "mission"), ("store", "redis")] {
        let joins =
            |networks: &Value| networks.get(network).is_some() || items(networks).any(|n| n == network);
        let members = services.iter().filter(|(_, service)| joins(&service["networks"]));
        let mut members = Vec::from_iter(members.map(|(name, _)| name));
        members.sort();
        assert_eq!(members, ["gateway", member]);
        assert_eq!(services[member]["networks"], serde_json::json!([network]));
        assert_eq!(compose["networks"][network]["internal"], true);
    }
    for port in services.values().flat_map(|service| items(&service["ports"])) {
        assert!(text(port, "")?.starts_with("127.0.0.1:"), "{port} is open beyond loopback");
    }
    Ok(())
}

#[test]
fn the_kubernetes_files_reject_a_replay_after_the_gateway_and_redis_are_killed() -> Result<()> {
    if !has_program(Redis::PROGRAM) {
        return Ok(());
    }
    let (folder, admin, partner, store) =
        (Folder::new()?, Port::reserve()?, Port::reserve()?, Port::reserve()?);
    let next_hop = Listener::new(Hello::v4("ipn:10.0"))?;
    let changes = [
        ("0.0.0.0:9464", &*admin.to_string()),
        ("0.0.0.0:4556", &partner.to_string()),
        ("mission-node:4556", &next_hop.address().to_string()),
        ("bpgate-redis:6379", &store.to_string()),
    ];
    let gateways: Value = serde_yaml::from_str(&shipped("deploy/kubernetes/configmap.yaml", &changes)?)?;
    for map in [&gateways, &manifests("redis.yaml")?[0]] {
        for (name, content) in map["data"].as_object().context("no data")? {
            folder.write(name, text(content, "")?)?;
        }
    }
    folder.write("keys.json", keys::jwks(&["partner-hmac", "partner-aes"]))?;
    folder.write("redis-password", "0123456789abcdef\n")?;
    folder.bpgate(["check", "--config", "gateway.yaml", "--deny-warnings"])?.expect_exit(0)?;

    let command = bundles::sign(&bundles::numbered(1).build(), "partner-hmac")?;
    for is_copy in [false, true] {
        let mut script = Command::new("sh");
        script.arg("run-redis");
        let _running = (start_redis(script, &folder, &store)?, start_gateway(&folder, &admin)?);
        let mut sender = Peer::connect(partner.address(), &Hello::v4("ipn:20.0"))?;
        let mut mission = next_hop.accept()?;
        match is_copy {
            false => sender.deliver(&command, &mut mission).map(drop)?,
            // This next hop acknowledges nothing, so the ack is that of a rejection.
            true => sender.send_and_await_ack(&command)?,
        }
    }
    Ok(())
}

#[test]
fn each_pod_mounts_files_that_exist_and_only_the_gateways_reach_redis() -> Result<()> {
    let kustomization = &manifests("kustomization.yaml")?[0];
    let files = items(&kustomization["resources"]).map(|name| manifests(text(name, "")?));
    let all = files.collect::<Result<Vec<_>>>()?.concat();
    let of_kind = |kind: &'static str| all.iter().filter(move |object| object["kind"] == kind);
    let pods = ["Deployment", "StatefulSet"].map(|kind| &of_kind(kind).next().unwrap()["spec"]["template"]);
    for pod in pods {
        let sources = &pod["spec"]["volumes"][0]["projected"]["sources"];
        assert!(items(sources).any(|source| source["secret"]["name"] == "bpgate-redis"));
        for source in items(sources) {
            let is_map =
                of_kind("ConfigMap").any(|map| map["metadata"]["name"] == source["configMap"]["name"]);
            let mut secrets = items(&kustomization["secretGenerator"]);
            assert!(is_map || secrets.any(|secret| secret["name"] == source["secret"]["name"]), "{source}");
        }
    }
    let policy = &of_kind("NetworkPolicy").next().context("no policy")?["spec"];
    let [gateways, redis] = pods.map(|pod| serde_json::json!({"matchLabels": pod["metadata"]["labels"]}));
    assert_eq!(policy["podSelector"], redis);
    let senders = items(&policy["ingress"]).map(|rule| &rule["from"]);
    assert_eq!(Vec::from_iter(senders), [&serde_json::json!([{"podSelector": gateways}])]);
    Ok(())
}
