//! dtn7 holds back the rest of a segment until TCP has acknowledged its beginning.

use bpgate_tcpcl::codec::{END, START};
use socket2::SockRef;
use tokio::sync::watch;

use super::super::drain::{DrainSignal, Phase};
use super::super::pair::Pair;
use super::super::side::Side;
use super::*;

/// Linux leaves delayed acks by itself after 40 ms, so a slow machine can miss a fault here, but not invent one.
#[tokio::test]
async fn tcp_acknowledges_at_once_while_a_segment_is_incomplete() {
    let (filter, limits) = (TestFilter::new(), LinkLimits::default());
    let resources = Resources::new(limits, Network::Tcp);
    let session = async || {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let side = filter.side("a", connect_to(&listener));
        let side = Arc::new(Side::new("test", side, &resources));
        let answer =
            async { ScriptedPeer::greet(listener.accept().await.unwrap().0, Profile::v4("ipn:1.0")).await };
        let (ours, node) = tokio::join!(dial::next_hop(&side, None), answer);
        ((side, ours.unwrap()), node)
    };
    let ((first, sender), (second, _next_hop)) = (session().await, session().await);
    let (_, (connection, _)) = &first;
    let socket = SockRef::from(connection.stream.socket().unwrap().tcp().unwrap()).try_clone().unwrap();
    let (_phase, signal) = watch::channel(Phase::Serving);
    tokio::spawn(Pair::new([first, second]).run(DrainSignal(signal)));
    let mut sender = sender.established().await;

    socket.set_tcp_quickack(false).unwrap();
    sender.begin_segment(START | END, 0, 100_000).await;
    until(|| resources.memory_in_use() > 0).await;
    assert!(socket.tcp_quickack().unwrap());
}
