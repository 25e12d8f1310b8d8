//! Changing rules and keys on live sessions.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::peer::{Hello, Listener, Peer};
use bpgate_integration_tests::{Folder, Gateway, Port, Setup, Signal, keys, wait_until};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::link_changes::edit_config;
use crate::support::*;

const RELOADS: &str = "bpgate_reloads_total";

/// Signs with the key `{generation}-hmac`, and then encrypts with `{generation}-aes`.
fn rules_of(generation: &str) -> String {
    Setup::rule_file(&format!(
        "default: reject\nrules: [{{name: {generation}, add: [{{bib: primary, key: {generation}-hmac}}, {{bcb: payload, key: {generation}-aes}}]}}]"
    ))
}

fn keys_of(generation: &str) -> String {
    keys::jwks(&[&format!("{generation}-hmac"), &format!("{generation}-aes")])
}

/// Which generation both operations are of.
fn generation_of(bundle: &[u8]) -> &'static str {
    let is_of = |generation: &&str| {
        let signed = verify_block(bundle, &format!("{generation}-hmac"), 0).is_ok();
        assert_eq!(signed, decrypt(bundle, &format!("{generation}-aes")).is_ok(), "judged by half of each");
        signed
    };
    ["old", "new"].into_iter().find(is_of).expect("the bundle is of neither generation")
}

/// Rules and keys as Kubernetes mounts a ConfigMap: links through `..data`, which is swapped in one step.
fn start_on_config_map() -> Result<(Gateway, (Peer, Peer))> {
    let folder = Folder::new()?;
    for generation in ["old", "new"] {
        folder.write(&format!("..{generation}/rules.yaml"), rules_of(generation))?;
        folder.write(&format!("..{generation}/keys.json"), keys_of(generation))?;
    }
    swap_to(&folder, "old")?;
    for name in ["rules.yaml", "keys.json"] {
        symlink(format!("..data/{name}"), folder.path(name))?;
    }
    let (port, next_hop) = (Port::reserve()?, Listener::new(Hello::v4("ipn:10.0"))?);
    let sides =
        format!("[{{zone: partner, listen: {port}}}, {{zone: mission, connect: {}}}]", next_hop.address());
    let config = format!(
        "node_id: ipn:2.0\nrules: rules.yaml\nkeys: keys.json\nlinks: [{{name: border, between: {sides}}}]"
    );
    let gateway = Gateway::start(folder, &config)?;
    Ok((gateway, (Peer::connect(port.address(), &Hello::v4("ipn:20.0"))?, next_hop.accept()?)))
}

fn swap_to(folder: &Folder, generation: &str) -> Result<()> {
    symlink(format!("..{generation}"), folder.path("..data_tmp"))?;
    Ok(fs::rename(folder.path("..data_tmp"), folder.path("..data"))?)
}

#[test]
fn a_config_map_swap_is_noticed_without_a_signal() -> Result<()> {
    let (gateway, (mut partner, mut mission)) = start_on_config_map()?;
    for generation in ["old", "new", "old"] {
        swap_to(&gateway.folder, generation)?;
        wait_until(generation, || {
            Ok(generation_of(&partner.deliver(&plain(1), &mut mission)?) == generation)
        })?;
    }
    gateway.wait_for_metric(RELOADS, &[("result", "ok")], 2)?;
    gateway.wait_for_metric(RELOADS, &[("result", "error")], 0)
}

#[test]
fn a_thousand_reloads_under_load_lose_no_bundle_and_no_session() -> Result<()> {
    const IN_FLIGHT: u64 = 8;
    let (mut gateway, (mut partner, mut mission)) = start_on_config_map()?;
    let done = AtomicBool::new(false);
    let mut load = || -> Result<(u64, u64)> {
        let (mut sent, mut changes, mut last) = (0, 0, "old");
        (0..IN_FLIGHT).for_each(|number| _ = partner.send(&plain(number)));
        while !done.load(Ordering::SeqCst) {
            let arrived = mission.take()?;
            assert_eq!(number_of(&arrived)?, sent);
            let generation = generation_of(&arrived);
            changes += u64::from(std::mem::replace(&mut last, generation) != generation);
            partner.expect_ack(sent)?;
            partner.send(&plain(sent + IN_FLIGHT));
            sent += 1;
        }
        Ok((sent + IN_FLIGHT, changes))
    };
    let (sent, changes) = std::thread::scope(|scope| {
        let load = scope.spawn(&mut load);
        let reloaded = ["new", "old"].repeat(500).into_iter().try_for_each(|generation| {
            swap_to(&gateway.folder, generation)?;
            gateway.reload("ok")
        });
        done.store(true, Ordering::SeqCst);
        reloaded.and(load.join().unwrap())
    })?;
    assert!(changes >= 100, "the load saw only {changes} of the reloads");
    gateway.wait_for_metric(BUNDLES, &[("verdict", "forward")], sent)?;
    gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], 0)
}

#[test]
fn an_edited_file_is_noticed_without_a_signal() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    crosses(&forbidden(1), &mut partner, &mut mission)?;
    fs::write(rig.gateway.folder.path("rules.yaml"), Setup::rule_file(ONE_CLOSED_SERVICE))?;
    rig.gateway.wait_for_metric(RELOADS, &[("result", "ok")], 1)?;
    partner.send_and_await_ack(&forbidden(2))
}

#[test]
fn a_bad_file_leaves_the_old_rules_and_keys_running() -> Result<()> {
    let setup = Setup::new("").file("rules.yaml", rules_of("old")).file("keys.json", keys_of("old"));
    let mut rig = setup.start()?;
    let (mut partner, mut mission) = rig.connect()?;
    for (file, content, cause) in [
        ("rules.yaml", Setup::rule_file("default: forwrd"), "rules.yaml:2"),
        ("rules.yaml", rules_of("new"), "new-hmac"),
        ("keys.json", "{\"keys\": [".into(), "keys.json:1"),
    ] {
        rig.gateway.folder.write(file, content)?;
        rig.gateway.reload("error")?;
        rig.gateway.process.wait_for_log(&[cause])?;
        assert_eq!(generation_of(&partner.deliver(&plain(1), &mut mission)?), "old");
        assert_eq!(rig.gateway.get("/readyz")?.0, 200);
    }
    rig.gateway.folder.write("keys.json", keys_of("new"))?;
    rig.gateway.reload("ok")?;
    assert_eq!(generation_of(&partner.deliver(&plain(2), &mut mission)?), "new");
    Ok(())
}

#[test]
fn a_change_that_needs_a_restart_says_so_and_holds_no_rules_back() -> Result<()> {
    for (key, old, new) in [("node_id", "ipn:2.0", "ipn:3.0"), ("limits", "drain: 9s", "drain: 8s")] {
        let setup = Setup::new(FORWARD_ALL).config("limits: {drain: 9s}\nwatch: off");
        let mut rig = setup.partner("announce: gateway").start()?;
        let (mut partner, _mission) = rig.connect()?;
        rig.write_rules("default: reject")?;
        for (from, to, is_needed) in [(old, new, 1), (new, old, 0)] {
            edit_config(&rig.gateway, from, to)?;
            rig.gateway.reload("ok")?;
            assert_eq!(rig.gateway.count("bpgate_restart_needed", &[])?, is_needed);
            partner.send_and_await_ack(&plain(1))?;
        }
        rig.gateway.process.wait_for_log(&[key, "needs a restart"])?;
    }
    Ok(())
}

#[test]
fn a_read_that_fails_for_want_of_descriptors_is_tried_again() -> Result<()> {
    for watch in ["20ms", "off"] {
        let mut rig = Setup::new(FORWARD_ALL).config(&format!("watch: {watch}")).start()?;
        let (mut partner, mut mission) = rig.connect()?;
        let pid = Pid::from_raw(rig.gateway.process.pid().try_into()?);
        let none = Rlimit { current: Some(0), ..getrlimit(Resource::Nofile) };
        let usual = prlimit(pid, Resource::Nofile, none)?;
        rig.write_rules(ONE_CLOSED_SERVICE)?;
        if watch == "off" {
            rig.gateway.process.signal(Signal::HUP)?;
        }
        rig.gateway.process.wait_for_log(&["gateway.yaml", "Too many open files"])?;
        prlimit(pid, Resource::Nofile, usual)?;
        rig.gateway.wait_for_metric(RELOADS, &[("result", "ok")], 1)?;
        assert_eq!(rig.gateway.count("bpgate_last_reload_successful", &[])?, 1);
        partner.send_and_await_ack(&forbidden(1))?;
        crosses(&plain(2), &mut partner, &mut mission)?;
    }
    Ok(())
}

#[test]
fn a_failed_load_keeps_the_old_files_watched_and_adds_those_it_names() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).config("watch: 20ms").start()?;
    let failures = |count| rig.gateway.wait_for_metric(RELOADS, &[("result", "error")], count);
    edit_config(&rig.gateway, "rules: rules.yaml", "rulez: rules.yaml")?;
    failures(1)?;
    rig.write_rules(FORWARD_ALL)?;
    failures(2)?;
    edit_config(&rig.gateway, "rulez: rules.yaml", "rules: later.yaml")?;
    failures(3)?;
    rig.gateway.folder.write("later.yaml", "default: reject")?;
    rig.gateway.wait_for_metric(RELOADS, &[("result", "ok")], 1)?;
    rig.connect()?.0.send_and_await_ack(&plain(1))
}

#[test]
fn sigusr1_reopens_the_decision_log_and_reloads_nothing() -> Result<()> {
    let mut rig = Setup::new(FORWARD_ALL).config("decision_log: log\nwatch: off").start()?;
    let mut pair = rig.connect()?;
    rig.write_rules("default: reject")?;
    fs::rename(rig.gateway.folder.path("log"), rig.gateway.folder.path("rotated"))?;
    rig.gateway.process.signal(Signal::USR1)?;
    wait_until("a new file", || Ok(rig.gateway.folder.path("log").exists()))?;
    serves(&mut pair)?;
    json_lines(&rig.gateway.folder, "log", 1)?;
    rig.gateway.wait_for_metric(RELOADS, &[], 0)
}
