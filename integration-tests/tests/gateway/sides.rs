//! The keys of a side.

use std::io::Write;
use std::net::{Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::Result;
use bpgate_bundle::{DtnTime, Eid, HopCount, block_type};
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::peer::{Event, Hello, Listener, Peer, refusal};
use bpgate_integration_tests::{Port, Rig, Setup};

use crate::support::*;

#[test]
fn next_hops_are_tried_in_order() -> Result<()> {
    let hello = |node| Hello::v4(&format!("ipn:{node}.0"));
    let (first, second, third) = (Port::reserve()?, Listener::new(hello(12))?, Listener::new(hello(13))?);
    let rig = Setup::new(FORWARD_ALL)
        .connect(format!("[{first}, {}, {}]", second.address(), third.address()))
        .start()?;
    serves(&mut (Peer::connect(rig.address(), &hello(20))?, second.accept()?))?;
    let _first = Listener::on(first, hello(11))?;
    assert_eq!(Peer::connect(rig.address(), &hello(20))?.remote.node_id, "ipn:11.0");
    Ok(())
}

/// A second link, which listens at `listen` and dials `connect`.
fn with_link(listen: &str, connect: &str) -> Result<Rig> {
    let sides = [format!("zone: near, listen: '{listen}'"), format!("zone: far, connect: '{connect}'")];
    Setup::new(FORWARD_ALL).link("second", &sides[0], &sides[1]).start()
}

#[test]
fn host_names_work() -> Result<()> {
    let (port, next_hop) = (Port::reserve()?, Listener::new(Hello::v4("ipn:10.0"))?);
    let by_name = |address: SocketAddr| format!("localhost:{}", address.port());
    let _rig = with_link(&by_name(port.address()), &by_name(next_hop.address()))?;
    serves(&mut (Peer::connect(port.address(), &Hello::v4("ipn:20.0"))?, next_hop.accept()?))
}

#[test]
fn ipv6_works() -> Result<()> {
    let Ok(port) = Port::reserve_on(Ipv6Addr::LOCALHOST.into()) else {
        // Not `skip`: many containers have no IPv6, and CI cannot install it.
        return Ok(writeln!(std::io::stderr(), "skipped ipv6_works: there is no ::1")?);
    };
    let next_hop = Listener::on(Port::reserve_on(Ipv6Addr::LOCALHOST.into())?, Hello::v4("ipn:10.0"))?;
    let _rig = with_link(&port.to_string(), &next_hop.address().to_string())?;
    serves(&mut (Peer::connect(port.address(), &Hello::v4("ipn:20.0"))?, next_hop.accept()?))
}

#[test]
fn the_log_names_the_port_that_was_chosen_for_port_0() -> Result<()> {
    let next_hop = Listener::new(Hello::v4("ipn:10.0"))?;
    let rig = with_link("127.0.0.1:0", &next_hop.address().to_string())?;
    let line = rig.gateway.process.wait_for_log(&["second", "near", "127.0.0.1:"])?;
    let address = line.split([' ', '=', '"', ',']).find_map(|word| word.parse().ok()).unwrap();
    serves(&mut (Peer::connect(address, &Hello::v4("ipn:20.0"))?, next_hop.accept()?))
}

#[test]
fn both_sides_are_dialled_once_both_are_up_and_again_after_a_loss() -> Result<()> {
    let (near, port) = (Listener::new(Hello::v4("ipn:20.0"))?, Port::reserve()?);
    let sides = [
        format!("zone: near, connect: {}, announce: ipn:10.0", near.address()),
        format!("zone: far, connect: {port}"),
    ];
    let rig = Setup::new(FORWARD_ALL).link("dialled", &sides[0], &sides[1]).start()?;
    rig.gateway.process.wait_for_log(&[&port.to_string(), "refused"])?;
    assert!(near.accept_within(Duration::from_millis(100)).is_none());

    let far = Listener::on(port, Hello::v4("ipn:10.0"))?;
    for _again in 0..2 {
        let mut pair = (near.accept()?, far.accept()?);
        assert_eq!((&*pair.0.remote.node_id, &*pair.1.remote.node_id), ("ipn:10.0", "ipn:20.0"));
        serves(&mut pair)?;
        pair.1.cut();
        pair.0.expect_end()?;
    }
    Ok(())
}

#[test]
fn announcing_the_gateway_keeps_the_blocks_of_a_forwarding_node() -> Result<()> {
    let rig =
        Setup::new(FORWARD_ALL).mission("announce: gateway").partner("announce: dtn://relay/").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    assert_eq!((&*partner.remote.node_id, &*mission.remote.node_id), ("dtn://relay/", "ipn:2.0"));

    let travelled =
        numbered(1).created(DtnTime(0), 1).previous_node(&Eid::ipn(20, 0)).hop_count(5, 3).age(1000).build();
    let (bundle, id) = (travelled.as_slice().into(), partner.new_transfer());
    partner.send_part(id, &bundle, 0..10);
    assert_eq!(partner.any_event()?, Event::Progress { id, length: 10 });
    std::thread::sleep(Duration::from_millis(50));
    partner.send_part(id, &bundle, 10..travelled.len());
    let arrived = parse(&mission.take()?)?;
    partner.expect_ack(id)?;
    let block = |block_type| arrived.blocks_of_type(block_type).next().unwrap();
    assert_eq!(block(block_type::PREVIOUS_NODE).as_previous_node()?, Eid::ipn(2, 0));
    assert_eq!(block(block_type::HOP_COUNT).as_hop_count()?, HopCount { limit: 5, count: 4 });
    assert!(block(block_type::AGE).as_age()? >= 1050);

    partner.send_and_await_ack(&numbered(2).hop_count(5, 5).build())?;
    rig.gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], 1)?;
    let back = parse(&mission.deliver(&travelled, &mut partner)?)?;
    let previous = back.blocks_of_type(block_type::PREVIOUS_NODE).next().unwrap().as_previous_node()?;
    assert_eq!(previous.to_string(), "dtn://relay/");
    Ok(())
}

#[test]
fn a_signed_hop_count_is_not_broken_and_the_record_says_so() -> Result<()> {
    let rig =
        Setup::new(FORWARD_ALL).mission("announce: gateway").config("decision_log: log.jsonl").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let bundle = sign_blocks(&numbered(1).hop_count(5, 3).build(), "partner-hmac", &[1, 2])?;
    let arrived = partner.deliver(&bundle, &mut mission)?;
    verify(&arrived, "partner-hmac")?;
    assert_eq!(parse(&arrived)?.block(2).unwrap().as_hop_count()?.count, 3);
    assert_mentions(
        &json_lines(&rig.gateway.folder, "log.jsonl", 1)?[0]["notes"].to_string(),
        &["protected"],
    );
    Ok(())
}

#[test]
fn only_allowed_addresses_may_connect() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).partner("allow: [127.0.0.2/31, 127.0.1.1]").start()?;
    let hello = Hello::v4("ipn:20.0");
    assert!(Peer::connect(rig.address(), &hello).is_err());
    wait_for_limit(&rig.gateway, "allow", 1)?;
    for allowed in [[127, 0, 0, 3], [127, 0, 1, 1]] {
        serves(&mut (Peer::active(connect_from(allowed, rig.address())?, &hello)?, rig.mission.accept()?))?;
    }
    Ok(())
}

fn connect_after(header: &[u8], rig: &Rig) -> Result<Peer> {
    let mut stream = TcpStream::connect(rig.address())?;
    stream.write_all(header)?;
    Peer::active(stream, &Hello::v4("ipn:20.0"))
}

const PROXY_V1: &[u8] = b"PROXY TCP4 127.0.0.9 127.0.0.1 5000 4556\r\n";
const PROXY_V2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\x7f\0\0\x09\x7f\0\0\x01\x13\x89\x11\xcc";

#[test]
fn the_proxy_header_gives_the_clients_address() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).partner("proxy_protocol: true, allow: 127.0.0.9/32").start()?;
    for (header, client) in [(PROXY_V1, "127.0.0.9:5000"), (PROXY_V2, "127.0.0.9:5001")] {
        serves(&mut (connect_after(header, &rig)?, rig.mission.accept()?))?;
        rig.gateway.process.wait_for_log(&["ipn:20.0", client])?;
    }
    assert!(connect_after(b"PROXY TCP4 127.0.0.8 127.0.0.1 5000 4556\r\n", &rig).is_err());
    assert!(connect_after(b"", &rig).is_err());
    Ok(())
}

#[test]
fn the_proxy_header_is_never_guessed() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    assert!(connect_after(PROXY_V1, &rig).is_err() && connect_after(PROXY_V2, &rig).is_err());
    Ok(())
}

#[test]
fn a_rule_can_match_the_peer() -> Result<()> {
    let rig = Setup::new("default: reject\nrules: [{name: known, match: {peer: ipn:20.0}}]").start()?;
    serves(&mut rig.connect()?)?;
    for stranger in ["ipn:21.0", "", "no EID"] {
        let (mut partner, _mission) = rig.connect_as(&Hello::v4(stranger))?;
        partner.send_and_await_ack(&plain(1))?;
    }
    rig.gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], 3)
}

#[test]
fn a_result_over_the_next_hops_mru_is_refused_logged_and_counted() -> Result<()> {
    const MRU: u64 = 100_000;
    let rig = Setup::new("default: reject\nrules: [{name: seal, add: [{bib: payload, key: mission-hmac}]}]")
        .next_hop(Hello { transfer_mru: MRU, segment_mru: MRU, ..Hello::v4("ipn:10.0") })
        .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let of_length = |length: u64| sized(1, length as usize - (sized(1, 70_000).len() - 70_000));
    let offered = of_length(partner.remote.transfer_mru);
    verify(&partner.deliver(&offered, &mut mission)?, "mission-hmac")?;

    // Version 3 has no MRU to offer, and HDTN, Hardy and dtn7 ignore that of version 4.
    for hello in [Hello::v4("ipn:20.0"), Hello::v3("ipn:20.0")] {
        let (mut partner, mut mission) = rig.connect_as(&hello)?;
        let id = partner.send(&of_length(MRU));
        partner.expect(Event::Refused { id, reason: refusal::NO_RESOURCES })?;
        assert_eq!(number_of(&partner.deliver(&plain(2), &mut mission)?)?, 2);
    }
    rig.gateway.process.wait_for_log(&["ipn:20.0", "MRU"])?;
    rig.gateway.wait_for_metric("bpgate_oversize_total", &[], 2)
}
