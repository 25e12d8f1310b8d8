//! Past each limit there is a refusal and a metric, and others are still served.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::Result;
use bpgate_bundle::block_type;
use bpgate_integration_tests::bundles::numbered;
use bpgate_integration_tests::peer::{END, Event, Hello, Message, Peer, START, refusal};
use bpgate_integration_tests::{PATIENCE, Rig, Setup, wait_for};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::*;

fn limited(limits: &str) -> Result<Rig> {
    Setup::new(FORWARD_ALL).config(&format!("limits: {{{limits}}}")).partner("on_reject: refuse").start()
}

#[test]
fn a_bundle_over_max_bundle_is_refused_whether_or_not_its_length_is_told() -> Result<()> {
    let rig = limited("max_bundle: 100KiB")?;
    let (mut partner, mut mission) = rig.connect()?;
    assert_eq!(partner.remote.transfer_mru, 100 << 10);
    partner.segment_size = 30_000;
    for tells_length in [true, false] {
        partner.tells_length = tells_length;
        let id = partner.send(&sized(1, 200_000));
        partner.expect(Event::Refused { id, reason: refusal::NO_RESOURCES })?;
        crosses(&sized(2, 100_000), &mut partner, &mut mission)?;
    }
    wait_for_limit(&rig.gateway, "max_bundle", 2)
}

#[test]
fn a_bundle_with_too_many_blocks_or_too_deep_nesting_is_rejected() -> Result<()> {
    let rig = limited("blocks: 8, nesting: 8")?;
    let (mut partner, mut mission) = rig.connect()?;
    let with_blocks = |count| (0..count).fold(numbered(1), |bundle, _| bundle.block(200, 0, [0])).build();
    // A previous node in an unknown scheme, whose part is arrays within arrays.
    let nested = |depth| {
        let node = [&[0x82, 0x18, 99][..], &vec![0x81; depth], &[0]].concat();
        numbered(2).block(block_type::PREVIOUS_NODE, 0, node).build()
    };
    for (limit, within, beyond) in
        [("blocks", with_blocks(6), with_blocks(9)), ("nesting", nested(2), nested(9))]
    {
        let id = partner.send(&beyond);
        partner.expect(Event::Refused { id, reason: refusal::NOT_ACCEPTABLE })?;
        wait_for_limit(&rig.gateway, limit, 1)?;
        crosses(&within, &mut partner, &mut mission)?;
    }
    // A BIB on the payload, whose one result is arrays within arrays.
    let bib = [&[0x81, 1, 1, 0, 0x82, 2, 0x82, 20, 0, 0x81, 0x81, 0x82, 1][..], &[0x81; 9], &[0]].concat();
    let id = partner.send(&numbered(3).block(block_type::BIB, 0, bib).build());
    partner.expect(Event::Refused { id, reason: refusal::NOT_ACCEPTABLE })?;
    wait_for_limit(&rig.gateway, "nesting", 2)
}

#[test]
fn sessions_are_limited_overall_and_by_address() -> Result<()> {
    let rig = limited("sessions: 3, sessions_per_address: 2")?;
    let from = |host| Peer::active(connect_from([127, 0, 0, host], rig.address())?, &Hello::v4("ipn:20.0"));
    let mut pairs = Vec::new();
    for (host, limit) in
        [(2, None), (2, None), (2, Some("sessions_per_address")), (3, None), (4, Some("sessions"))]
    {
        match limit {
            None => pairs.push((from(host)?, rig.mission.accept()?)),
            Some(limit) => {
                assert_mentions(&format!("{:#}", from(host).unwrap_err()), &["Terminate"]);
                wait_for_limit(&rig.gateway, limit, 1)?;
            }
        }
    }
    pairs.iter_mut().try_for_each(serves)?;
    pairs.swap_remove(0);
    let partner = wait_for("the place to be free again", || Ok(from(2).ok()))?;
    serves(&mut (partner, rig.mission.accept()?))
}

#[test]
fn a_handshake_that_trickles_is_ended() -> Result<()> {
    let rig = limited("handshake: 300ms")?;
    let mut stream = TcpStream::connect(rig.address())?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"dt")?;
    assert!(is_closed(stream.read(&mut [0])));
    wait_for_limit(&rig.gateway, "handshake", 1)
}

#[test]
fn a_stalled_transfer_ends_its_pair_and_an_idle_pair_stays() -> Result<()> {
    let rig = limited("stall: 1s")?;
    let (mut idle, (mut halting, _next_hop), (mut unanswered, mut mute)) =
        (rig.connect()?, rig.connect()?, rig.connect()?);
    let id = halting.new_transfer();
    halting.send_part(id, &sized(1, 5000).into(), 0..1000);
    unanswered.send(&plain(2));
    mute.receive()?;
    halting.expect_end()?;
    unanswered.expect_end()?;
    wait_for_limit(&rig.gateway, "stall", 2)?;
    rig.gateway.wait_for_metric(SESSIONS, &[], 2)?;
    idle.0.expect_silence()
}

#[test]
fn a_claimed_length_takes_no_memory() -> Result<()> {
    const CLAIM: u64 = 200 << 20;
    let rig = limited("memory: 256MiB")?;
    let boasters = (0..20).map(|_| rig.connect()).collect::<Result<Vec<_>>>()?;
    for (partner, _) in &boasters {
        partner.send_message(&Message::Segment {
            flags: START | END,
            id: 0,
            total: Some(CLAIM),
            length: CLAIM,
        });
        partner.send_raw(b"a few bytes");
        partner.flush()?;
    }
    let (mut partner, mut mission) = rig.connect()?;
    crosses(&sized(1, 4 * MIB), &mut partner, &mut mission)?;
    assert!(rig.gateway.count(MEMORY, &[])? < 16 << 20);
    assert!(rig.gateway.process.peak_memory()? < 64 << 20);
    Ok(())
}

#[test]
fn a_good_peer_is_served_beside_a_thousand_idle_or_trickling_connections() -> Result<()> {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files })?;
    let rig = limited("handshake: 5min, stall: 5min")?;
    let hello = Hello::v4("ipn:66.0");
    let segment = Message::Segment { flags: START | END, id: 0, total: None, length: 100_000 };
    let script =
        [hello.contact_header(), hello.sess_init(), segment.encode(hello.version), vec![0; 100]].concat();
    let handshake = hello.contact_header().len() + hello.sess_init().len();

    // A quarter each: silent, trickling in the handshake, idle in a session, trickling in a transfer.
    let mut crowd = Vec::new();
    for (said, trickles) in [(0, false), (1, true), (handshake, false), (script.len() - 50, true)].repeat(250)
    {
        let mut stream = TcpStream::connect(rig.address())?;
        stream.write_all(&script[..said])?;
        crowd.push((stream, trickles.then_some(&script[said..])));
    }
    rig.gateway.wait_for_metric(SESSIONS, &[("zone", "partner")], 500)?;
    let _their_next_hops = (0..500).map(|_| rig.mission.accept()).collect::<Result<Vec<_>>>()?;

    for turn in 0..10 {
        for (stream, rest) in &mut crowd {
            rest.map(|rest| stream.write_all(&rest[turn..=turn])).transpose()?;
        }
        let (mut partner, mut mission) = rig.connect()?;
        crosses(&sized(1, 100_000), &mut partner, &mut mission)?;
    }
    rig.gateway.wait_for_metric(SESSIONS, &[("zone", "partner")], 500)?;
    assert!(rig.gateway.process.peak_memory()? < 128 << 20);
    Ok(())
}
