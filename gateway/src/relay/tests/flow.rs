//! Bundles, acks and refusals across a pair.

use bpgate_tcpcl::codec::{END, Message, START};
use bpgate_tcpcl::{Refusal, Termination};
use tokio::io::AsyncWriteExt;

use super::*;

#[tokio::test]
async fn bundles_of_every_size_cross_intact_in_any_segments() {
    let link = TestLink::start().await;
    for segment_mru in [1000, 1 << 30] {
        let next_hop = Profile::v4("ipn:3.0").with(|it| it.segment_mru = segment_mru);
        let (mut a, mut b) = link.pair_of(Profile::v4("ipn:1.0"), next_hop).await;
        for (id, size) in (0..).zip([0, 16_300, 16_400, 25_000, 65_536, 3 << 20, 100, 1 << 20]) {
            let sent = large_bundle(size);
            tokio::join!(a.send(id, &sent), b.take(&sent));
            a.expect_ack(id, &sent).await;
        }
    }
    assert_eq!(link.filter.delivered.load(Ordering::Relaxed), 16);
    until(|| link.resources.memory_in_use() == 0).await;
}

#[tokio::test]
async fn the_last_ack_waits_for_the_next_hop_while_keepalives_flow() {
    let link = TestLink::start().await;
    let sender = Profile::v4("ipn:1.0").with(|it| it.keepalive = 2);
    let (mut a, mut b) = link.pair_of(sender, Profile::v4("ipn:3.0")).await;
    let sent = bundle("hello");
    a.segment(START, 7, &sent[..10]).await;
    a.expect_ack(7, &sent[..10]).await;
    a.segment(END, 7, &sent[10..]).await;
    let id = b.expect_bundle(&sent).await;
    assert_eq!(a.next().await, Some(Message::Keepalive));
    assert_eq!(link.filter.delivered.load(Ordering::Relaxed), 0);
    b.ack(id, &sent).await;
    let mut reply = a.next().await;
    while reply == Some(Message::Keepalive) {
        reply = a.next().await;
    }
    assert_eq!(reply, Some(Message::Ack { flags: END, id: 7, length: sent.len() as u64 }));
}

#[tokio::test]
async fn replies_keep_the_order_of_the_transfers() {
    let link = TestLink::with(LinkLimits::default(), |[a, _]| a.config.on_reject = OnReject::Refuse).await;
    let (mut a, mut b) = link.pair().await;
    for (id, word) in (0..).zip(["first", "reject", "third"]) {
        a.send(id, &bundle(word)).await;
    }
    let first = b.expect_bundle(&bundle("first")).await;
    let third = b.expect_bundle(&bundle("third")).await;
    b.say(Message::Refuse { reason: Refusal::RETRANSMIT, id: third }).await;
    b.ack(first, &bundle("first")).await;
    a.expect_ack(0, &bundle("first")).await;
    a.expect_refusal(1, Refusal::NOT_ACCEPTABLE).await;
    a.expect_refusal(2, Refusal::RETRANSMIT).await;
    assert_eq!(link.filter.delivered.load(Ordering::Relaxed), 1);
}

#[tokio::test]
async fn a_rejected_bundle_is_acknowledged_and_its_report_goes_back() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    a.send(0, &bundle("report")).await;
    a.expect_ack(0, &bundle("report")).await;
    a.take(&bundle("status")).await;
    a.send(1, &bundle("next")).await;
    b.take(&bundle("next")).await;
    a.expect_ack(1, &bundle("next")).await;
}

#[tokio::test]
async fn a_deferred_bundle_keeps_order_and_lets_acks_through() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    a.send(0, &bundle("later")).await;
    a.send(1, &bundle("second")).await;
    b.send(0, &bundle("back")).await;
    a.take(&bundle("back")).await;
    b.expect_ack(0, &bundle("back")).await;
    link.filter.gate.add_permits(1);
    for (id, word) in (0..).zip(["later", "second"]) {
        b.take(&bundle(word)).await;
        a.expect_ack(id, &bundle(word)).await;
    }
}

#[tokio::test]
async fn a_fault_or_a_panic_is_no_verdict_and_ends_only_its_pair() {
    let link = TestLink::start().await;
    let (mut other_a, mut other_b) = link.pair().await;
    for word in ["fault", "panic"] {
        let (mut a, mut b) = link.pair().await;
        for (id, word) in (0..).zip(["first", word, "third"]) {
            a.send(id, &bundle(word)).await;
        }
        b.take(&bundle("first")).await;
        a.expect_ack(0, &bundle("first")).await;
        tokio::join!(a.expect_end(), b.expect_end());
    }
    other_a.send(0, &bundle("alive")).await;
    other_b.take(&bundle("alive")).await;
}

#[tokio::test]
async fn a_failed_next_hop_costs_no_ack_that_was_earned() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    for (id, word) in (0..).zip(["first", "lost", "reject", "lost too"]) {
        a.send(id, &bundle(word)).await;
    }
    for word in ["first", "lost", "lost too"] {
        b.expect_bundle(&bundle(word)).await;
    }
    b.ack(0, &bundle("first")).await;
    b.write(b"\xff").await;
    a.expect_ack(0, &bundle("first")).await;
    assert!(matches!(a.next().await, Some(Message::Terminate { .. })));
    a.expect_refusal(1, Refusal::SESSION_TERMINATING).await;
    a.expect_ack(2, &bundle("reject")).await;
    assert_eq!(b.next().await, Some(Message::Reject { reason: 1, header: 0xff }));
}

#[tokio::test]
async fn a_sender_that_leaves_gets_its_acks_before_the_reply() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    a.send(0, &bundle("last")).await;
    a.say(Message::Terminate { reply: false, reason: Termination::BUSY }).await;
    a.tcp.shutdown().await.unwrap();
    b.take(&bundle("last")).await;
    a.expect_ack(0, &bundle("last")).await;
    assert_eq!(a.next().await, Some(Message::Terminate { reply: true, reason: Termination::BUSY }));
    assert_eq!(b.expect_end().await, Termination::UNKNOWN);
}

#[tokio::test]
async fn large_transfers_cross_between_peers_that_read_only_after_writing() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    let sent = large_bundle(24 << 20);
    tokio::join!(a.send(0, &sent), b.send(0, &sent));
    tokio::join!(a.expect_bundle(&sent), b.expect_bundle(&sent));
    tokio::join!(a.ack(0, &sent), b.ack(0, &sent));
    tokio::join!(a.expect_ack(0, &sent), b.expect_ack(0, &sent));
}

#[tokio::test]
async fn full_windows_in_both_directions_do_not_deadlock() {
    const COUNT: u64 = 10_000;
    async fn flood(mut node: ScriptedPeer) {
        let sent = bundle("x");
        for id in 0..COUNT {
            node.send(id, &sent).await;
        }
        // Every ack stands behind more transfers than the window holds.
        let (mut taken, mut acknowledged) = (0, 0);
        while taken < COUNT || acknowledged < COUNT {
            if matches!(node.peek().await, Some(Message::Segment(_))) {
                node.take(&sent).await;
                taken += 1;
            } else {
                node.expect_ack(acknowledged, &sent).await;
                acknowledged += 1;
            }
        }
    }
    let link = TestLink::start().await;
    let (a, b) = link.pair().await;
    tokio::join!(flood(a), flood(b));
}

#[tokio::test]
async fn version_3_is_bridged_with_the_same_ack_and_ended_in_place_of_a_refusal() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair_of(Profile::v3("ipn:1.0", true), Profile::v4("ipn:3.0")).await;
    assert_eq!(a.shown.as_ref().unwrap().node_id, "ipn:3.0");
    b.send(9, &bundle("back")).await;
    a.take(&bundle("back")).await;
    b.expect_ack(9, &bundle("back")).await;

    a.send(0, &bundle("first")).await;
    a.send(0, &bundle("second")).await;
    b.take(&bundle("first")).await;
    let id = b.expect_bundle(&bundle("second")).await;
    b.say(Message::Refuse { reason: Refusal::NO_RESOURCES, id }).await;
    a.expect_ack(0, &bundle("first")).await;
    a.expect_end().await;
}

#[tokio::test]
async fn a_next_hop_without_acks_has_a_bundle_once_it_is_written() {
    let link = TestLink::with(LinkLimits::default(), |[_, b]| b.config.version = Some(Version::V3)).await;
    let (mut a, mut b) = link.pair_of(Profile::v4("ipn:1.0"), Profile::v3("ipn:3.0", false)).await;
    for (id, sent) in (0..).zip([bundle("small"), large_bundle(1 << 20)]) {
        tokio::join!(a.send(id, &sent), b.expect_bundle(&sent));
        a.expect_ack(id, &sent).await;
    }
    link.filter.saw("written to the socket").await;
}

#[tokio::test]
async fn a_drain_finishes_what_has_begun_and_what_comes_meanwhile() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    let sent = bundle("in flight");
    a.segment(START, 0, &sent[..10]).await;
    a.expect_ack(0, &sent[..10]).await;
    let drain = tokio::spawn(link.running.drain(TIMEOUT));
    b.send(0, &bundle("late")).await;
    a.take(&bundle("late")).await;
    a.segment(END, 0, &sent[10..]).await;
    b.take(&sent).await;
    a.expect_ack(0, &sent).await;
    b.expect_ack(0, &bundle("late")).await;
    tokio::join!(a.expect_end(), b.expect_end());
    assert!(drain.await.unwrap());
    assert_eq!(link.filter.count("session down"), 2);
}

#[tokio::test]
async fn a_drain_gives_up_at_its_deadline() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    a.send(0, &bundle("never acknowledged")).await;
    b.expect_bundle(&bundle("never acknowledged")).await;
    assert!(!link.running.drain(Duration::from_millis(50)).await);
    a.expect_end().await;
}
