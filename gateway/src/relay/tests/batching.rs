//! A long run of small transfers does not keep its neighbours waiting until its end.
//!
//! The peers act from inside the filter, so the runtime cannot hear of them before the gateway looks.

use std::io::{Read, Write};
use std::os::fd::AsFd;

use bpgate_tcpcl::codec::{END, Message, START, SegmentHeader};
use socket2::SockRef;

use super::*;

const RUN: u64 = 64;
/// The first transfer after a batch, and the first after the look that follows it.
const AFTER_BATCH: u64 = 32;
const AFTER_LOOK: u64 = 40;

fn numbered(number: u64) -> Vec<u8> {
    bundle(number.to_be_bytes())
}

fn transfer(id: u64, bundle: &[u8]) -> Vec<u8> {
    let length = bundle.len() as u64;
    let header = SegmentHeader { flags: START | END, id, total: None, extension_failure: false, length };
    [&encoded(Message::Segment(header)), bundle].concat()
}

fn encoded(message: Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(Version::V4, &mut bytes);
    bytes
}

fn first_ack() -> Vec<u8> {
    encoded(Message::Ack { flags: START | END, id: 0, length: numbered(0).len() as u64 })
}

fn duplicate(node: &ScriptedPeer) -> std::net::TcpStream {
    node.tcp.as_fd().try_clone_to_owned().unwrap().into()
}

/// Waits without letting the runtime turn.
fn await_bytes(mut has_come: impl FnMut() -> bool) {
    let began = std::time::Instant::now();
    while !has_come() {
        assert!(began.elapsed() < TIMEOUT, "the gateway held them back");
        std::thread::yield_now();
    }
}

fn next_is(socket: &std::net::TcpStream, expected: &[u8]) -> bool {
    let mut next = vec![0; expected.len()];
    socket.peek(&mut next).is_ok_and(|length| length == next.len() && next == expected)
}

/// Sends a run in one write, and has `act` called before each of its transfers is evaluated.
async fn run(link: &TestLink, sender: &mut ScriptedPeer, mut act: impl FnMut(u64) + Send + 'static) {
    let mut number = 0;
    *link.filter.before.lock().unwrap() = Some(Box::new(move |bytes| {
        if bytes == numbered(number) {
            act(number);
            number += 1;
        }
    }));
    sender.write(&Vec::from_iter((0..RUN).flat_map(|id| transfer(id, &numbered(id))))).await;
}

#[tokio::test]
async fn a_batch_leaves_and_its_ack_comes_back_before_the_run_is_over() {
    let link = TestLink::start().await;
    let (mut a, mut b) = link.pair().await;
    let (sender, mut next_hop) = (duplicate(&a), duplicate(&b));
    let (done, checked) = tokio::sync::oneshot::channel();
    let (mut done, reverse) = (Some(done), large_bundle(5000));
    // More than one look takes, and no ack, follows the ack.
    let answer = [first_ack(), transfer(0, &reverse)].concat();
    run(&link, &mut a, move |number| match number {
        AFTER_BATCH => {
            await_bytes(|| next_is(&next_hop, &transfer(0, &numbered(0))));
            next_hop.write_all(&answer).unwrap();
        }
        AFTER_LOOK => {
            await_bytes(|| next_is(&sender, &first_ack()));
            done.take().unwrap().send(()).unwrap();
        }
        _ => {}
    })
    .await;
    timeout(2 * TIMEOUT, checked).await.unwrap().unwrap();

    a.expect_ack(0, &numbered(0)).await;
    a.expect_bundle(&reverse).await;
    b.expect_bundle(&numbered(0)).await;
    for id in 1..RUN {
        b.take(&numbered(id)).await;
        a.expect_ack(id, &numbered(id)).await;
    }
}

#[tokio::test]
async fn a_next_hop_that_resets_during_a_run_gets_nothing_acknowledged() {
    let link = TestLink::start().await;
    let (mut a, b) = link.pair().await;
    let mut next_hop = Some(b.tcp.into_std().unwrap());
    run(&link, &mut a, move |number| {
        if let Some(mut socket) = next_hop.take_if(|_| number == AFTER_BATCH) {
            await_bytes(|| socket.read(&mut [0]).is_ok());
            SockRef::from(&socket).set_linger(Some(Duration::ZERO)).unwrap();
        }
    })
    .await;
    while let Some(message) = a.next().await {
        assert!(matches!(message, Message::Refuse { .. } | Message::Terminate { .. }), "{message:?}");
    }
    link.filter.saw("reset by peer").await;
    assert_eq!(link.filter.delivered.load(Ordering::Relaxed), 0);
}
