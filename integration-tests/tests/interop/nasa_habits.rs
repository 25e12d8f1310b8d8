//! What is peculiar to HDTN and ION. No registry has them, so recordings and scripted peers stand in.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use anyhow::{Context, Result};
use bpgate_integration_tests::peer::{Event, Hello, Message, Peer};
use bpgate_integration_tests::{PATIENCE, Setup, bundles, vectors};

const FORWARD: &str = "default: forward";

/// Plays what the dialling node of a recorded session wrote. The gateway must acknowledge as the other node did,
/// whose acks lie at `acks` in its own recording.
fn replay(session: &str, acks: std::ops::Range<usize>, bundle_count: usize) -> Result<()> {
    let Some(folder) = vectors("sessions") else { return Ok(()) };
    let read = |direction| fs::read(folder.join(format!("{session}-{direction}.bin")));
    let (recording, answers) = (read("active-to-passive")?, read("passive-to-active")?);
    let rig = Setup::new(FORWARD).start()?;
    let mut node = TcpStream::connect(rig.address())?;
    node.set_read_timeout(Some(PATIENCE))?;
    node.write_all(&recording)?;

    let mut mission = rig.mission.accept()?;
    for _ in 0..bundle_count {
        bundles::parse(&mission.take()?)?;
    }
    node.shutdown(std::net::Shutdown::Write)?;
    mission.expect_end()?;
    let mut reply = Vec::new();
    node.read_to_end(&mut reply)?;
    let acks = answers.get(acks).context("the recording is too short")?;
    assert!(reply.windows(acks.len()).any(|window| window == acks), "{reply:02x?} lacks {acks:02x?}");
    Ok(())
}

/// It ends in SESS_TERM and then a KEEPALIVE, while the last acks are still owed.
#[test]
fn hdtn_on_version_4_is_acknowledged_as_hdtn_does_it() -> Result<()> {
    replay("hdtn-v4", 40..310, 5)
}

#[test]
fn hdtn_on_version_3_is_acknowledged_as_hdtn_does_it() -> Result<()> {
    replay("hdtn-v3", 18..63, 5)
}

#[test]
fn ion_is_acknowledged_as_ion_does_it() -> Result<()> {
    replay("ion-v3", 17..31, 3)
}

/// HDTN lowers the segment MRU to the transfer MRU, divides by it, and allocates in proportion to the result.
#[test]
fn hdtn_can_size_its_buffers_by_what_it_is_offered() -> Result<()> {
    let rig = Setup::new(FORWARD).start()?;
    for (segment_mru, transfer_mru) in [(1, 0), (1, 1), (1, u64::MAX), (64_000, 64_000), (u64::MAX, u64::MAX)]
    {
        let (_partner, mission) =
            rig.connect_as(&Hello { segment_mru, transfer_mru, ..Hello::v4("ipn:20.0") })?;
        let offer = &mission.remote;
        let ratio = offer.transfer_mru.checked_div(offer.segment_mru.min(offer.transfer_mru));
        assert!(ratio.is_some_and(|ratio| ratio <= 4096), "{offer:?}");
    }
    Ok(())
}

#[test]
fn hdtns_never_reconnect_is_neither_passed_on_nor_obeyed() -> Result<()> {
    let rig = Setup::new(FORWARD).mission("tcpcl: 3").next_hop(Hello::v3("ipn:10.0")).start()?;
    for number in 0..2 {
        let (mut partner, mut hdtn) = rig.connect_as(&Hello::v3("ipn:20.0"))?;
        partner.deliver(&bundles::numbered(number).build(), &mut hdtn)?;
        // SHUTDOWN with a reconnection delay of zero. The scripted peer fails if it reads the like.
        hdtn.send_raw(&[0x51, 0]);
        assert!(partner.expect_end()?.is_some());
    }
    Ok(())
}

#[test]
fn only_the_last_of_ions_acks_for_one_segment_counts() -> Result<()> {
    let rig = Setup::new(FORWARD).mission("tcpcl: 3").next_hop(Hello::v3("ipn:10.0")).start()?;
    let (mut partner, mut ion) = rig.connect()?;
    let ids = [1, 2].map(|number| partner.send(&bundles::numbered(number).payload(vec![0; 150_000]).build()));
    ion.receive()?;
    ion.receive()?;
    for id in ids {
        for length in [65_536, 131_072] {
            ion.send_message(&Message::Ack { flags: 0, id: 0, length });
        }
        partner.expect_silence()?;
        ion.ack();
        partner.expect(Event::Acked(id))?;
    }
    Ok(())
}

/// ION sends its own header, then waits for the rest of what it takes for a version 3 header.
#[test]
fn dialling_ion_with_version_4_gives_no_session_and_names_the_cause() -> Result<()> {
    let ion = TcpListener::bind("127.0.0.1:0")?;
    let rig = Setup::new(FORWARD).connect(ion.local_addr()?).start()?;
    let address = rig.address();
    let partner = std::thread::spawn(move || Peer::connect(address, &Hello::v4("ipn:20.0")).is_ok());
    let (mut connection, _) = ion.accept()?;
    connection.write_all(&Hello::v3("ipn:10.0").contact_header())?;
    rig.gateway.process.wait_for_log(&["version 3"])?;
    assert!(matches!(partner.join(), Ok(false)));
    Ok(())
}
