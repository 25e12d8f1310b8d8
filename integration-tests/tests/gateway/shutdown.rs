//! SIGTERM.

use anyhow::Result;
use bpgate_integration_tests::peer::{Hello, Peer};
use bpgate_integration_tests::{Rig, Setup, Signal, wait_until};

use crate::support::*;

fn begin_drain(rig: &mut Rig) -> Result<()> {
    rig.gateway.process.signal(Signal::TERM)?;
    wait_until("/readyz to fail", || Ok(rig.gateway.get("/readyz")?.0 == 503))
}

#[test]
fn transfers_in_flight_are_finished_and_acknowledged_before_sess_term() -> Result<()> {
    let mut rig = Setup::new(FORWARD_ALL).config("limits: {drain: 5min}").start()?;
    let (mut idle, (mut partner, mut mission)) = (rig.connect()?, rig.connect()?);
    let awaiting_ack = partner.send(&plain(1));
    mission.receive()?;
    let (bundle, half_sent) = (sized(2, 5000).into(), partner.new_transfer());
    partner.send_part(half_sent, &bundle, 0..2000);
    let (mut other_partner, mut other_mission) = rig.connect()?;
    crosses(&plain(3), &mut other_partner, &mut other_mission)?;
    partner.flush()?;
    partner.expect_silence()?;

    begin_drain(&mut rig)?;
    assert_eq!(rig.gateway.get("/healthz")?.0, 200);
    assert!(idle.0.expect_end()?.is_some() && idle.1.expect_end()?.is_some());
    assert!(Peer::connect(rig.address(), &Hello::v4("ipn:20.0")).is_err());

    partner.send_part(half_sent, &bundle, 2000..bundle.len());
    let late_bundle = plain(4);
    let late = partner.send(&late_bundle);
    mission.ack();
    assert!(*mission.receive()? == *bundle);
    assert_eq!(mission.receive()?, late_bundle);
    partner.expect_ack(awaiting_ack)?;
    partner.expect_silence()?;
    mission.ack();
    partner.expect_ack(half_sent)?;
    mission.ack();
    partner.expect_ack(late)?;
    assert!(partner.expect_end()?.is_some() && mission.expect_end()?.is_some());
    rig.gateway.process.expect_exit(0).map(drop)
}

#[test]
fn at_the_deadline_what_is_unfinished_stays_unacknowledged() -> Result<()> {
    let mut rig = Setup::new(FORWARD_ALL).config("limits: {drain: 500ms, stall: 1h}").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.send(&plain(1));
    mission.receive()?;
    rig.gateway.process.signal(Signal::TERM)?;
    partner.expect_end()?;
    assert!(rig.gateway.process.wait()?.code().is_some());
    rig.gateway.process.wait_for_log(&["unacknowledged"]).map(drop)
}
