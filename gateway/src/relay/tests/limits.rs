//! Peers that are too large, too many or too slow.

use bpgate_tcpcl::codec::{END, START};
use bpgate_tcpcl::{Refusal, Termination};
use tokio::net::TcpStream;

use super::*;

const MIB: usize = 1 << 20;
const BRIEF: Duration = Duration::from_millis(400);

#[tokio::test]
async fn what_would_not_fit_the_next_hop_is_refused() {
    let link = TestLink::start().await;
    let next_hop = Profile::v4("ipn:3.0").with(|it| it.transfer_mru = 2000);
    let (mut a, mut b) = link.pair_of(Profile::v4("ipn:1.0"), next_hop).await;
    assert_eq!(a.shown.as_ref().unwrap().transfer_mru, 2000 - HEADROOM);
    for (id, sent) in (0..).zip([large_bundle(1950), bundle("grow")]) {
        a.send(id, &sent).await;
        a.expect_refusal(id, Refusal::NO_RESOURCES).await;
    }
    assert_eq!(link.filter.count("the next hop's transfer MRU"), 2);
    a.send(2, &bundle("fits")).await;
    b.take(&bundle("fits")).await;
}

#[tokio::test]
async fn the_mrus_that_are_offered_never_upset_hdtn() {
    let link = TestLink::start().await;
    for mru in [0, 64_000, u64::MAX] {
        let sender = Profile::v4("ipn:1.0").with(|it| it.transfer_mru = mru);
        let shown = link.pair_of(sender, Profile::v4("ipn:3.0")).await.1.shown.unwrap();
        assert_eq!(shown.transfer_mru / shown.segment_mru, 1);
    }
}

#[tokio::test]
async fn a_claimed_length_is_refused_at_once_or_costs_nothing() {
    let link = TestLink::start().await;
    let (mut a, _b) = link.pair().await;
    a.begin_segment(START | END, 0, usize::MAX).await;
    a.expect_refusal(0, Refusal::NO_RESOURCES).await;
    link.filter.saw("limit `max_bundle`").await;

    let (mut a, _b) = link.pair().await;
    a.begin_segment(START | END, 0, 200 * MIB).await;
    until(|| link.resources.memory_in_use() > 0).await;
    assert!(link.resources.memory_in_use() < 16 << 10);
}

#[tokio::test]
async fn transfers_that_together_exceed_the_memory_take_turns() {
    let link = TestLink::with(LinkLimits { memory: 4 * MIB as u64, ..LinkLimits::default() }, |_| {}).await;
    let mut pairs = tokio::task::JoinSet::new();
    for _ in 0..6 {
        let (mut a, mut b) = link.pair().await;
        pairs.spawn(async move {
            let sent = large_bundle(3 * MIB);
            a.begin_segment(START | END, 0, sent.len()).await;
            for piece in sent.chunks(MIB / 8) {
                a.write(piece).await;
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
            b.take(&sent).await;
            a.expect_ack(0, &sent).await;
        });
    }
    while let Some(ended) = pairs.join_next().await {
        ended.unwrap();
        assert!(link.resources.memory_in_use() <= 4 * MIB + 6 * crate::transport::read_buffer::CHUNK);
    }
}

#[tokio::test]
async fn a_next_hop_that_stops_reading_slows_the_sender_and_loses_nothing() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    let sent = large_bundle(10_000);
    let mut count = 0;
    loop {
        let mut sending = std::pin::pin!(a.send(count, &sent));
        count += 1;
        assert!(count < 20_000, "the sender was never slowed");
        if timeout(BRIEF, &mut sending).await.is_err() {
            assert!(link.resources.memory_in_use() < MIB / 2);
            let reading = async {
                for _ in 0..count {
                    b.take(&sent).await;
                }
            };
            tokio::join!(sending, reading);
            break;
        }
    }
    for id in 0..count {
        a.expect_ack(id, &sent).await;
    }
}

#[tokio::test]
async fn a_stalled_transfer_ends_its_pair() {
    let link = TestLink::with(LinkLimits { stall: BRIEF, ..LinkLimits::default() }, |_| {}).await;
    let (mut a, _b) = link.pair().await;
    a.begin_segment(START | END, 0, MIB).await;
    assert_eq!(a.expect_end().await, Termination::RESOURCE_EXHAUSTION);
    link.filter.saw("stopped in the middle of a transfer").await;

    let (mut a, _b) = link.pair().await;
    a.send(0, &bundle("never acknowledged")).await;
    a.expect_end().await;
    link.filter.saw("stopped acknowledging").await;

    let (mut a, _b) = link.pair().await;
    a.send(0, &large_bundle(24 * MIB)).await;
    a.expect_end().await;
    link.filter.saw("stopped reading").await;
    until(|| link.resources.memory_in_use() == 0).await;
}

#[tokio::test]
async fn a_silent_connection_is_closed() {
    let link = TestLink::with(LinkLimits { handshake: BRIEF, ..LinkLimits::default() }, |_| {}).await;
    let _silent = TcpStream::connect(link.address).await.unwrap();
    link.filter.saw("limit `handshake`").await;
}

#[tokio::test]
async fn a_session_over_a_limit_is_told_so_until_a_place_is_free() {
    let overall = LinkLimits { sessions: 1, ..LinkLimits::default() };
    let by_address = LinkLimits { sessions_per_address: 1, ..LinkLimits::default() };
    for (limits, name) in [(overall, "`sessions`"), (by_address, "`sessions_per_address`")] {
        let link = TestLink::with(limits, |_| {}).await;
        let first = link.pair().await;
        let second =
            ScriptedPeer::greet(TcpStream::connect(link.address).await.unwrap(), Profile::v4("ipn:1.0"))
                .await;
        assert_eq!(second.expect_end().await, Termination::BUSY);
        link.filter.saw(name).await;
        drop(first);
        until(|| link.filter.count("session down") == 2).await;
        link.pair().await;
    }
}
