//! Checking a received buffer and indexing its blocks.

use bytes::BytesMut;

use crate::block::Slot;
use crate::bundle::{Layout, PrimaryBytes, Slots};
use crate::cbor::{BREAK, CborError, INDEFINITE_ARRAY, Reader};
use crate::{
    BlockHeader, Bundle, CrcType, Eid, Fragment, Lapse, Lapses, Malformed, NumberMap, PAYLOAD_NUMBER,
    PRIMARY_NUMBER, ParseFailure, Primary, Timestamp, block_flags, block_type, bundle_flags,
};

const BPV6_VERSION: u8 = 6;
/// The index holds positions as `u32`.
const BLOCK_CEILING: usize = 1 << 30;

/// Bounds on the work that one bundle can cause.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// Blocks, the primary block included.
    pub max_blocks: usize,
    /// CBOR nesting in a value whose form is open: a security parameter or result, an unknown EID.
    pub max_depth: usize,
}

impl Limits {
    /// Decoding recurses, so no setting allows more nesting than this.
    pub const DEPTH_CEILING: usize = 128;
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_blocks: 256, max_depth: 16 }
    }
}

impl Bundle {
    /// Checks the structure and the CRCs. Block data is not read, since it may be ciphertext; see
    /// [`Block::check_content`](crate::Block::check_content).
    ///
    /// # Errors
    ///
    /// The bytes are [`Malformed`] or past the default [`Limits`]. The error hands the buffer back.
    pub fn parse(buffer: BytesMut) -> Result<Self, Box<ParseFailure>> {
        Self::parse_within(buffer, Limits::default())
    }

    /// As [`parse`](Self::parse), with other limits.
    ///
    /// # Errors
    ///
    /// The bytes are [`Malformed`] or past `limits`. The error hands the buffer back.
    #[inline]
    pub fn parse_within(buffer: BytesMut, limits: Limits) -> Result<Self, Box<ParseFailure>> {
        let mut layout = Layout::blank(limits);
        match layout.read(&buffer) {
            Ok(()) => Ok(Self { buffer, layout }),
            Err(cause) => {
                let primary = (!layout.primary_bytes.received.is_empty()).then_some(layout.primary);
                Err(Box::new(ParseFailure { cause, buffer, primary }))
            }
        }
    }
}

impl Layout {
    /// Allocated first and filled in place, which saves copying it.
    #[inline]
    fn blank(limits: Limits) -> Box<Self> {
        let place = Box::new_uninit();
        let primary = Primary {
            flags: 0,
            crc: CrcType::None,
            destination: Eid::Null,
            source: Eid::Null,
            report_to: Eid::Null,
            created: Timestamp::default(),
            lifetime: 0,
            fragment: None,
        };
        let blank = Self {
            primary,
            primary_bytes: PrimaryBytes::default(),
            slots: Slots::new(),
            index: NumberMap::default(),
            lapses: Lapses::default(),
            limits,
            next_number: PAYLOAD_NUMBER + 1,
            preserve_buffer: false,
        };
        Box::write(place, blank)
    }

    fn read(&mut self, buffer: &[u8]) -> Result<(), Malformed> {
        let mut reader = Reader::with_depth(buffer, self.limits.max_depth);
        self.read_primary(&mut reader)?;
        read_blocks(&mut reader, self.limits, &mut self.slots, &mut self.index)?;
        if let extra @ 1.. = buffer.len() - reader.position() {
            return Err(Malformed::TrailingBytes(extra));
        }
        let Self { primary, slots, lapses, .. } = self;
        if let Some(Fragment { offset, total }) = primary.fragment {
            let payload = slots.last().and_then(|slot| slot.view(buffer));
            let len = payload.map_or(0, |payload| payload.data.len() as u64);
            if len > total.saturating_sub(offset) {
                return Err(Malformed::FragmentOverrun { offset, len, total });
            }
        }
        lapses.note_if(reader.saw_long_form, Lapse::LongForm);
        lapses.note_if(reader.saw_bad_dtn_syntax, Lapse::DtnEidSyntax);
        lapses.note_if(has_forbidden_flags(primary, slots), Lapse::ForbiddenFlags);
        lapses.note_if(
            primary.created.time.0 == 0 && slots.iter().all(|slot| slot.header.block_type != block_type::AGE),
            Lapse::NoAgeBlock,
        );
        Ok(())
    }

    #[inline]
    fn read_primary(&mut self, reader: &mut Reader<'_>) -> Result<(), Malformed> {
        if !reader.take(INDEFINITE_ARRAY) {
            return Err(match reader.peek() {
                None => Malformed::Empty,
                Some(BPV6_VERSION) => Malformed::Bpv6,
                Some(other) => Malformed::NotABundle(other),
            });
        }
        let start = reader.position();
        self.primary.read_from(reader)?;
        if reader.saw_long_form || reader.saw_indefinite {
            self.primary_bytes.canonical = Some(self.primary.reencode(reader.since(start))?);
        }
        self.primary_bytes.received = start..reader.position();
        Ok(())
    }
}

#[inline]
fn read_blocks(
    reader: &mut Reader<'_>,
    limits: Limits,
    slots: &mut Slots,
    index: &mut NumberMap<u32>,
) -> Result<(), Malformed> {
    let (max_blocks, mut single_types_seen) = (limits.max_blocks.min(BLOCK_CEILING), 0u16);
    while !reader.take(BREAK) {
        if reader.peek().is_none() {
            return Err(CborError::Truncated { field: "the bundle" }.into());
        }
        if index.contains(PAYLOAD_NUMBER) {
            return Err(Malformed::PayloadNotLast);
        }
        if slots.len() + 1 >= max_blocks {
            return Err(Malformed::TooManyBlocks(max_blocks));
        }
        let slot = Slot::decode(reader)?;
        let BlockHeader { block_type, number, .. } = slot.header;
        if number == PRIMARY_NUMBER {
            return Err(Malformed::NumberZero(block_type));
        }
        if (block_type == block_type::PAYLOAD) != (number == PAYLOAD_NUMBER) {
            return Err(Malformed::PayloadNumber { block_type, number });
        }
        if index.insert(number, slots.len() as u32).is_some() {
            return Err(Malformed::RepeatedNumber(number));
        }
        if matches!(block_type, block_type::PREVIOUS_NODE | block_type::AGE | block_type::HOP_COUNT) {
            if single_types_seen & 1 << block_type != 0 {
                return Err(Malformed::RepeatedType(block_type));
            }
            single_types_seen |= 1 << block_type;
        }
        slots.push(slot);
    }
    if index.contains(PAYLOAD_NUMBER) { Ok(()) } else { Err(Malformed::NoPayload) }
}

/// RFC 9171 sections 4.2.3 and 4.2.4.
fn has_forbidden_flags(primary: &Primary, slots: &Slots) -> bool {
    let anonymous = matches!(primary.source, Eid::Null);
    let asks_for_reports = || {
        primary.has(bundle_flags::REPORT_ANY)
            || slots.iter().any(|slot| slot.header.flags & block_flags::REPORT_IF_UNPROCESSED != 0)
    };
    (anonymous || primary.has(bundle_flags::ADMIN_RECORD)) && asks_for_reports()
        || anonymous && !primary.has(bundle_flags::MUST_NOT_FRAGMENT)
}
