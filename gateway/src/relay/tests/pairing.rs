//! Who gets a session, with whom, and under what name.

use bpgate_tcpcl::Termination;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpSocket, TcpStream};

use super::*;

/// Holds a port on which nothing listens.
fn dead_end() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

#[tokio::test]
async fn each_peer_is_shown_the_other_as_spelled() {
    let link = TestLink::start().await;
    let (a, b) = link.pair_of(Profile::v4("ipn:0.1.0"), Profile::v4("dtn://ops/")).await;
    assert_eq!(a.shown.unwrap().node_id, "dtn://ops/");
    assert_eq!(b.shown.unwrap().node_id, "ipn:0.1.0");
}

#[tokio::test]
async fn with_the_next_hop_down_there_is_no_session() {
    let (_held, address) = dead_end();
    let link =
        TestLink::with(LinkLimits::default(), |[_, b]| b.config.endpoint = Endpoint::Connect(vec![address]))
            .await;
    let sender =
        ScriptedPeer::greet(TcpStream::connect(link.address).await.unwrap(), Profile::v4("ipn:1.0")).await;
    assert_eq!(sender.expect_end().await, Termination::BUSY);
    assert_eq!(link.filter.count("session up"), 0);
}

#[tokio::test]
async fn next_hops_are_tried_in_order() {
    let (_held, address) = dead_end();
    let link = TestLink::with(LinkLimits::default(), |[_, b]| {
        let Endpoint::Connect(targets) = &mut b.config.endpoint else { panic!() };
        *targets = vec![address.clone(), targets[0].replace("127.0.0.1", "localhost")];
    })
    .await;
    link.pair().await;
    link.filter.saw(&format!("no session with {address}")).await;
}

#[tokio::test]
async fn both_sides_are_dialled_and_dialled_again() {
    let first = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let link = TestLink::with(LinkLimits::default(), |[a, b]| {
        a.config.endpoint = connect_to(&first);
        b.config.announce = Some(Eid::ipn(2, 0));
    })
    .await;
    for _ in 0..2 {
        let (mut a, mut b) = tokio::join!(
            ScriptedPeer::accept(&first, Profile::v4("ipn:1.0")),
            ScriptedPeer::accept(&link.next_hop, Profile::v4("ipn:3.0"))
        );
        a.send(0, &bundle("hello")).await;
        b.take(&bundle("hello")).await;
        assert_eq!([a.shown.unwrap().node_id, b.shown.unwrap().node_id], ["ipn:3.0", "ipn:2.0"]);
    }
}

#[tokio::test]
async fn allow_applies_to_the_address_in_the_proxy_header() {
    let link = TestLink::with(LinkLimits::default(), |[a, _]| {
        listener_of(a).proxy_protocol = true;
        listener_of(a).allow = Some(vec!["127.0.9.0/24".parse().unwrap()]);
    })
    .await;
    let greet = async |header: &[u8]| {
        let mut tcp = TcpStream::connect(link.address).await.unwrap();
        tcp.write_all(header).await.unwrap();
        ScriptedPeer::greet(tcp, Profile::v4("ipn:1.0")).await
    };
    let v1 = b"PROXY TCP4 127.0.9.1 127.0.0.1 1000 4556\r\n";
    let v2 = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\x7f\0\x09\x02\x7f\0\0\x01\x03\xe8\x11\xcc";
    for (header, client) in [(&v1[..], "127.0.9.1:1000"), (&v2[..], "127.0.9.2:1000")] {
        let _pair = tokio::join!(greet(header), ScriptedPeer::accept(&link.next_hop, Profile::v4("ipn:3.0")));
        link.filter.saw(&format!("session up with ipn:1.0 at {client}")).await;
    }
    // A health check is no failure, though it comes from an address that `allow` lacks.
    for check in [&b"PROXY UNKNOWN\r\n"[..], b"PROXY TCP4 127.0.0.1 127.0.0.1 1000 4556\r\n", b""] {
        let mut tcp = TcpStream::connect(link.address).await.unwrap();
        tcp.write_all(check).await.unwrap();
        tcp.shutdown().await.unwrap();
        assert_eq!(tokio::io::AsyncReadExt::read(&mut tcp, &mut [0]).await.unwrap(), 0);
    }
    assert_eq!(link.filter.count("no session") + link.filter.count("limit"), 0);
    let outsider = b"PROXY TCP4 127.0.8.1 127.0.0.1 1000 4556\r\n";
    for (header, cause) in [(&outsider[..], "limit `allow`"), (b"", "no valid PROXY header")] {
        assert_eq!(greet(header).await.next().await, None);
        link.filter.saw(cause).await;
    }
}
