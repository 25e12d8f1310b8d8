//! TLS with node identity, against `bpgate send`, `bpgate receive` and an OpenSSL client.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::Result;
use bpgate_config::tls::issue::{self, Listing, Request};
use bpgate_integration_tests::bundles::parse;
use bpgate_integration_tests::certificates::Identity;
use bpgate_integration_tests::peer::{END, Hello, Message, Peer, START, Version};
use bpgate_integration_tests::{Folder, PATIENCE, Port, Process, Rig, Setup};
use openssl::ssl::{SslConnector, SslFiletype, SslMethod, SslStream, SslVersion};
use openssl::x509::X509PurposeId;

use crate::support::*;

const TLS: &str = "tls: {cert: gateway.crt, key: gateway.key, ca: ca.crt}";
const CAN_TLS: &[u8; 6] = b"dtn!\x04\x01";

/// A folder with a CA, and certificates that hold nothing but a node ID.
fn provision() -> Result<(Folder, Identity)> {
    let (folder, ca) = (Folder::new()?, Identity::authority("the CA")?);
    ca.save(&folder, "ca")?;
    for (name, node_id) in [("gateway", "ipn:2.0"), ("partner", "ipn:20.0"), ("mission", "ipn:10.0")] {
        ca.issue(node_id, &[], 30)?.save(&folder, name)?;
    }
    folder.write("one.bundle", plain(1))?;
    Ok((folder, ca))
}

fn as_node(node_id: &str, certificate: &str) -> String {
    format!("--node-id {node_id} --cert {certificate}.crt --key {certificate}.key --ca ca.crt")
}

fn send(rig: &Rig, node_id: &str, certificate: &str) -> Result<Process> {
    rig.gateway
        .folder
        .bpgate(send_to(rig.address(), &format!("{} one.bundle", as_node(node_id, certificate))))
}

fn check_sends(rig: &Rig, node_id: &str, certificate: &str) -> Result<()> {
    let mut sender = send(rig, node_id, certificate)?;
    let mut mission = rig.mission.accept()?;
    mission.take()?;
    mission.expect_end()?;
    sender.expect_exit(0).map(drop)
}

fn check_turned_away(rig: &Rig, node_id: &str, certificate: &str, logged: &[&str]) -> Result<()> {
    assert!(!send(rig, node_id, certificate)?.wait()?.success(), "{certificate}");
    rig.gateway.process.wait_for_log(logged).map(drop)
}

#[test]
fn a_bundle_crosses_with_tls_on_both_sides_under_a_rule_on_the_peer() -> Result<()> {
    let ((folder, _), port) = (provision()?, Port::reserve()?);
    let bundle = sized(1, 3 * MIB);
    folder.write("one.bundle", &bundle)?;
    let mut sink =
        receive_at(&folder, &port, &format!("--count 1 --out got {}", as_node("ipn:10.0", "mission")))?;
    let setup = Setup::new("default: reject\nrules: [{name: known, match: {peer: ipn:20.0}}]");
    let rig = setup.partner(TLS).mission(TLS).connect(&port).start_in(folder)?;
    send(&rig, "ipn:20.0", "partner")?.expect_exit(0)?;
    sink.expect_exit(0)?;
    let arrived = parse(&fs::read(&rig.gateway.folder.list("got")?[0])?)?;
    assert!(arrived.payload() == parse(&bundle)?.payload());
    Ok(())
}

#[test]
fn a_wrong_certificate_gets_no_session_and_the_log_says_what_was_expected_and_shown() -> Result<()> {
    let (folder, ca) = provision()?;
    Identity::authority("another CA")?.issue("ipn:21.0", &[], 30)?.save(&folder, "foreign")?;
    ca.issue("ipn:22.0", &[], -1)?.save(&folder, "old")?;
    let withdrawn = ca.issue("ipn:23.0", &[], 30)?;
    withdrawn.save(&folder, "withdrawn")?;
    folder.write("ca.crl", ca.revoke(&withdrawn)?)?;
    let rig = Setup::new(FORWARD_ALL).partner(&TLS.replace('}', ", crl: ca.crl}")).start_in(folder)?;

    check_turned_away(&rig, "ipn:99.0", "partner", &["expected", "ipn:99.0", "shown", "ipn:20.0"])?;
    check_turned_away(&rig, "ipn:21.0", "foreign", &["expected", "shown", "ipn:21.0"])?;
    check_turned_away(&rig, "ipn:22.0", "old", &["ipn:22.0", "expired"])?;
    check_turned_away(&rig, "ipn:23.0", "withdrawn", &["ipn:23.0", "revoked"])?;
    rig.gateway.wait_for_metric(BUNDLES, &[], 0)?;
    check_sends(&rig, "ipn:20.0", "partner")
}

#[test]
fn tls_cannot_be_stripped_on_either_side() -> Result<()> {
    for setup in [Setup::new(FORWARD_ALL).partner(TLS), Setup::new(FORWARD_ALL).mission(TLS)] {
        let rig = setup.start_in(provision()?.0)?;
        for hello in [Hello::v4("ipn:20.0"), Hello::v3("ipn:20.0")] {
            gets_no_session(rig.address(), &hello)?;
        }
        rig.gateway.process.wait_for_log(&["no session", "TLS"])?;
    }
    Ok(())
}

#[test]
fn a_dialled_peers_host_must_be_in_a_certificate_that_names_hosts() -> Result<()> {
    let cases = [
        ("localhost", "localhost", true),
        ("127.0.0.1", "127.0.0.1", true),
        ("localhost", "other.invalid", false),
        ("127.0.0.1", "127.0.0.2", false),
    ];
    for (dialled, named, is_accepted) in cases {
        let ((folder, ca), port) = (provision()?, Port::reserve()?);
        ca.issue("ipn:10.0", &[named], 30)?.save(&folder, "mission")?;
        let _sink = receive_at(&folder, &port, &as_node("ipn:10.0", "mission"))?;
        let target = format!("{dialled}:{}", port.address().port());
        let rig = Setup::new(FORWARD_ALL).mission(TLS).connect(target).start_in(folder)?;
        match Peer::connect(rig.address(), &Hello::v4("ipn:20.0")) {
            Ok(mut partner) if is_accepted => partner.send_and_await_ack(&plain(1))?,
            Err(_) if !is_accepted => {
                _ = rig.gateway.process.wait_for_log(&["expected", dialled, "shown", named])?
            }
            other => panic!("dialling {dialled}, shown {named}: {other:?}"),
        }
    }
    Ok(())
}

#[test]
fn certificates_change_on_reload() -> Result<()> {
    const EXPIRY: &str = "bpgate_certificate_expiry_timestamp_seconds";
    let mut rig = Setup::new(FORWARD_ALL).partner(TLS).start_in(provision()?.0)?;
    check_sends(&rig, "ipn:20.0", "partner")?;
    let before = rig.gateway.count(EXPIRY, &[])?;

    let (folder, ca) = (&rig.gateway.folder, Identity::authority("the next CA")?);
    ca.save(folder, "ca")?;
    ca.issue("ipn:2.0", &[], 90)?.save(folder, "gateway")?;
    ca.issue("ipn:20.0", &[], 90)?.save(folder, "renewed")?;
    rig.gateway.reload("ok")?;
    check_turned_away(&rig, "ipn:20.0", "partner", &["expected", "shown"])?;
    check_sends(&rig, "ipn:20.0", "renewed")?;
    assert_eq!((rig.gateway.count(EXPIRY, &[])? - before) / 86_400, 60);
    Ok(())
}

/// Goes through the contact headers and our half of the handshake, with OpenSSL as the TLS client.
fn open_with_openssl(
    rig: &Rig,
    newest: SslVersion,
    certificate: Option<&str>,
) -> Result<SslStream<TcpStream>> {
    let mut tcp = TcpStream::connect(rig.address())?;
    tcp.set_read_timeout(Some(PATIENCE))?;
    tcp.write_all(CAN_TLS)?;
    let mut contact = [0; 6];
    tcp.read_exact(&mut contact)?;
    assert_eq!(&contact, CAN_TLS);

    let (mut client, folder) = (SslConnector::builder(SslMethod::tls())?, &rig.gateway.folder);
    client.set_max_proto_version(Some(newest))?;
    client.set_ca_file(folder.path("ca.crt"))?;
    // The certificates' only key purpose is bundle security, which OpenSSL does not know.
    client.verify_param_mut().set_purpose(X509PurposeId::ANY)?;
    if let Some(name) = certificate {
        client.set_certificate_chain_file(folder.path(&format!("{name}.crt")))?;
        client.set_private_key_file(folder.path(&format!("{name}.key")), SslFiletype::PEM)?;
    }
    Ok(client.build().configure()?.verify_hostname(false).connect("localhost", tcp)?)
}

/// Sends one bundle with OpenSSL as the TLS client, and checks the gateway's SESS_INIT and ack.
fn send_with_openssl(rig: &Rig, newest: SslVersion, certificate: Option<&str>) -> Result<()> {
    let mut stream = open_with_openssl(rig, newest, certificate)?;
    stream.write_all(&Hello::v4("ipn:20.0").sess_init())?;
    let Message::Init(gateway) = Message::read(&mut stream, Version::V4)? else {
        anyhow::bail!("no SESS_INIT")
    };
    assert_eq!(gateway.node_id, "ipn:2.0");

    let (bundle, flags) = (plain(1), START | END);
    let length = bundle.len() as u64;
    stream.write_all(
        &[Message::Segment { flags, id: 0, total: None, length }.encode(Version::V4), bundle].concat(),
    )?;
    let mut mission = rig.mission.accept()?;
    mission.take()?;
    assert_eq!(Message::read(&mut stream, Version::V4)?, Message::Ack { flags, id: 0, length });
    Ok(())
}

#[test]
fn another_tls_library_gets_in_with_tls_1_3_and_a_certificate_alone() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).partner(TLS).start_in(provision()?.0)?;
    assert!(send_with_openssl(&rig, SslVersion::TLS1_2, Some("partner")).is_err());
    assert!(send_with_openssl(&rig, SslVersion::TLS1_3, None).is_err());
    send_with_openssl(&rig, SslVersion::TLS1_3, Some("partner"))
}

#[test]
fn each_demand_can_be_relaxed_by_name() -> Result<()> {
    let relaxed =
        |setting: &str| Setup::new(FORWARD_ALL).partner(&TLS.replace('}', &format!(", {setting}}}")));
    serves(&mut relaxed("require_tls: false").start_in(provision()?.0)?.connect()?)?;
    check_sends(&relaxed("require_node_id: false").start_in(provision()?.0)?, "ipn:99.0", "partner")?;
    send_with_openssl(
        &relaxed("require_client_cert: false").start_in(provision()?.0)?,
        SslVersion::TLS1_3,
        None,
    )
}

#[test]
fn a_refused_certificate_draws_the_alert_bad_certificate_whatever_the_cause() -> Result<()> {
    let (folder, ca) = provision()?;
    Identity::authority("another CA")?.issue("ipn:20.0", &[], 30)?.save(&folder, "foreign")?;
    ca.issue("ipn:20.0", &[], -1)?.save(&folder, "old")?;
    let withdrawn = ca.issue("ipn:20.0", &[], 30)?;
    withdrawn.save(&folder, "withdrawn")?;
    folder.write("ca.crl", ca.revoke(&withdrawn)?)?;
    let rig = Setup::new(FORWARD_ALL).partner(&TLS.replace('}', ", crl: ca.crl}")).start_in(folder)?;
    for certificate in ["foreign", "old", "withdrawn"] {
        let mut stream = open_with_openssl(&rig, SslVersion::TLS1_3, Some(certificate))?;
        let error = stream.read(&mut [0]).expect_err("the handshake should have failed");
        assert_mentions(&error.to_string(), &["alert bad certificate"]);
    }
    Ok(())
}

#[test]
fn a_newer_crl_beside_the_old_one_counts_and_its_end_is_told() -> Result<()> {
    let (folder, ca) = (Folder::new()?, issue::Identity::authority("the CA")?);
    let [gateway, partner, other] =
        ["ipn:2.0", "ipn:20.0", "ipn:21.0"].map(|id| ca.issue(Request::new(id)).unwrap());
    for (name, identity) in [("ca", &ca), ("gateway", &gateway), ("partner", &partner), ("other", &other)] {
        save(&folder, name, identity)?;
    }
    folder.write("one.bundle", plain(1))?;
    folder.write("old.crl", ca.revoke(&other)?)?;
    folder
        .write("new.crl", ca.list(Listing { number: 2, days: [0, 2], revoked: &[&partner], scope: None })?)?;
    let rig =
        Setup::new(FORWARD_ALL).partner(&TLS.replace('}', ", crl: [old.crl, new.crl]}")).start_in(folder)?;
    check_turned_away(&rig, "ipn:20.0", "partner", &["ipn:20.0", "revoked"])?;
    check_sends(&rig, "ipn:21.0", "other")?;

    let now = std::time::UNIX_EPOCH.elapsed()?.as_secs();
    for (what, days) in [("crl", 2), ("ca", 90)] {
        let name = format!("bpgate_{what}_expiry_timestamp_seconds");
        let end = rig.gateway.count(&name, &[("link", "border"), ("zone", "partner")])?;
        assert_eq!((end - now).div_ceil(86_400), days);
    }
    let mut check = rig.gateway.folder.bpgate(["check", "gateway.yaml"])?;
    assert_mentions(&check.expect_exit(0)?, &["1 warning"]);
    assert_mentions(&check.log()?, &["new.crl", "the CRL of [CN=the CA] expires"]);
    Ok(())
}

fn save(folder: &Folder, name: &str, identity: &issue::Identity) -> Result<()> {
    folder.write(&format!("{name}.key"), identity.key_pem()?)?;
    folder.write(&format!("{name}.crt"), identity.certificate_pem()?).map(drop)
}

#[test]
fn a_pinned_peer_is_dialled_until_its_certificate_leaves_ca() -> Result<()> {
    let ((folder, _), port) = (provision()?, Port::reserve()?);
    for name in ["mission", "next"] {
        save(&folder, name, &issue::Identity::self_signed(name, Request::new("ipn:10.0"), true)?)?;
    }
    let _sink = receive_at(&folder, &port, &as_node("ipn:10.0", "mission"))?;
    let setup = Setup::new(FORWARD_ALL).mission(&TLS.replace("ca.crt", "mission.crt")).connect(&port);
    let mut rig = setup.start_in(folder)?;
    let mut partner = Peer::connect(rig.address(), &Hello::v4("ipn:20.0"))?;
    rig.gateway.reload("ok")?;
    partner.send_and_await_ack(&plain(1))?;
    crate::link_changes::edit_config(&rig.gateway, "ca: mission.crt", "ca: next.crt")?;
    rig.gateway.reload("ok")?;
    partner.send(&plain(2));
    rig.gateway.process.wait_for_log(&["session down", "revoked"]).map(drop)
}

#[test]
fn what_a_revoked_peer_sent_earlier_does_not_go_on() -> Result<()> {
    let (folder, ca) = provision()?;
    let [partner, other] = [ca.issue("ipn:20.0", &[], 30)?, ca.issue("ipn:21.0", &[], 30)?];
    partner.save(&folder, "partner")?;
    folder.write("ca.crl", ca.revoke(&other)?)?;
    let setup = Setup::new("default: forward\nrate: {bundles: 1/h}").config("watch: off");
    let mut rig = setup.partner(&TLS.replace('}', ", crl: ca.crl}")).start_in(folder)?;
    let arguments = format!("{} one.bundle one.bundle one.bundle", as_node("ipn:20.0", "partner"));
    let _sender = rig.gateway.folder.bpgate(send_to(rig.address(), &arguments))?;
    let mut mission = rig.mission.accept()?;
    mission.take()?;
    rig.gateway.wait_for_metric("bpgate_slowed_total", &[], 1)?;
    rig.gateway.folder.write("ca.crl", ca.revoke(&partner)?)?;
    rig.write_rules(FORWARD_ALL)?;
    rig.gateway.reload("ok")?;
    mission.expect_end().map(drop)
}
