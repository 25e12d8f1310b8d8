//! Canonical blocks (RFC 9171 section 4.3.2).

use std::ops::Range;

use crate::cbor::{Reader, Writer};
use crate::{CrcType, Malformed};

/// Block type codes.
pub mod block_type {
    pub const PAYLOAD: u64 = 1;
    pub const PREVIOUS_NODE: u64 = 6;
    pub const AGE: u64 = 7;
    pub const HOP_COUNT: u64 = 10;
    pub const BIB: u64 = 11;
    pub const BCB: u64 = 12;

    pub fn name(block_type: u64) -> Option<&'static str> {
        Some(match block_type {
            PAYLOAD => "payload",
            PREVIOUS_NODE => "previous_node",
            AGE => "age",
            HOP_COUNT => "hop_count",
            BIB => "bib",
            BCB => "bcb",
            _ => return None,
        })
    }
}

/// Block processing control flags (RFC 9171 section 4.2.4).
pub mod block_flags {
    pub const REPLICATE: u64 = 0x01;
    pub const REPORT_IF_UNPROCESSED: u64 = 0x02;
    pub const DELETE_BUNDLE_IF_UNPROCESSED: u64 = 0x04;
    pub const DISCARD_IF_UNPROCESSED: u64 = 0x10;
    pub const ASSIGNED: u64 =
        REPLICATE | REPORT_IF_UNPROCESSED | DELETE_BUNDLE_IF_UNPROCESSED | DISCARD_IF_UNPROCESSED;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BlockHeader {
    pub block_type: u64,
    pub number: u64,
    pub flags: u64,
}

impl BlockHeader {
    /// Writes everything of a block that comes before its data's bytes.
    pub(crate) fn encode(self, crc: CrcType, data_len: usize, out: &mut Vec<u8>) {
        out.put_array(5 + crc.item_count());
        [self.block_type, self.number, self.flags, crc as u64]
            .into_iter()
            .for_each(|value| out.put_uint(value));
        out.put_bytes_head(data_len);
    }
}

/// A view of one block of a bundle.
#[derive(Debug, Clone, Copy)]
pub struct Block<'a> {
    pub header: BlockHeader,
    pub crc: CrcType,
    /// The block-type-specific data, without its CBOR head.
    pub data: &'a [u8],
}

#[derive(Debug, Clone)]
pub(crate) enum Data {
    InBuffer(Range<usize>),
    Owned(Vec<u8>),
    Removed,
}

/// Where a block lies in the received buffer, or what has replaced it.
#[derive(Debug, Clone)]
pub(crate) struct Slot {
    pub header: BlockHeader,
    pub crc: CrcType,
    pub data: Data,
    /// The whole block, for as long as it can be sent from where it lies.
    pub untouched: Option<Range<usize>>,
}

impl Slot {
    #[inline(always)]
    pub fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let start = reader.position();
        let mut fields = reader.array("a block")?;
        let header = BlockHeader {
            block_type: reader.item(&mut fields)?.uint("a block's type")?,
            number: reader.item(&mut fields)?.uint("a block's number")?,
            flags: reader.item(&mut fields)?.uint("a block's flags")?,
        };
        let crc = CrcType::from_code(reader.item(&mut fields)?.uint("a block's CRC type")?, header.number)?;
        let field = if header.block_type == block_type::PAYLOAD { "the payload" } else { "a block's data" };
        let data_len = reader.item(&mut fields)?.bytes(field)?.len();
        let data = Data::InBuffer(reader.position() - data_len..reader.position());
        crc.close_block(reader, fields, start, header.number)?;
        Ok(Self { header, crc, data, untouched: Some(start..reader.position()) })
    }

    #[inline]
    pub fn view<'a>(&'a self, buffer: &'a [u8]) -> Option<Block<'a>> {
        let data = match &self.data {
            Data::InBuffer(range) => buffer.get(range.clone())?,
            Data::Owned(data) => data,
            Data::Removed => return None,
        };
        Some(Block { header: self.header, crc: self.crc, data })
    }
}
