//! What Linux knows of a TCP connection, asked over netlink (`sock_diag(7)`), which needs no `unsafe` as an ioctl would.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Protocol, Socket, Type};

const AF_NETLINK: i32 = 16;
const NETLINK_SOCK_DIAG: i32 = 4;
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const NLM_F_REQUEST: u16 = 1;
const REQUEST_LENGTH: u32 = 72;
const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const IPPROTO_TCP: u8 = 6;
const INET_DIAG_INFO: u16 = 2;
const TCP_LISTEN: u8 = 10;
// Offsets in the reply: `nlmsghdr`, then `inet_diag_msg`, then attributes.
const MESSAGE_TYPE: usize = 4;
const STATE: usize = 17;
const WRITE_QUEUE: usize = 76;
const ATTRIBUTES: usize = 88;
const ATTRIBUTE_HEADER: usize = 4;
/// The offset of `tcpi_min_rtt` in `tcp_info`.
const MIN_RTT: usize = 148;

pub struct TcpStatus {
    /// Bytes that were written, and that the other host has not acknowledged.
    pub in_transit: u64,
    pub shortest_round_trip: Option<Duration>,
}

/// `None` where the system does not tell, or the connection has gone. The kernel answers within the call.
pub(super) fn query(local: SocketAddr, remote: SocketAddr) -> Option<TcpStatus> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    let mut netlink =
        Socket::new(Domain::from(AF_NETLINK), Type::DGRAM, Some(Protocol::from(NETLINK_SOCK_DIAG))).ok()?;
    netlink.set_nonblocking(true).ok()?;
    netlink.send(&request(local, remote)).ok()?;
    let mut reply = [0; 1024];
    let length = netlink.read(&mut reply).ok()?;
    let reply = reply.get(..length)?;
    if u16::from_ne_bytes(field(reply, MESSAGE_TYPE)?) != SOCK_DIAG_BY_FAMILY
        || reply.get(STATE) == Some(&TCP_LISTEN)
    {
        return None;
    }
    let micros = attribute(reply.get(ATTRIBUTES..)?, INET_DIAG_INFO).and_then(|info| field(info, MIN_RTT));
    Some(TcpStatus {
        in_transit: u32::from_ne_bytes(field(reply, WRITE_QUEUE)?).into(),
        shortest_round_trip: micros.map(|micros| Duration::from_micros(u32::from_ne_bytes(micros).into())),
    })
}

/// An `inet_diag_req_v2` for exactly one socket.
fn request(local: SocketAddr, remote: SocketAddr) -> Vec<u8> {
    let (family, interface) = match remote {
        SocketAddr::V4(_) => (AF_INET, 0),
        SocketAddr::V6(remote) => (AF_INET6, remote.scope_id()),
    };
    let padded = |address: SocketAddr| match address.ip() {
        IpAddr::V4(v4) => (u128::from(v4.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(v6) => v6.octets(),
    };
    let (sequence_and_port, every_state, no_cookie) = ([0; 8], [0xff; 4], [0xff; 8]);
    [
        &REQUEST_LENGTH.to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &sequence_and_port,
        &[family, IPPROTO_TCP, 1 << (INET_DIAG_INFO - 1), 0],
        &every_state,
        &local.port().to_be_bytes(),
        &remote.port().to_be_bytes(),
        &padded(local),
        &padded(remote),
        &interface.to_ne_bytes(),
        &no_cookie,
    ]
    .concat()
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

fn attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let length = usize::from(u16::from_ne_bytes(field(attributes, 0)?));
        let value = attributes.get(ATTRIBUTE_HEADER..length)?;
        if u16::from_ne_bytes(field(attributes, 2)?) == wanted {
            return Some(value);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn what_a_peer_has_no_room_for_is_in_transit_until_it_reads() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut near = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut far, local) = listener.accept().unwrap();
        let status = || query(local, listener.local_addr().unwrap()).unwrap();
        assert_eq!(status().in_transit, 0);
        assert!(status().shortest_round_trip.unwrap() < Duration::from_secs(60));
        near.set_nonblocking(true).unwrap();
        let written: usize = std::iter::from_fn(|| near.write(&[0; 4096]).ok()).sum();
        assert!((1..written as u64).contains(&status().in_transit));
        far.read_exact(&mut vec![0; written]).unwrap();
        far.write_all(b"the ack travels with this").unwrap();
        near.set_nonblocking(false).unwrap();
        near.read_exact(&mut [0]).unwrap();
        assert_eq!(status().in_transit, 0);
    }
}
