//! `bpgate send` and `bpgate receive`, against the scripted peer.

use std::fs;

use anyhow::Result;
use bpgate_bundle::Eid;
use bpgate_integration_tests::bundles::parse;
use bpgate_integration_tests::peer::{Hello, Listener, Peer, refusal};
use bpgate_integration_tests::{Folder, Port};

use crate::support::*;

#[test]
fn send_delivers_files_and_makes_bundles_in_either_version() -> Result<()> {
    let (folder, bundle) = (Folder::new()?, sized(1, 3 * MIB));
    folder.write("large.bundle", &bundle)?;
    for (version, hello) in [(4, Hello::v4("ipn:10.0")), (3, Hello::v3("ipn:10.0"))] {
        let node = Listener::new(hello)?;
        let mut sender = folder
            .bpgate(send_to(node.address(), &format!("--tcpcl {version} --node-id ipn:7.0 large.bundle")))?;
        let mut peer = node.accept()?;
        assert!(peer.remote.node_id == "ipn:7.0" && peer.take()? == bundle);
        assert!(peer.expect_end()?.is_some());
        assert_mentions(&sender.expect_exit(0)?, &["large.bundle", "acknowledged"]);

        let made =
            format!("--tcpcl {version} --source ipn:7.1 --destination ipn:10.1 --payload ping --count 2");
        let mut sender = folder.bpgate(send_to(node.address(), &made))?;
        let mut peer = node.accept()?;
        let [first, second] = [parse(&peer.take()?)?, parse(&peer.take()?)?];
        assert_eq!((first.payload(), &first.primary().destination), (&b"ping"[..], &Eid::ipn(10, 1)));
        assert_ne!(first.primary().created, second.primary().created);
        peer.expect_end()?;
        sender.expect_exit(0)?;
    }
    Ok(())
}

#[test]
fn send_fails_unless_every_bundle_is_acknowledged() -> Result<()> {
    let (folder, node, down) = (Folder::new()?, Listener::new(Hello::v4("ipn:10.0"))?, Port::reserve()?);
    folder.write("one.bundle", plain(1))?;

    let mut sender = folder.bpgate(send_to(node.address(), "one.bundle one.bundle"))?;
    let mut peer = node.accept()?;
    peer.receive()?;
    peer.refuse(refusal::NOT_ACCEPTABLE);
    peer.take()?;
    peer.expect_end()?;
    assert_mentions(&sender.expect_exit(1)?, &["refused", "acknowledged"]);

    let mut sender = folder.bpgate(send_to(node.address(), "one.bundle"))?;
    node.accept()?.receive()?;
    sender.expect_exit(1)?;
    sender.wait_for_log(&["one.bundle", "not acknowledged"])?;

    folder.bpgate(send_to(down.address(), "one.bundle"))?.expect_exit(1)?;
    folder.bpgate(send_to(node.address(), "absent.bundle"))?.expect_exit(2).map(drop)
}

#[test]
fn receive_stores_each_bundle_before_it_acknowledges_in_either_version() -> Result<()> {
    let (folder, port) = (Folder::new()?, Port::reserve()?);
    let mut sink = receive_at(&folder, &port, "--node-id ipn:10.0 --out got --count 2")?;
    for (index, hello) in [Hello::v4("ipn:20.0"), Hello::v3("ipn:20.0")].iter().enumerate() {
        let (mut peer, bundle) = (Peer::connect(port.address(), hello)?, sized(index as u64, 3 * MIB));
        assert_eq!(peer.remote.node_id, "ipn:10.0");
        peer.send_and_await_ack(&bundle)?;
        assert!(fs::read(&folder.list("got")?[index])? == bundle);
    }
    assert_eq!(sink.expect_exit(0)?.matches("from ipn:20.1 to ipn:10.1").count(), 2);
    Ok(())
}

#[test]
fn receive_can_dial() -> Result<()> {
    let (folder, node) = (Folder::new()?, Listener::new(Hello::v4("ipn:20.0"))?);
    let mut sink = folder.bpgate(["receive", "--connect", &node.address().to_string()])?;
    let mut peer = node.accept()?;
    peer.send_and_await_ack(b"no bundle")?;
    peer.terminate();
    peer.expect_end()?;
    assert_mentions(&sink.expect_exit(0)?, &["9 bytes", "malformed"]);
    Ok(())
}

#[test]
fn the_demo_needs_no_files_and_shows_a_rekeying_an_audit_and_each_reason() -> Result<()> {
    let folder = bpgate_integration_tests::Folder::new()?;
    let shown = folder.bpgate(["demo"])?.expect_exit(0)?;
    assert_mentions(&shown, &["decrypts with mission-aes", "is intact", "is unaccounted for"]);
    for reason in 12..=16 {
        assert_mentions(&shown, &[&format!("reject {reason}  nothing; the sender got report {reason}")]);
    }
    Ok(())
}
