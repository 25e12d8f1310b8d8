//! Start-up, the admin endpoint, and files that are wrong.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use anyhow::Result;
use bpgate_integration_tests::{Folder, Setup, Signal, keys, wait_until};

use crate::support::*;

const CONFIG: &str = "node_id: ipn:2.0
rules: rules.yaml
keys: keys.json
admin: 127.0.0.1:0
links:
  - name: border
    between:
      - {zone: partner, listen: 127.0.0.1:0}
      - {zone: mission, connect: 127.0.0.1:9}
";
const RULES: &str = "version: 1
default: reject
rules:
  - name: signed
    require:
      - {bib: payload, role: verifier, key: partner-hmac}
";

/// Replaces `right` by `wrong` in the one file that has it, and gives what `run` then says.
fn refusal_of(right: &str, wrong: &str) -> Result<String> {
    let folder = Folder::new()?;
    let keys = format!("{{\"keys\": [\n{}\n]}}", keys::jwk("partner-hmac"));
    let files = [("gateway.yaml", CONFIG), ("rules.yaml", RULES), ("keys.json", &keys)];
    assert_eq!(files.iter().filter(|(_, content)| content.contains(right)).count(), 1, "{right}");
    for (name, content) in files {
        folder.write(&format!("etc/{name}"), content.replace(right, wrong))?;
    }
    let mut process = folder.bpgate(["run", "--config", "etc/gateway.yaml"])?;
    assert_eq!(process.expect_exit(2)?, "");
    process.log()
}

#[test]
fn an_invalid_file_stops_start_up_with_its_name_line_and_cause() -> Result<()> {
    for (right, wrong, place, cause) in [
        ("listen:", "lisen:", "gateway.yaml:8", "listen"),
        ("ipn:2.0", "ipn:two", "gateway.yaml:1", "ipn:two"),
        ("admin: 127.0.0.1:0", "node_id: ipn:3.0", "gateway.yaml:4", "node_id"),
        ("admin: 127.0.0.1:0", "limits: {memory: plenty}", "gateway.yaml:4", "plenty"),
        ("127.0.0.1:9}", "127.0.0.1}", "gateway.yaml:9", "port"),
        ("127.0.0.1:9}", "127.0.0.1:9, tcpcl: 5}", "gateway.yaml:9", "5"),
        ("connect: 127.0.0.1:9", "listen: 127.0.0.1:0", "gateway.yaml:", "both sides listen"),
        ("listen: 127.0.0.1:0", "connect: 127.0.0.1:9", "gateway.yaml:", "announce"),
        ("rules: rules.yaml", "rules: absent.yaml", "absent.yaml", "No such file"),
        ("verifier", "verifer", "rules.yaml:6", "verifier"),
        ("key: partner-hmac", "key: partner-hmak", "rules.yaml:6", "partner-hmac"),
        ("default: reject\n", "", "rules.yaml:", "default"),
        ("\"kid\"", "\"id\"", "keys.json:2", "kid"),
    ] {
        let message = refusal_of(right, wrong)?;
        assert_mentions(&message, &[place, cause]);
        assert!(!message.contains(keys::jwk("partner-hmac")["k"].as_str().unwrap()), "{message}");
    }
    Ok(())
}

#[test]
fn a_port_that_is_taken_stops_start_up() -> Result<()> {
    let taken = TcpListener::bind("127.0.0.1:0")?;
    let address = taken.local_addr()?.to_string();
    for key in ["listen", "admin"] {
        let message = refusal_of(&format!("{key}: 127.0.0.1:0"), &format!("{key}: {address}"))?;
        assert_mentions(&message, &[&address, "in use"]);
    }
    Ok(())
}

#[test]
fn the_admin_endpoint_answers_its_paths_and_no_others() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    for (path, status) in [("/healthz", 200), ("/readyz", 200), ("/metrics", 200), ("/keys.json", 404)] {
        assert_eq!(rig.gateway.get(path)?.0, status, "{path}");
    }
    let idle = (0..100).map(|_| std::net::TcpStream::connect(rig.gateway.admin_address()));
    let mut idle = idle.collect::<Result<Vec<_>, _>>()?;
    assert_eq!(rig.gateway.get("/healthz")?.0, 200);
    assert!(is_closed(std::io::Read::read(&mut idle[0], &mut [0])));
    // An alert on an increase needs the series to be there from the start.
    for result in ["ok", "error"] {
        assert_eq!(rig.gateway.metrics()?.sum("bpgate_reloads_total", &[("result", result)]), Some(0.0));
    }
    Ok(())
}

#[test]
fn loose_permissions_and_short_keys_draw_warnings() -> Result<()> {
    let mut short = keys::jwk("short-hmac");
    short["k"] = "MDEyMzQ1Njc4OWFiY2RlZg".into();
    let mut rig = Setup::new(FORWARD_ALL).file("keys.json", keys::set_of([short])).start()?;
    rig.gateway.process.wait_for_log(&["WARN", "short-hmac"])?;
    assert!(!rig.gateway.process.log()?.contains("644"));
    fs::set_permissions(rig.gateway.folder.path("keys.json"), Permissions::from_mode(0o644))?;
    rig.gateway.restart()?;
    rig.gateway.process.wait_for_log(&["WARN", "keys.json", "644"]).map(drop)
}

#[test]
fn a_new_gateway_serves_while_the_old_one_drains_and_then_takes_the_admin_port() -> Result<()> {
    let mut rig = Setup::new(FORWARD_ALL).config("limits: {drain: 5min}").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let unfinished = partner.send(&plain(1));
    mission.receive()?;
    rig.gateway.process.signal(Signal::TERM)?;
    wait_until("/readyz to fail", || Ok(rig.gateway.get("/readyz")?.0 == 503))?;

    let successor = rig.gateway.folder.bpgate(["run", "--config", "gateway.yaml"])?;
    successor.wait_for_log(&["listening on"])?;
    serves(&mut rig.connect()?)?;
    assert_eq!(rig.gateway.get("/readyz")?.0, 503);
    mission.ack();
    partner.expect_ack(unfinished)?;
    drop((partner, mission));
    rig.gateway.process.expect_exit(0)?;
    wait_until("the admin port", || Ok(rig.gateway.get("/readyz").is_ok_and(|(status, _)| status == 200)))
}

#[test]
fn check_and_run_both_warn_of_what_a_stack_cannot_read() -> Result<()> {
    let rules = "default: reject\nrules: [{name: seal, add: {bcb: payload, key: mission-aes}}]";
    let rig = Setup::new(rules).mission("stack: ion").start()?;
    let words = ["rules.yaml:3", "rule `seal`", "`primary` in scope", "ION in zone mission"];
    rig.gateway.process.wait_for_log(&words)?;
    let mut check = rig.gateway.folder.bpgate(["check", "gateway.yaml", "--deny-warnings"])?;
    check.expect_exit(1)?;
    assert_mentions(&check.log()?, &words);
    Ok(())
}
