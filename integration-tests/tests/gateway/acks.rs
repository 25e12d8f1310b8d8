//! The gateway never takes custody: what a sender is told, and when.

use anyhow::Result;
use bpgate_integration_tests::Setup;
use bpgate_integration_tests::peer::{Event, refusal};

use crate::support::*;

#[test]
fn the_final_ack_waits_for_the_next_hops_and_earlier_ones_do_not() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.segment_size = 1000;
    let bundle = sized(1, 2500);
    let id = partner.send(&bundle);
    for length in [1000, 2000] {
        assert_eq!(partner.any_event()?, Event::Progress { id, length });
    }
    assert_eq!(mission.receive()?, bundle);
    partner.expect_silence()?;
    mission.ack();
    partner.expect_ack(id)
}

#[test]
fn no_byte_leaves_before_the_last_segment_has_come() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let (bundle, id) = (sized(1, 3 * MIB).into(), partner.new_transfer());
    partner.send_part(id, &bundle, 0..MIB);
    assert_eq!(partner.any_event()?, Event::Progress { id, length: MIB as u64 });
    partner.cut();
    mission.expect_end()?;
    assert!(!mission.is_within_transfer());
    Ok(())
}

#[test]
fn replies_keep_the_order_of_pipelined_transfers() -> Result<()> {
    let rig = Setup::new(ONE_CLOSED_SERVICE).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.segment_size = 1000;
    let bundles = [plain(0), forbidden(1), sized(2, 5000), forbidden(3), plain(4)];
    let ids = bundles.each_ref().map(|bundle| partner.send(bundle));
    for permitted in bundles.iter().step_by(2) {
        assert_eq!(&mission.receive()?, permitted);
    }
    for settled_by_one_ack in ids.chunks(2) {
        partner.expect_silence()?;
        mission.ack();
        settled_by_one_ack.iter().try_for_each(|&id| partner.expect_ack(id))?;
    }
    Ok(())
}

#[test]
fn the_next_hops_refusal_is_passed_back_with_its_reason() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let mut pair = rig.connect()?;
    let (partner, mission) = &mut pair;
    for reason in 0..=refusal::NOT_ACCEPTABLE {
        let id = partner.send(&plain(1));
        mission.receive()?;
        mission.refuse(reason);
        partner.expect(Event::Refused { id, reason })?;
    }
    serves(&mut pair)
}

#[test]
fn each_side_has_its_own_on_reject() -> Result<()> {
    let rig =
        Setup::new(ONE_CLOSED_SERVICE).partner("on_reject: refuse").mission("on_reject: discard").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let id = partner.send(&forbidden(1));
    partner.expect(Event::Refused { id, reason: refusal::NOT_ACCEPTABLE })?;
    mission.send_and_await_ack(&forbidden(2))?;
    crosses(&plain(3), &mut partner, &mut mission)?;
    crosses(&plain(4), &mut mission, &mut partner)
}

#[test]
fn what_a_lost_next_hop_did_not_acknowledge_stays_unacknowledged() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let [first, _second] = [1, 2].map(|number| partner.send(&plain(number)));
    mission.take()?;
    mission.receive()?;
    partner.expect_ack(first)?;
    mission.cut();
    partner.expect_end().map(drop)
}

#[test]
fn an_ack_that_follows_the_next_hops_sess_term_still_counts() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let id = partner.send(&plain(1));
    mission.receive()?;
    mission.terminate();
    partner.expect_silence()?;
    mission.ack();
    partner.expect_ack(id)?;
    assert!(partner.expect_end()?.is_some());
    Ok(())
}

#[test]
fn large_transfers_in_both_directions_at_once_do_not_deadlock() -> Result<()> {
    const EACH_WAY: usize = 6;
    let rig = Setup::new(FORWARD_ALL).config("limits: {memory: 32MiB}").start()?;
    let bundle = sized(1, 8 * MIB).into();
    let exchange = |mut peer: bpgate_integration_tests::peer::Peer| -> Result<_> {
        (0..EACH_WAY).for_each(|_| _ = peer.send_shared(&bundle));
        let (mut received, mut acked) = (0, 0);
        while (received, acked) != (EACH_WAY, EACH_WAY) {
            match peer.event()? {
                Event::Received(transfer) if *transfer.bytes == *bundle => {
                    peer.ack();
                    received += 1;
                }
                Event::Acked(_) => acked += 1,
                other => panic!("{other:?}"),
            }
        }
        Ok(peer)
    };
    let (partner, mission) = rig.connect()?;
    std::thread::scope(|scope| {
        let other = scope.spawn(|| exchange(mission));
        serves(&mut (exchange(partner)?, other.join().unwrap()?))
    })
}
