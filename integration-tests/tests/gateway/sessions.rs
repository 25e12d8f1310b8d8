//! Pairs of TCPCLv4 sessions: how they begin, stay apart and end.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::Result;
use bpgate_integration_tests::peer::{Event, Hello, Listener, Message, Peer, START};
use bpgate_integration_tests::{PATIENCE, Port, Setup};

use crate::support::*;

const IDLE_TIMEOUT: u8 = 1;

#[test]
fn each_peer_is_shown_the_others_node_id_as_it_was_spelled() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).next_hop(Hello::v4("dtn://ops/")).start()?;
    let (partner, mission) = rig.connect_as(&Hello::v4("ipn:0.20.0"))?;
    assert_eq!((&*partner.remote.node_id, &*mission.remote.node_id), ("dtn://ops/", "ipn:0.20.0"));
    for Hello { keepalive, segment_mru, transfer_mru, .. } in [&partner.remote, &mission.remote] {
        // dtn7 closes on a keepalive of zero, and HDTN aborts on a huge ratio.
        assert!(*keepalive > 0 && transfer_mru / segment_mru <= 4096);
    }
    Ok(())
}

#[test]
fn many_sessions_on_several_links_keep_apart() -> Result<()> {
    const SESSIONS_PER_LINK: u64 = 10;
    let (lab, archive) = (Port::reserve()?, Listener::new(Hello::v4("ipn:30.0"))?);
    let rig = Setup::new(FORWARD_ALL)
        .link(
            "second",
            &format!("zone: archive, connect: {}", archive.address()),
            &format!("zone: lab, listen: {lab}"),
        )
        .start()?;
    let mut pairs = Vec::new();
    for _ in 0..SESSIONS_PER_LINK {
        pairs.push(rig.connect()?);
        pairs.push((Peer::connect(lab.address(), &Hello::v4("ipn:40.0"))?, archive.accept()?));
    }
    let sent: Vec<_> = (0..pairs.len() as u64).map(plain).collect();
    for ((near, _), bundle) in pairs.iter_mut().zip(&sent) {
        near.send(bundle);
    }
    for ((near, far), bundle) in pairs.iter_mut().zip(&sent).rev() {
        assert_eq!(&far.take()?, bundle);
        near.expect_ack(0)?;
        crosses(bundle, far, near)?;
    }
    for (link, from) in
        [("border", "partner"), ("border", "mission"), ("second", "lab"), ("second", "archive")]
    {
        rig.gateway.wait_for_metric(BUNDLES, &[("link", link), ("from", from)], SESSIONS_PER_LINK)?;
        rig.gateway.wait_for_metric(SESSIONS, &[("link", link), ("zone", from)], SESSIONS_PER_LINK)?;
    }
    drop(pairs);
    rig.gateway.wait_for_metric(SESSIONS, &[], 0)
}

#[test]
fn a_bundle_is_cut_to_the_next_hops_segment_mru() -> Result<()> {
    let rig =
        Setup::new(FORWARD_ALL).next_hop(Hello { segment_mru: 777, ..Hello::v4("ipn:10.0") }).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    for (tells_length, segment_size) in [(true, 1), (false, 5000), (true, MIB)] {
        (partner.tells_length, partner.segment_size) = (tells_length, segment_size);
        crosses(&sized(1, 20_000), &mut partner, &mut mission)?;
    }
    Ok(())
}

#[test]
fn a_broken_stream_ends_only_its_pair() -> Result<()> {
    const UNKNOWN_TYPE: u8 = 0x7f;
    let rig = Setup::new(FORWARD_ALL).start()?;
    let mut bystander = rig.connect()?;
    for broken_by_partner in [true, false] {
        let (partner, mission) = rig.connect()?;
        let (mut broken, mut other) = if broken_by_partner { (partner, mission) } else { (mission, partner) };
        broken.send_raw(&[UNKNOWN_TYPE]);
        broken.expect(Event::Rejected { reason: 1, header: UNKNOWN_TYPE })?;
        broken.expect_end()?;
        other.expect_end()?;
        serves(&mut bystander)?;
    }
    rig.gateway.wait_for_metric(SESSIONS, &[], 2)
}

#[test]
fn an_unexpected_message_is_rejected() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, _mission) = rig.connect()?;
    partner.send_message(&Message::Ack { flags: START, id: 77, length: 1 });
    partner.expect(Event::Rejected { reason: 3, header: 2 })
}

#[test]
fn another_protocol_gets_no_session() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let mut stream = TcpStream::connect(rig.address())?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"GET / HTTP/1.1\r\n\r\n")?;
    assert!(is_closed(stream.read(&mut [0])));
    serves(&mut rig.connect()?)
}

#[test]
fn while_one_side_is_down_the_other_gets_no_session() -> Result<()> {
    let port = Port::reserve()?;
    let rig = Setup::new(FORWARD_ALL).connect(&port).start()?;
    let hello = Hello::v4("ipn:20.0");
    assert_mentions(&format!("{:#}", Peer::connect(rig.address(), &hello).unwrap_err()), &["Terminate"]);
    gets_no_session(rig.address(), &Hello::v3("ipn:20.0"))?;
    rig.gateway.process.wait_for_log(&[&port.to_string(), "refused"])?;

    let next_hop = Listener::on(port, Hello::v4("ipn:10.0"))?;
    serves(&mut (Peer::connect(rig.address(), &hello)?, next_hop.accept()?))
}

#[test]
fn sess_term_is_answered_and_ends_the_other_session() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.terminate();
    assert!(partner.expect_end()?.is_some());
    assert!(mission.expect_end()?.is_some());
    Ok(())
}

#[test]
fn keepalives_flow_while_an_ack_is_withheld_and_silence_ends_the_session() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect_as(&Hello { keepalive: 2, ..Hello::v4("ipn:20.0") })?;
    let id = partner.send(&plain(1));
    mission.receive()?;
    assert_eq!(partner.any_event()?, Event::Keepalive);
    partner.send_message(&Message::Keepalive);
    mission.ack();
    partner.expect_ack(id)?;
    assert_eq!(partner.expect_end()?, Some(IDLE_TIMEOUT));
    mission.expect_end().map(drop)
}
