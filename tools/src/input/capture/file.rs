//! The frames of a capture file.

use std::io::Read;

use anyhow::Result;
use bpgate_bundle::DtnTime;
use pcap_parser::traits::{PcapNGPacketBlock, PcapReaderIterator};
use pcap_parser::{Block, LegacyPcapReader, PcapBlockOwned, PcapError, PcapNGReader};

use super::Stamp;

const BUFFER_LEN: usize = 64 << 10;
/// Far more than the largest frame that a capture tool writes.
const MAX_BUFFER_LEN: usize = 16 << 20;
const MAX_INTERFACES: usize = 65_536;

#[derive(Debug, Clone, Copy)]
pub enum Format {
    Pcap,
    Pcapng,
}

impl Format {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head.first_chunk()? {
            [0xa1, 0xb2, 0xc3, 0xd4] | [0xd4, 0xc3, 0xb2, 0xa1] => Some(Self::Pcap),
            [0xa1, 0xb2, 0x3c, 0x4d] | [0x4d, 0x3c, 0xb2, 0xa1] => Some(Self::Pcap),
            [0x0a, 0x0d, 0x0d, 0x0a] => Some(Self::Pcapng),
            _ => None,
        }
    }
}

pub struct Frame<'a> {
    pub link_type: i32,
    pub stamp: Stamp,
    pub data: &'a [u8],
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: i32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn time(self, ticks: u64) -> Option<DtnTime> {
        let millis = (i128::from(ticks) * 1000).checked_div(self.ticks_per_second.into())?;
        u64::try_from(millis + i128::from(self.offset_seconds) * 1000).ok().map(DtnTime::from_unix_millis)
    }
}

/// Visits every frame. Where the file is damaged, reading stops there and the result says so.
pub fn frames(
    format: Format,
    source: impl Read,
    mut visit: impl FnMut(Frame) -> Result<()>,
) -> Result<Option<String>> {
    let reader = match format {
        Format::Pcap => LegacyPcapReader::new(BUFFER_LEN, source).map(|it| Box::new(it) as Box<_>),
        Format::Pcapng => {
            PcapNGReader::new(BUFFER_LEN, source).map(|it| Box::new(it) as Box<dyn PcapReaderIterator>)
        }
    };
    let Ok(mut reader) = reader else { return Ok(Some("the capture's header is damaged".into())) };
    let (mut interfaces, mut packet, mut capacity) = (Vec::new(), 0, BUFFER_LEN);
    let trouble = loop {
        match reader.next() {
            Ok((len, block)) => {
                if let Some((interface, ticks, data)) = packet_of(&block, &mut interfaces) {
                    let Some(interface) = interfaces.get(interface) else { break "is damaged" };
                    packet += 1;
                    let stamp = Stamp { packet, time: ticks.and_then(|ticks| interface.time(ticks)) };
                    visit(Frame { link_type: interface.link_type, stamp, data })?;
                }
                reader.consume_noshift(len);
            }
            Err(PcapError::Eof) => return Ok(None),
            Err(PcapError::Incomplete(_)) => {
                if reader.refill().is_err() {
                    break "cannot be read";
                }
            }
            Err(PcapError::BufferTooSmall) if capacity < MAX_BUFFER_LEN => {
                capacity *= 4;
                reader.grow(capacity);
            }
            Err(PcapError::UnexpectedEof) => break "is cut short",
            Err(_) => break "is damaged",
        }
    };
    Ok(Some(format!("the capture {trouble} after packet {packet}; nothing further is read")))
}

/// A packet's interface, time in ticks, and bytes. Other blocks may describe `interfaces`.
fn packet_of<'a>(
    block: &'a PcapBlockOwned,
    interfaces: &mut Vec<Interface>,
) -> Option<(usize, Option<u64>, &'a [u8])> {
    match block {
        PcapBlockOwned::LegacyHeader(header) => interfaces.push(Interface {
            // The upper bits tell of a frame check sequence.
            link_type: header.network.0 & 0xffff,
            ticks_per_second: if header.is_nanosecond_precision() { 1_000_000_000 } else { 1_000_000 },
            offset_seconds: 0,
        }),
        PcapBlockOwned::Legacy(packet) => {
            let ticks = u64::from(packet.ts_sec) * interfaces.first()?.ticks_per_second;
            return Some((0, Some(ticks + u64::from(packet.ts_usec)), packet.data));
        }
        PcapBlockOwned::NG(Block::SectionHeader(_)) => interfaces.clear(),
        PcapBlockOwned::NG(Block::InterfaceDescription(about)) if interfaces.len() < MAX_INTERFACES => {
            let base: u64 = if about.if_tsresol & 0x80 == 0 { 10 } else { 2 };
            interfaces.push(Interface {
                link_type: about.linktype.0,
                ticks_per_second: base.checked_pow((about.if_tsresol & 0x7f).into()).unwrap_or(0),
                offset_seconds: about.ts_offset(),
            });
        }
        PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
            let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
            return Some((packet.if_id as usize, Some(ticks), packet.packet_data()));
        }
        PcapBlockOwned::NG(Block::SimplePacket(packet)) => return Some((0, None, packet.packet_data())),
        PcapBlockOwned::NG(_) => {}
    }
    None
}
