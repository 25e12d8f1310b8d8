//! `expired`, `replay`, `rate`, and keys with a period of validity.

use std::time::{Duration, Instant};

use anyhow::Result;
use bpgate_bundle::DtnTime;
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::peer::{Event, Peer, refusal};
use bpgate_integration_tests::{Rig, Setup, keys};
use serde_json::Value;

use crate::support::*;

fn uplink() -> Result<Rig> {
    let rules = format!("{SIGNED_ONLY}\n    replay: reject\n    expired: reject");
    Setup::new(&rules).partner("on_reject: refuse").config("decision_log: log.jsonl").start()
}

fn command(number: u64) -> Result<Vec<u8>> {
    sign(&plain(number), "partner-hmac")
}

fn is_rejected(bundle: &[u8], partner: &mut Peer) -> Result<()> {
    let id = partner.send(bundle);
    partner.expect(Event::Refused { id, reason: refusal::NOT_ACCEPTABLE })
}

#[test]
fn an_expired_bundle_is_rejected_by_its_time_or_by_its_age() -> Result<()> {
    let rig = uplink()?;
    let (mut partner, mut mission) = rig.connect()?;
    let (hour, long_ago) = (3_600_000, DtnTime(DtnTime::now().0 - 7_200_000));
    let signed = |bundle: bpgate_bundle::BundleBuilder| sign(&bundle.lifetime(hour).build(), "partner-hmac");
    is_rejected(&signed(numbered(1).created(long_ago, 1))?, &mut partner)?;
    is_rejected(&signed(numbered(2).created(DtnTime(0), 2).age(hour + 1))?, &mut partner)?;
    crosses(&signed(numbered(3).created(DtnTime(0), 3).age(hour / 2))?, &mut partner, &mut mission)?;
    let records = json_lines(&rig.gateway.folder, "log.jsonl", 3)?;
    assert_eq!(
        Vec::from_iter(records.iter().map(|record| record["reason"].as_u64())),
        [Some(1), Some(1), None]
    );
    Ok(())
}

#[test]
fn a_replay_is_rejected_on_any_session_and_after_a_reload() -> Result<()> {
    let (mut rig, bundle) = (uplink()?, command(1)?);
    let (mut partner, mut mission) = rig.connect()?;
    crosses(&bundle, &mut partner, &mut mission)?;
    is_rejected(&bundle, &mut partner)?;
    rig.gateway.reload("ok")?;
    let (mut another, _its_next_hop) = rig.connect()?;
    is_rejected(&bundle, &mut another)?;
    // A block that no signature covers does not make it another bundle.
    is_rejected(&edit(&bundle, |bundle| _ = bundle.add(200, 0, vec![1]))?, &mut partner)?;
    crosses(&command(2)?, &mut partner, &mut mission)?;
    rig.gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], 3)?;
    rig.gateway.wait_for_metric(BUNDLES, &[("verdict", "forward")], 2)
}

#[test]
fn a_retry_passes_until_the_next_hop_has_the_bundle() -> Result<()> {
    let (rig, bundle) = (uplink()?, command(1)?);
    let (mut partner, mut mission) = rig.connect()?;
    let id = partner.send(&bundle);
    mission.receive()?;
    mission.refuse(refusal::NO_RESOURCES);
    partner.expect(Event::Refused { id, reason: refusal::NO_RESOURCES })?;

    partner.send(&bundle);
    mission.receive()?;
    mission.cut();
    partner.expect_end()?;

    let (mut partner, mut mission) = rig.connect()?;
    crosses(&bundle, &mut partner, &mut mission)?;
    is_rejected(&bundle, &mut partner)
}

#[test]
fn a_forgery_cannot_block_the_real_bundle() -> Result<()> {
    let (rig, unsigned) = (uplink()?, plain(1));
    let (mut partner, mut mission) = rig.connect()?;
    let real = sign(&unsigned, "partner-hmac")?;
    for forgery in [sign(&unsigned, "another-hmac")?, tamper(&real)?, unsigned] {
        is_rejected(&forgery, &mut partner)?;
    }
    crosses(&real, &mut partner, &mut mission)
}

#[test]
fn a_copy_waits_for_the_outcome_of_the_first() -> Result<()> {
    let rig = uplink()?;
    let ((mut first, mut first_hop), (mut second, mut second_hop)) = (rig.connect()?, rig.connect()?);
    for first_succeeds in [true, false] {
        let bundle = command(first_succeeds.into())?;
        let original = first.send(&bundle);
        first_hop.receive()?;
        let copy = second.send(&bundle);
        second.expect_silence()?;
        second_hop.expect_silence()?;
        if first_succeeds {
            first_hop.ack();
            first.expect_ack(original)?;
            second.expect(Event::Refused { id: copy, reason: refusal::NOT_ACCEPTABLE })?;
        } else {
            first_hop.refuse(refusal::NO_RESOURCES);
            assert_eq!(second_hop.take()?, bundle);
            second.expect_ack(copy)?;
        }
    }
    Ok(())
}

#[test]
fn copies_pipelined_on_one_session_do_not_wait_for_ever() -> Result<()> {
    let (rig, bundle, next) = (uplink()?, command(1)?, command(2)?);
    let (mut partner, mut mission) = rig.connect()?;
    let [original, id, last] = [&bundle, &bundle, &next].map(|bundle| partner.send(bundle));
    assert_eq!([mission.take()?, mission.take()?], [bundle, next]);
    partner.expect_ack(original)?;
    partner.expect(Event::Refused { id, reason: refusal::NOT_ACCEPTABLE })?;
    partner.expect_ack(last)
}

#[test]
fn traffic_over_a_rate_is_slowed_and_not_dropped() -> Result<()> {
    for rate in ["bundles: 20/s", "bytes: 200KB/s"] {
        let rig =
            Setup::new(&format!("default: reject\nrules: [{{name: paced, rate: {{{rate}}}}}]")).start()?;
        let mut pairs = [rig.connect()?, rig.connect()?];
        let began = Instant::now();
        for (partner, _) in &mut pairs {
            (0..20).for_each(|number| _ = partner.send(&sized(number, 10_000)));
        }
        for (partner, mission) in &mut pairs {
            for number in 0..20 {
                assert_eq!(number_of(&mission.take()?)?, number);
                partner.expect_ack(number)?;
            }
        }
        // Two seconds' worth, less a burst of one. A slow machine only makes it longer.
        assert!(began.elapsed() > Duration::from_millis(900), "{rate} took {:?}", began.elapsed());
    }
    Ok(())
}

#[test]
fn a_rate_holds_up_no_other_session() -> Result<()> {
    let rig = Setup::new(
        "default: forward\nrules: [{name: paced, match: {destination: ipn:10.5}, rate: {bundles: 1/h}}]",
    )
    .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    crosses(&to_service(5, 1).build(), &mut partner, &mut mission)?;
    partner.send(&to_service(5, 2).build());
    serves(&mut rig.connect()?)?;
    mission.expect_silence()?;
    partner.expect_silence()
}

#[test]
fn a_bundle_that_waited_is_judged_by_the_rules_of_its_turn() -> Result<()> {
    let rule = "{name: paced, rate: {bundles: 1/3s}, add: {bcb: payload, key: mission-aes}}";
    let mut rig =
        Setup::new(&format!("default: reject\nrules: [{rule}]")).partner("on_reject: refuse").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let first = partner.send(&plain(1));
    mission.take()?;
    partner.expect_ack(first)?;
    // The original waits for its rate. It has been encrypted once by then, which must not show.
    let second = partner.send(&plain(2));
    rig.gateway.wait_for_metric("bpgate_slowed_total", &[], 1)?;
    rig.write_rules(&format!("default: reject\nrules: [{}]", rule.replace("mission-aes", "partner-aes")))?;
    rig.gateway.reload("ok")?;
    let was_in_time = rig.gateway.count(BUNDLES, &[])? == 1;
    let arrived = mission.take()?;
    let opened = decrypt(&arrived, "partner-aes");
    let opened = if was_in_time { opened } else { opened.or_else(|_| decrypt(&arrived, "mission-aes")) };
    assert_eq!(opened?, b"bundle 2");
    partner.expect_ack(second)
}

#[test]
fn a_sender_that_has_gone_uses_up_no_more_of_a_rate() -> Result<()> {
    let rig = Setup::new("default: reject\nrules: [{name: paced, rate: {bundles: 2/s}}]").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    (0..60).for_each(|number| _ = partner.send(&sized(number, 2000)));
    mission.receive()?;
    partner.flush()?;
    partner.cut();
    let mut delivered = 1;
    mission.ack();
    while let Event::Received(_) = mission.event()? {
        mission.ack();
        delivered += 1;
    }
    assert!(delivered < 20, "{delivered} bundles went on without their sender");
    Ok(())
}

fn valid(id: &str, limit: &str, hours_from_now: i64) -> Value {
    let mut key = keys::jwk(id);
    key[limit] = (DtnTime::now().unix_millis() as i64 / 1000 + 3600 * hours_from_now).into();
    key
}

#[test]
fn only_keys_that_are_valid_now_are_used_and_their_time_left_is_a_metric() -> Result<()> {
    let keys = [
        valid("past-hmac", "not_after", -1),
        valid("future-hmac", "not_before", 1),
        valid("now-hmac", "not_after", 2),
    ];
    let rig = Setup::new(
        "
        default: reject
        rules:
          - name: rotate
            require: [{bib: [primary, payload], role: acceptor, key: [past-hmac, future-hmac, now-hmac]}]
            add: [{bib: payload, key: [past-hmac, future-hmac, now-hmac]}]",
    );
    let rig = rig.file("keys.json", keys::set_of(keys)).partner("on_reject: refuse").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    is_rejected(&sign(&plain(1), "past-hmac")?, &mut partner)?;
    is_rejected(&sign(&plain(2), "future-hmac")?, &mut partner)?;
    verify(&partner.deliver(&sign(&plain(3), "now-hmac")?, &mut mission)?, "now-hmac")?;
    let left = rig.gateway.metrics()?.sum("bpgate_key_seconds_left", &[("key", "now-hmac")]);
    assert!(left.is_some_and(|seconds| (6600.0..=7200.0).contains(&seconds)), "{left:?}");
    Ok(())
}

#[test]
fn an_expired_key_of_an_add_entry_is_no_verdict_on_the_bundle() -> Result<()> {
    let rules = "default: forward\nrules: [{name: seal, match: {destination: ipn:10.5}, add: [{bcb: payload, key: past-aes}]}]";
    let rig =
        Setup::new(rules).file("keys.json", keys::set_of([valid("past-aes", "not_after", -1)])).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let before = partner.send(&plain(1));
    partner.send(&to_service(5, 2).build());
    assert_eq!(number_of(&mission.take()?)?, 1);
    partner.expect_ack(before)?;
    partner.expect_end()?;
    mission.expect_end()?;
    rig.gateway.process.wait_for_log(&["past-aes"])?;
    rig.gateway.wait_for_metric(BUNDLES, &[("verdict", "reject")], 0)
}

#[test]
fn with_no_valid_verifying_key_bundles_are_rejected_and_counted_and_the_link_stays_up() -> Result<()> {
    let rules = "
        default: forward
        rules:
          - name: verify
            match: {destination: ipn:10.5}
            require: [{bib: payload, role: verifier, key: past-hmac, on_failed: allow}]";
    let keys = keys::set_of([valid("past-hmac", "not_after", -1)]);
    let rig = Setup::new(rules).file("keys.json", keys).partner("on_reject: refuse").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    is_rejected(&sign(&to_service(5, 1).build(), "past-hmac")?, &mut partner)?;
    assert_eq!(number_of(&partner.deliver(&plain(2), &mut mission)?)?, 2);
    rig.gateway.process.wait_for_log(&["past-hmac expired at"])?;
    rig.gateway.wait_for_metric("bpgate_no_valid_key_total", &[("rule", "verify")], 1)
}
