//! Canonical blocks (RFC 9171 section 4.3.2).

use std::ops::Range;

use crate::cbor::{Reader, Writer};
use crate::range::recorded;
use crate::{CrcType, Malformed};

/// Block type codes.
pub mod block_type {
    /// The payload block.
    pub const PAYLOAD: u64 = 1;
    /// The node that forwarded the bundle.
    pub const PREVIOUS_NODE: u64 = 6;
    /// The bundle age block.
    pub const AGE: u64 = 7;
    /// The hop count block.
    pub const HOP_COUNT: u64 = 10;
    /// A block integrity block (RFC 9172).
    pub const BIB: u64 = 11;
    /// A block confidentiality block (RFC 9172).
    pub const BCB: u64 = 12;

    /// The name that rule files give one of these types.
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
    /// The block goes into every fragment.
    pub const REPLICATE: u64 = 0x01;
    /// A node that cannot process the block sends a status report.
    pub const REPORT_IF_UNPROCESSED: u64 = 0x02;
    /// A node that cannot process the block deletes the bundle.
    pub const DELETE_BUNDLE_IF_UNPROCESSED: u64 = 0x04;
    /// A node that cannot process the block removes it.
    pub const DISCARD_IF_UNPROCESSED: u64 = 0x10;
    /// Every flag that has a meaning. A canonical form has no others.
    pub const ASSIGNED: u64 =
        REPLICATE | REPORT_IF_UNPROCESSED | DELETE_BUNDLE_IF_UNPROCESSED | DISCARD_IF_UNPROCESSED;
}

/// The fields of a block that a security operation can have in scope.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BlockHeader {
    /// One of [`block_type`], or a code that we do not know.
    pub block_type: u64,
    /// Unique within the bundle.
    pub number: u64,
    /// A set of [`block_flags`], reserved bits included.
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
    /// Its type, number and flags.
    pub header: BlockHeader,
    /// The CRC that it is sent with.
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
    /// The whole block in the buffer, until an edit means that it must be encoded anew.
    pub untouched: Option<Range<usize>>,
}

impl Slot {
    #[inline]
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
            Data::InBuffer(range) => recorded(buffer, range.clone()),
            Data::Owned(data) => data,
            Data::Removed => return None,
        };
        Some(Block { header: self.header, crc: self.crc, data })
    }
}
