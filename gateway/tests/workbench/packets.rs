//! Assembles TCPCL streams, packets and capture files.

use std::net::SocketAddr;

use bpgate_tcpcl::codec::{ContactHeader, END, Message, START, SegmentHeader};
use bpgate_tcpcl::{Parameters, Version};
use etherparse::PacketBuilder;

use crate::sandbox::NEW_YEAR_UNIX;

pub const RAW: u32 = 101;
/// Sequence numbers wrap within the first packets.
const INITIAL_SEQUENCE: u32 = u32::MAX - 150;

/// What one end writes: its greeting, then each bundle in two segments.
pub fn stream(version: Version, node_id: &str, bundles: &[Vec<u8>]) -> Vec<u8> {
    let parameters =
        Parameters { node_id: node_id.into(), keepalive: 30, segment_mru: 1 << 20, transfer_mru: 1 << 20 };
    let mut out = Vec::new();
    match version {
        Version::V3 => ContactHeader::V3 { acks: true, refusal: false, parameters }.encode(&mut out),
        Version::V4 => {
            ContactHeader::V4 { can_tls: false }.encode(&mut out);
            Message::Init { parameters, extension_failure: false }.encode(version, &mut out);
        }
    }
    for (id, bundle) in (0..).zip(bundles) {
        let (first, second) = bundle.split_at(bundle.len() / 2);
        for (flags, data) in [(START, first), (END, second)] {
            let header =
                SegmentHeader { flags, id, total: None, extension_failure: false, length: data.len() as u64 };
            Message::Segment(header).encode(version, &mut out);
            out.extend(data);
            Message::Keepalive.encode(version, &mut out);
        }
    }
    out
}

/// One direction of a connection, which yields IP packets.
#[derive(Clone, Copy)]
pub struct Flow(SocketAddr, SocketAddr);

impl Flow {
    pub fn new(source: &str, destination: &str) -> Self {
        Self(source.parse().unwrap(), destination.parse().unwrap())
    }

    pub fn back(self) -> Self {
        Self(self.1, self.0)
    }

    pub fn handshake(self) -> Vec<Vec<u8>> {
        let syn_ack = self.back().tcp(0).syn().ack(INITIAL_SEQUENCE + 1);
        vec![written(self.tcp(0).syn(), &[]), written(syn_ack, &[])]
    }

    pub fn data(self, offset: usize, data: &[u8]) -> Vec<u8> {
        written(self.tcp(offset + 1), data)
    }

    pub fn fin(self, offset: usize) -> Vec<u8> {
        written(self.tcp(offset + 1).fin(), &[])
    }

    pub fn packets(self, stream: &[u8], size: usize) -> Vec<Vec<u8>> {
        stream.chunks(size).enumerate().map(|(index, data)| self.data(index * size, data)).collect()
    }

    fn tcp(self, offset: usize) -> Tcp {
        let ip = match (self.0, self.1) {
            (SocketAddr::V4(from), SocketAddr::V4(to)) => {
                PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), 64)
            }
            (SocketAddr::V6(from), SocketAddr::V6(to)) => {
                PacketBuilder::ipv6(from.ip().octets(), to.ip().octets(), 64)
            }
            _ => panic!("mixed address families"),
        };
        ip.tcp(self.0.port(), self.1.port(), INITIAL_SEQUENCE.wrapping_add(offset as u32), u16::MAX)
    }
}

type Tcp = etherparse::PacketBuilderStep<etherparse::TcpHeader>;

fn written(builder: Tcp, data: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    builder.write(&mut packet, data).unwrap();
    packet
}

/// A pcap file whose packets were all captured a minute into the new year.
pub fn pcap(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 4 << 16 | 2, 0, 0, 262_144, link_type].map(u32::to_le_bytes).concat();
    for frame in frames {
        file.extend(
            [NEW_YEAR_UNIX + 60, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat(),
        );
        file.extend(frame);
    }
    file
}
