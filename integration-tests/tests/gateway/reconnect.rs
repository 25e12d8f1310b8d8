//! `reconnect`, and the drain of a sender that never resends. The simulator has the timing.

use anyhow::Result;
use bpgate_integration_tests::bundles::{decrypt, parse, sign};
use bpgate_integration_tests::peer::{Event, refusal};
use bpgate_integration_tests::{Setup, Signal};

use crate::support::*;

#[test]
fn a_bundle_is_encrypted_afresh_and_keeps_its_replay_claim_while_its_copy_waits() -> Result<()> {
    let rules =
        format!("{SIGNED_ONLY}\n        add: [{{bcb: payload, key: mission-aes}}]\n        replay: reject");
    let rules = rules.replace("verifier", "acceptor");
    let rig = Setup::new(&rules).partner("on_reject: refuse").mission("reconnect: 5min").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let [small, large] = [sign(&plain(1), "partner-hmac")?, sign(&sized(2, 100_000), "partner-hmac")?];
    let ids = [&small, &large, &small].map(|bundle| partner.send(bundle));
    let first = [mission.receive()?, mission.receive()?];
    mission.cut();

    let mut mission = rig.mission.accept()?;
    for (sent, before) in [&small, &large].into_iter().zip(first) {
        let again = mission.take()?;
        assert!(again != before && decrypt(&again, "mission-aes")? == parse(sent)?.payload());
    }
    ids[..2].iter().try_for_each(|&id| partner.expect_ack(id))?;
    partner.expect(Event::Refused { id: ids[2], reason: refusal::NOT_ACCEPTABLE })?;
    rig.gateway.wait_for_metric("bpgate_reconnects_total", &[("zone", "mission")], 1)
}

#[test]
fn the_next_hops_own_ending_is_not_passed_back_as_a_refusal() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).mission("reconnect: 5min").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let id = partner.send(&plain(1));
    let bundle = mission.receive()?;
    mission.terminate();
    mission.refuse(refusal::SESSION_TERMINATING);
    let mut next = rig.mission.accept()?;
    assert_eq!(next.take()?, bundle);
    partner.expect_ack(id)
}

#[test]
fn a_transfer_of_hdtns_that_crosses_sess_term_is_forwarded_and_acknowledged() -> Result<()> {
    let mut rig = Setup::new(FORWARD_ALL)
        .partner("stack: hdtn, handshake: 5min")
        .config("limits: {drain: 5min}")
        .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    rig.gateway.process.signal(Signal::TERM)?;
    rig.gateway.process.wait_for_log(&["draining"])?;
    // The partner has not read the SESS_TERM, and so has not replied to it.
    mission.expect_silence()?;
    let bundle = plain(1);
    let id = partner.send(&bundle);
    assert_eq!(mission.receive()?, bundle);
    assert!(matches!(partner.event()?, Event::Terminated { .. }));
    mission.ack();
    partner.expect_ack(id)?;
    assert!(mission.expect_end()?.is_some());
    rig.gateway.process.expect_exit(0).map(drop)
}
