//! Two replicas that share the replay memory in Redis.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};
use bpgate_integration_tests::bundles::{number_of, numbered, sign};
use bpgate_integration_tests::peer::{Event, refusal};
use bpgate_integration_tests::{Redis, Rig, Signal, has_program, wait_until};

use crate::replay_support::*;
use crate::support::*;

const LEASE: Duration = Duration::from_secs(10);
const GLANCE: Duration = Duration::from_millis(1);

/// `None` where the test is skipped.
fn replicas(config: &str) -> Result<Option<(Redis, [Rig; 2])>> {
    if !has_program(Redis::PROGRAM) {
        return Ok(None);
    }
    let redis = Redis::start()?;
    let setup = uplink(&redis.config()).config(config);
    let rigs = [setup.clone().start()?, setup.start()?];
    rigs.iter().try_for_each(wait_until_up)?;
    Ok(Some((redis, rigs)))
}

#[test]
fn a_copy_is_rejected_by_the_other_replica_and_after_every_restart() -> Result<()> {
    let Some((mut redis, [mut one, two])) = replicas("")? else { return Ok(()) };
    let bundles = [command(1)?, clockless(2)?];
    all_cross(&one, &bundles)?;
    none_crosses(&two, &bundles)?;
    redis.restart()?;
    one.gateway.restart()?;
    none_crosses(&one, &bundles)?;
    none_crosses(&two, &bundles)?;
    all_cross(&two, &[command(3)?])
}

#[test]
fn a_copy_at_the_other_replica_waits_for_the_outcome_of_the_first() -> Result<()> {
    let Some((_redis, [one, two])) = replicas("")? else { return Ok(()) };
    let (mut second, mut second_hop) = two.connect()?;
    for (number, outcome) in (0..).zip(["delivered", "refused", "cut"]) {
        let ((mut first, mut first_hop), bundle) = (one.connect()?, command(number)?);
        first.send(&bundle);
        first_hop.receive()?;
        let copy = second.send(&bundle);
        second.expect_silence()?;
        second_hop.expect_silence()?;
        match outcome {
            "delivered" => first_hop.ack(),
            "refused" => first_hop.refuse(refusal::NO_RESOURCES),
            _ => first_hop.cut(),
        }
        if outcome == "delivered" {
            expect_rejection(&mut second, copy)?;
        } else {
            assert_eq!(second_hop.take()?, bundle);
            second.expect_ack(copy)?;
        }
    }
    Ok(())
}

#[test]
fn each_of_many_bundles_crosses_once_in_whatever_order_the_replicas_get_them() -> Result<()> {
    const COUNT: usize = 200;
    let Some((_redis, rigs)) = replicas("")? else { return Ok(()) };
    let mut pairs = [rigs[0].connect()?, rigs[1].connect()?];
    for is_opposite in [false, true, true] {
        let bundles = commands(COUNT as u64)?;
        for (place, bundle) in bundles.iter().enumerate() {
            pairs[0].0.send(bundle);
            pairs[1].0.send(if is_opposite { &bundles[COUNT - 1 - place] } else { bundle });
        }
        let (mut arrived, mut acks, mut rejections) = (BTreeSet::new(), 0, 0);
        wait_until("an answer to each copy", || {
            for peer in pairs.iter_mut().flat_map(|(partner, mission)| [partner, mission]) {
                while let Some(event) = peer.event_within(GLANCE)? {
                    match event {
                        Event::Received(transfer) if arrived.insert(number_of(&transfer.bytes)?) => {
                            peer.ack()
                        }
                        Event::Acked(_) => acks += 1,
                        Event::Refused { reason: refusal::NOT_ACCEPTABLE, .. } => rejections += 1,
                        other => bail!("a bundle arrived twice, or a session failed: {other:?}"),
                    }
                }
            }
            Ok(acks + rejections == 2 * COUNT)
        })?;
        assert_eq!((arrived.len(), acks), (COUNT, COUNT));
    }
    Ok(())
}

#[test]
fn a_claim_lasts_while_its_replica_lives_and_no_longer() -> Result<()> {
    let Some((_redis, [mut one, two])) = replicas("")? else { return Ok(()) };
    let (bundle, (mut first, mut first_hop)) = (command(1)?, one.connect()?);
    first.send(&bundle);
    first_hop.receive()?;
    let (mut second, mut second_hop) = two.connect()?;
    let retry = second.send(&bundle);
    is_silent_for(&mut second_hop, LEASE + Duration::from_secs(2))?;
    second.expect_silence()?;
    one.gateway.process.kill()?;
    assert_eq!(second_hop.take()?, bundle);
    second.expect_ack(retry)
}

#[test]
fn a_claim_outlasts_an_outage_of_redis_that_is_longer_than_the_lease() -> Result<()> {
    let Some((mut redis, [mut one, two])) = replicas("")? else { return Ok(()) };
    let (bundle, (mut first, mut first_hop)) = (command(1)?, one.connect()?);
    let original = first.send(&bundle);
    first_hop.receive()?;
    let (mut second, mut second_hop) = two.connect()?;
    let copy = second.send(&bundle);
    second_hop.expect_silence()?;
    redis.process.kill()?;
    first_hop.ack();
    is_silent_for(&mut second_hop, LEASE + Duration::from_secs(1))?;
    // The replica with the copy is the first to find Redis again.
    one.gateway.process.signal(Signal::STOP)?;
    redis.restart()?;
    wait_until_up(&two)?;
    second_hop.expect_silence()?;
    one.gateway.process.signal(Signal::CONT)?;
    first.expect_ack(original)?;
    expect_rejection(&mut second, copy)
}

#[test]
fn a_replica_that_has_lost_its_claims_sends_nothing() -> Result<()> {
    let Some((_redis, [mut one, two])) = replicas("")? else { return Ok(()) };
    // One command is too large for the sockets of a next hop that does not read, and one waits for its rate.
    let large = sign(&numbered(1).payload(vec![0; 24 * MIB]).build(), "partner-hmac")?;
    let (mut blocked, mut blocked_hop) = one.connect()?;
    blocked.send(&large);
    one.gateway.wait_for_metric(BUNDLES, &[("verdict", "forward")], 1)?;
    let ((mut slowed, mut slowed_hop), paced) = (one.connect()?, signed_for(3, 3)?);
    crosses(&signed_for(3, 2)?, &mut slowed, &mut slowed_hop)?;
    let paced_id = slowed.send(&paced);
    slowed_hop.expect_silence()?;

    one.gateway.process.signal(Signal::STOP)?;
    all_cross(&two, &[large, paced])?;
    one.gateway.process.signal(Signal::CONT)?;

    expect_rejection(&mut slowed, paced_id)?;
    slowed_hop.expect_silence()?;
    blocked_hop.expect_end().map(drop)
}

#[test]
fn clockless_bundles_stay_within_the_limit_and_no_copy_passes() -> Result<()> {
    let Some((mut redis, [one, two])) = replicas("limits: {replay: 4}")? else { return Ok(()) };
    let bundles = (10..20).map(clockless).collect::<Result<Vec<_>>>()?;
    all_cross(&one, &bundles)?;
    redis.restart()?;
    none_crosses(&two, &bundles)?;
    all_cross(&two, &[clockless(20)?])?;
    two.gateway.wait_for_metric(REMEMBERED, &[], 4)
}

#[test]
fn an_entry_ends_with_the_lifetime_unless_its_source_has_no_clock() -> Result<()> {
    let Some((_redis, [one, two])) = replicas("")? else { return Ok(()) };
    let (mut partner, mut mission) = one.connect()?;
    let short_lived =
        |bundle: bpgate_bundle::BundleBuilder| sign(&bundle.lifetime(4000).build(), "partner-hmac");
    let bundles = [
        short_lived(numbered(1).created(bpgate_bundle::DtnTime(0), 1).age(1))?,
        short_lived(numbered(2))?,
        command(3)?,
    ];
    bundles.iter().try_for_each(|bundle| crosses(bundle, &mut partner, &mut mission))?;
    let expiry = bpgate_bundle::DtnTime::now().0 + 4000;
    wait_until("the lifetime to end", || Ok(bpgate_bundle::DtnTime::now().0 > expiry))?;
    two.gateway.wait_for_metric(REMEMBERED, &[], 2)?;
    none_crosses(&two, &bundles)
}
