//! What the tests of the replay memory's stores share.

use std::time::Duration;

use anyhow::{Result, ensure};
use bpgate_bundle::DtnTime;
use bpgate_integration_tests::bundles::{numbered, sign};
use bpgate_integration_tests::peer::{Event, Peer, refusal};
use bpgate_integration_tests::{Rig, Setup, wait_until};

use crate::support::{crosses, plain, to_service};

pub const REMEMBERED: &str = "bpgate_replay_remembered";

/// By the destination's service: 1 is for commands, 2 in monitor mode, and 3 at a rate. Others pass unchecked.
pub const RULES: &str = "
    default: forward
    x-once: &once
      require: [{bib: [primary, payload], role: verifier, key: partner-hmac, scope: primary}]
      replay: reject
      expired: reject
    rules:
      - {<<: *once, name: commands, match: {destination: ipn:10.1}}
      - {<<: *once, name: trial, match: {destination: ipn:10.2}, mode: monitor}
      - {<<: *once, name: paced, match: {destination: ipn:10.3}, rate: {bundles: 1/5s}}";

pub fn uplink(store: &str) -> Setup {
    Setup::new(RULES).partner("on_reject: refuse").config("watch: off").config(store)
}

pub fn command(number: u64) -> Result<Vec<u8>> {
    sign(&plain(number), "partner-hmac")
}

pub fn commands(count: u64) -> Result<Vec<Vec<u8>>> {
    (0..count).map(command).collect()
}

pub fn signed_for(service: u64, number: u64) -> Result<Vec<u8>> {
    sign(&to_service(service, number).build(), "partner-hmac")
}

pub fn clockless(number: u64) -> Result<Vec<u8>> {
    sign(&numbered(number).created(DtnTime(0), number).age(1).build(), "partner-hmac")
}

pub fn expect_rejection(partner: &mut Peer, id: u64) -> Result<()> {
    partner.expect(Event::Refused { id, reason: refusal::NOT_ACCEPTABLE })
}

/// Each crosses, on a new pair of sessions.
pub fn all_cross(rig: &Rig, bundles: &[Vec<u8>]) -> Result<()> {
    let (mut partner, mut mission) = rig.connect()?;
    bundles.iter().try_for_each(|bundle| crosses(bundle, &mut partner, &mut mission))
}

/// Each is rejected, on a new pair of sessions.
pub fn none_crosses(rig: &Rig, bundles: &[Vec<u8>]) -> Result<()> {
    let (mut partner, mut mission) = rig.connect()?;
    let ids = Vec::from_iter(bundles.iter().map(|bundle| partner.send(bundle)));
    mission.expect_silence()?;
    ids.into_iter().try_for_each(|id| expect_rejection(&mut partner, id))
}

pub fn is_silent_for(peer: &mut Peer, time: Duration) -> Result<()> {
    let event = peer.event_within(time)?;
    ensure!(event.is_none(), "expected nothing, got {event:?}");
    Ok(())
}

pub fn wait_until_up(rig: &Rig) -> Result<()> {
    rig.gateway.wait_for_metric("bpgate_replay_store_up", &[], 1)
}

pub fn wait_until_down(rig: &Rig) -> Result<()> {
    wait_until("the store to be down", || {
        let metrics = rig.gateway.metrics()?;
        Ok(metrics.sum("bpgate_replay_store_up", &[]) == Some(0.0)
            && metrics.count("bpgate_replay_store_errors_total", &[]) > 0)
    })
}

/// Breaks the store while a command is with the next hop, and mends it later. The sender gets no ack meanwhile, no
/// other command leaves, and traffic that needs no store goes on.
pub fn survives_an_outage(rig: &Rig, mut set_broken: impl FnMut(bool) -> Result<()>) -> Result<()> {
    let [earlier, in_flight, later] = [command(1)?, command(2)?, command(3)?];
    let (mut partner, mut mission) = rig.connect()?;
    crosses(&earlier, &mut partner, &mut mission)?;
    let id = partner.send(&in_flight);
    mission.receive()?;
    set_broken(true)?;
    mission.ack();
    wait_until_down(rig)?;
    partner.expect_silence()?;

    let ((mut second, mut second_hop), (mut copier, mut copier_hop)) = (rig.connect()?, rig.connect()?);
    let (later_id, copy_id) = (second.send(&later), copier.send(&in_flight));
    let trial = signed_for(2, 4)?;
    all_cross(rig, &[to_service(9, 5).build(), trial.clone(), trial])?;
    for peer in [&mut second, &mut second_hop, &mut copier, &mut copier_hop] {
        peer.expect_silence()?;
    }

    set_broken(false)?;
    partner.expect_ack(id)?;
    expect_rejection(&mut copier, copy_id)?;
    ensure!(second_hop.take()? == later, "another bundle arrived than the one that waited");
    second.expect_ack(later_id)?;
    wait_until_up(rig)?;
    none_crosses(rig, &[earlier, in_flight, later])
}
