//! The TCP segment in a frame.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, TransportSlice};

/// Link types, as tcpdump.org numbers them.
mod link {
    pub const BSD_LOOPBACK: i32 = 0;
    pub const ETHERNET: i32 = 1;
    pub const RAW: i32 = 101;
    pub const OPENBSD_LOOPBACK: i32 = 108;
    pub const LINUX_COOKED: i32 = 113;
    pub const RAW_IPV4: i32 = 228;
    pub const RAW_IPV6: i32 = 229;
    pub const LINUX_COOKED_2: i32 = 276;
}

pub struct Segment<'a> {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub sequence: u32,
    pub acknowledged: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub data: &'a [u8],
    pub cut_short: bool,
}

/// Why a frame that may hold TCP is not read, or not all of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unread {
    LinkType(i32),
    IpFragment,
    CutShort,
    Damaged,
}

impl fmt::Display for Unread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LinkType(code) => write!(f, "link type {code} is not supported"),
            Self::IpFragment => f.write_str("IP fragments are not put together"),
            Self::CutShort => f.write_str("captured only in part; capture again with `-s 0`"),
            Self::Damaged => f.write_str("the headers are damaged or cut short"),
        }
    }
}

/// `None` for a frame of another protocol. Checksums are not looked at: offloading leaves them wrong.
pub fn segment(link_type: i32, frame: &[u8]) -> Result<Option<Segment<'_>>, Unread> {
    let ip = |header_len: usize| LaxSlicedPacket::from_ip(frame.get(header_len..)?).ok();
    let cooked = |protocol_at: usize, header_len: usize| {
        let protocol = u16::from_be_bytes(*frame.get(protocol_at..)?.first_chunk()?);
        Some(LaxSlicedPacket::from_ether_type(EtherType(protocol), frame.get(header_len..)?))
    };
    let packet = match link_type {
        link::ETHERNET => LaxSlicedPacket::from_ethernet(frame).ok(),
        link::BSD_LOOPBACK | link::OPENBSD_LOOPBACK => ip(4),
        link::RAW | link::RAW_IPV4 | link::RAW_IPV6 => ip(0),
        link::LINUX_COOKED => cooked(14, 16),
        link::LINUX_COOKED_2 => cooked(0, 20),
        other => return Err(Unread::LinkType(other)),
    };
    let packet = packet.ok_or(Unread::Damaged)?;
    let (source, destination, payload): (IpAddr, IpAddr, _) = match &packet.net {
        Some(LaxNetSlice::Ipv4(ip)) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload())
        }
        Some(LaxNetSlice::Ipv6(ip)) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload())
        }
        _ if packet.stop_err.is_some() => return Err(Unread::Damaged),
        _ => return Ok(None),
    };
    match &packet.transport {
        Some(TransportSlice::Tcp(tcp)) => Ok(Some(Segment {
            source: (source, tcp.source_port()).into(),
            destination: (destination, tcp.destination_port()).into(),
            sequence: tcp.sequence_number(),
            acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
            syn: tcp.syn(),
            fin: tcp.fin(),
            data: if tcp.rst() { &[] } else { tcp.payload() },
            cut_short: payload.incomplete,
        })),
        _ if payload.ip_number != IpNumber::TCP => Ok(None),
        _ if payload.fragmented => Err(Unread::IpFragment),
        _ => Err(Unread::Damaged),
    }
}
