//! What is peculiar to Hardy, against its running agent.

use std::process::Command;

use anyhow::Result;
use bpgate_integration_tests::{Folder, Gateway, Port, Process, Setup, has_program, keys};
use serde_json::json;

use crate::capture::Writer;
use crate::crossing::rules;
use crate::nodes::{Letter, Node, Role, Stack, installed};
use crate::tap::Tap;

/// Each side's bundles are accepted by the gateway and secured anew.
fn exchange(first: &mut Node, second: &mut Node, length: usize) -> Result<()> {
    let letter = Letter::secured(length);
    first.send(second.number, &letter)?;
    second.expect(first.number, &letter)?;
    second.send(first.number, &letter)?;
    first.expect(second.number, &letter)
}

/// Hardy's server only listens, and routes by the node ID that it is shown.
#[test]
fn two_listening_nodes_are_joined_by_dialling_both() -> Result<()> {
    if !installed(&[Stack::Hardy])? {
        return Ok(());
    }
    let (near_port, far_port) = (Port::reserve()?, Port::reserve()?);
    let mut near = Stack::Hardy.start(20, Role::Listens(near_port.address()))?;
    let mut far = Stack::Hardy.start(10, Role::Listens(far_port.address()))?;
    let folder = Folder::new()?;
    folder.write("rules.yaml", Setup::rule_file(&rules(Stack::Hardy, Stack::Hardy)))?;
    folder.write("keys.json", keys::jwks(keys::STANDARD))?;
    let sides = format!(
        "{{zone: partner, connect: {near_port}, announce: ipn:10.0}}, {{zone: mission, connect: {far_port}}}"
    );
    let config = format!(
        "node_id: ipn:2.0\nrules: rules.yaml\nkeys: keys.json\nlinks: [{{name: border, between: [{sides}]}}]"
    );
    let _gateway = Gateway::start(folder, &config)?;
    exchange(&mut near, &mut far, 100_000)
}

/// Were it refused, Hardy would end the session and send the same bundle first, for ever.
#[test]
fn a_rejected_bundle_does_not_hold_up_the_next() -> Result<()> {
    if !installed(&[Stack::Hardy])? {
        return Ok(());
    }
    let port = Port::reserve()?;
    let mut far = Stack::Hardy.start(10, Role::Listens(port.address()))?;
    let rig = Setup::new(&rules(Stack::Hardy, Stack::Hardy)).connect(port.address()).start()?;
    let mut near = Stack::Hardy.start(20, Role::Dials { address: rig.address(), node: 10 })?;

    near.send(far.number, &Letter::plain(100))?;
    rig.gateway.wait_for_metric("bpgate_bundles_total", &[("verdict", "reject")], 1)?;
    exchange(&mut near, &mut far, 300)?;
    assert_eq!(rig.gateway.count("bpgate_bundles_total", &[("verdict", "reject")])?, 1);
    Ok(())
}

/// Hardy shows a certificate as a server, but none as a client.
#[test]
fn sessions_run_under_tls_in_both_roles() -> Result<()> {
    if !installed(&[Stack::Hardy])? || !has_program("openssl") {
        return Ok(());
    }
    let pki = Folder::new()?;
    certify(&pki, "ca", &["-addext", "basicConstraints=critical,CA:TRUE"])?;
    for (name, node_id) in [("gateway", "ipn:2.0"), ("hardy", "ipn:10.0")] {
        let names =
            format!("subjectAltName=DNS:localhost,IP:127.0.0.1,otherName:1.3.6.1.5.5.7.8.11;IA5:{node_id}");
        let leaf = "basicConstraints=critical,CA:FALSE";
        certify(&pki, name, &["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", leaf, "-addext", &names])?;
    }
    pki.write("trusted/ca.pem", pki.read("ca.pem")?)?;
    let (cert, key, ca) = (pki.path("hardy.pem"), pki.path("hardy.key"), pki.path("trusted"));
    let server =
        json!({"require-tls": true, "tls": {"cert-file": cert, "private-key-file": key, "ca-certs": ca}});
    let client = json!({"require-tls": true, "tls": {"ca-certs": ca}});

    let port = Port::reserve()?;
    let mut far = Stack::Hardy.start_with(10, Role::Listens(port.address()), &server)?;
    let far_tap = Tap::new(Writer::Gateway, port.address(), None)?;
    let files = "cert: gateway.pem, key: gateway.key, ca: ca.pem";
    let rig = Setup::new(&rules(Stack::Hardy, Stack::Hardy))
        .partner(&format!("announce: peer, tls: {{{files}, require_client_cert: false}}"))
        .mission(&format!("announce: peer, tls: {{{files}}}"))
        .connect(far_tap.address())
        .start_in(pki)?;
    let near_tap = Tap::new(Writer::Peer, rig.address(), None)?;
    let mut near =
        Stack::Hardy.start_with(20, Role::Dials { address: near_tap.address(), node: 10 }, &client)?;

    exchange(&mut near, &mut far, 100_000)?;
    for tap in [near_tap, far_tap] {
        let (ours, _) = tap.capture().dissect()?;
        assert!(!ours.values("tls.app_data_proto").is_empty());
        assert!(ours.values("bpv7.primary.dst_uri").is_empty());
    }
    Ok(())
}

/// Writes NAME.pem and NAME.key.
fn certify(folder: &Folder, name: &str, options: &[&str]) -> Result<()> {
    let mut openssl = Command::new("openssl");
    openssl.args("req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc".split(' '));
    openssl.args(["-subj", &format!("/CN={name}"), "-out", &format!("{name}.pem")]);
    openssl.args(["-keyout", &format!("{name}.key")]).args(options).current_dir(folder.path(""));
    Process::spawn(&mut openssl)?.expect_exit(0).map(drop)
}
