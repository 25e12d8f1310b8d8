//! TCPCLv3, bridged to version 4 in either direction.

use anyhow::Result;
use bpgate_integration_tests::peer::{Event, Hello, Peer, Version, refusal};
use bpgate_integration_tests::{Rig, Setup};

use crate::support::*;

fn towards(next_hop: Hello) -> Result<Rig> {
    let version = if next_hop.version == Version::V3 { "tcpcl: 3" } else { "tcpcl: 4" };
    Setup::new(ONE_CLOSED_SERVICE).partner("on_reject: refuse").mission(version).next_hop(next_hop).start()
}

fn check_end_to_end_ack(from: &mut Peer, to: &mut Peer) -> Result<()> {
    from.segment_size = 70_000;
    let bundles = [plain(1), sized(2, 300_000)];
    let ids = bundles.each_ref().map(|bundle| from.send(bundle));
    for bundle in &bundles {
        assert!(to.receive()? == *bundle);
    }
    for id in ids {
        from.expect_silence()?;
        to.ack();
        from.expect_ack(id)?;
    }
    Ok(())
}

#[test]
fn every_mix_of_versions_has_the_end_to_end_ack_both_ways() -> Result<()> {
    for (near, far) in
        [(Hello::v3 as fn(_) -> _, Hello::v4 as fn(_) -> _), (Hello::v4, Hello::v3), (Hello::v3, Hello::v3)]
    {
        let rig = towards(far("ipn:10.0"))?;
        let (mut partner, mut mission) = rig.connect_as(&near("ipn:20.0"))?;
        assert_eq!((&*partner.remote.node_id, &*mission.remote.node_id), ("ipn:10.0", "ipn:20.0"));
        check_end_to_end_ack(&mut partner, &mut mission)?;
        check_end_to_end_ack(&mut mission, &mut partner)?;
    }
    Ok(())
}

#[test]
fn a_listener_with_a_version_takes_no_other() -> Result<()> {
    let (v3, v4) = (Hello::v3("ipn:20.0"), Hello::v4("ipn:20.0"));
    for (setting, taken, other) in [("tcpcl: 3", &v3, &v4), ("tcpcl: 4", &v4, &v3)] {
        let rig = Setup::new(FORWARD_ALL).partner(setting).start()?;
        assert!(Peer::connect(rig.address(), other).is_err());
        serves(&mut rig.connect_as(taken)?)?;
    }
    Ok(())
}

#[test]
fn refusals_cross_between_the_versions() -> Result<()> {
    let rig = towards(Hello::v3("ipn:10.0"))?;
    let (mut partner, mut mission) = rig.connect()?;
    for _direction in 0..2 {
        let id = partner.send(&plain(1));
        mission.receive()?;
        mission.refuse(refusal::NO_RESOURCES);
        partner.expect(Event::Refused { id, reason: refusal::NO_RESOURCES })?;
        crosses(&plain(2), &mut partner, &mut mission)?;
        std::mem::swap(&mut partner, &mut mission);
    }
    Ok(())
}

#[test]
fn without_negotiated_refusal_the_session_ends_instead() -> Result<()> {
    let rig = towards(Hello::v4("ipn:10.0"))?;
    let (mut partner, mut mission) = rig.connect_as(&Hello { refusal: false, ..Hello::v3("ipn:20.0") })?;
    let first = partner.send(&plain(1));
    partner.send(&forbidden(2));
    mission.take()?;
    partner.expect_ack(first)?;
    partner.expect_end()?;
    mission.expect_end().map(drop)
}

#[test]
fn towards_a_next_hop_without_acks_delivery_means_written_and_the_log_says_so() -> Result<()> {
    let rig = towards(Hello { acks: false, refusal: false, ..Hello::v3("ipn:10.0") })?;
    let (mut partner, mut mission) = rig.connect()?;
    let bundle = plain(1);
    partner.send_and_await_ack(&bundle)?;
    assert_eq!(mission.receive()?, bundle);
    rig.gateway.process.wait_for_log(&["ipn:10.0", "written to the socket"])?;

    mission.send(&bundle);
    assert_eq!(partner.take()?, bundle);
    mission.expect_silence()
}
