//! Checking a received buffer and indexing its blocks.

use bytes::BytesMut;

use crate::block::Slot;
use crate::bundle::{PrimaryBytes, Slots};
use crate::cbor::{BREAK, CborError, INDEFINITE_ARRAY, Reader};
use crate::{
    BlockHeader, Bundle, Eid, Lapse, Lapses, Malformed, NumberMap, PAYLOAD_NUMBER, PRIMARY_NUMBER,
    ParseFailure, Primary, block_flags, block_type, bundle_flags,
};

const BPV6_VERSION: u8 = 6;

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
    pub fn parse(buffer: BytesMut) -> Result<Self, Box<ParseFailure>> {
        Self::parse_within(buffer, Limits::default())
    }

    #[inline(always)]
    pub fn parse_within(buffer: BytesMut, limits: Limits) -> Result<Self, Box<ParseFailure>> {
        let mut reader = Reader::with_depth(&buffer, limits.max_depth);
        let (primary, primary_bytes) = match read_primary(&mut reader) {
            Ok(found) => found,
            Err(cause) => return Err(Box::new(ParseFailure { cause, buffer, primary: None })),
        };
        let (mut slots, mut index) = (Slots::with_capacity(6), NumberMap::default());
        let complete = read_blocks(&mut reader, limits, &mut slots, &mut index).and_then(|()| {
            match buffer.len() - reader.position() {
                0 => Ok(()),
                extra => Err(Malformed::TrailingBytes(extra)),
            }
        });
        if let Err(cause) = complete {
            return Err(Box::new(ParseFailure { cause, buffer, primary: Some(primary) }));
        }
        let mut lapses = Lapses::default();
        lapses.note_if(reader.saw_long_form, Lapse::LongForm);
        lapses.note_if(has_forbidden_flags(&primary, &slots), Lapse::ForbiddenFlags);
        lapses.note_if(
            primary.created.time.0 == 0 && slots.iter().all(|slot| slot.header.block_type != block_type::AGE),
            Lapse::NoAgeBlock,
        );
        Ok(Self {
            buffer,
            primary,
            primary_bytes,
            slots,
            index,
            lapses,
            limits,
            next_number: PAYLOAD_NUMBER + 1,
            preserve_buffer: false,
        })
    }
}

fn read_primary(reader: &mut Reader<'_>) -> Result<(Primary, PrimaryBytes), Malformed> {
    if !reader.take(INDEFINITE_ARRAY) {
        return Err(match reader.peek() {
            None => Malformed::Empty,
            Some(BPV6_VERSION) => Malformed::Bpv6,
            Some(other) => Malformed::NotABundle(other),
        });
    }
    let start = reader.position();
    let primary = Primary::decode(reader)?;
    let deterministic = !(reader.saw_long_form || reader.saw_indefinite);
    let canonical = if deterministic { None } else { Some(primary.reencode(reader.since(start))?) };
    Ok((primary, PrimaryBytes { received: start..reader.position(), canonical, edited: false }))
}

fn read_blocks(
    reader: &mut Reader<'_>,
    limits: Limits,
    slots: &mut Slots,
    index: &mut NumberMap<usize>,
) -> Result<(), Malformed> {
    let mut single_types_seen = 0u16;
    while !reader.take(BREAK) {
        if reader.peek().is_none() {
            return Err(CborError::Truncated { field: "the bundle" }.into());
        }
        if index.contains(PAYLOAD_NUMBER) {
            return Err(Malformed::PayloadNotLast);
        }
        if slots.len() + 1 >= limits.max_blocks {
            return Err(Malformed::TooManyBlocks(limits.max_blocks));
        }
        let slot = Slot::decode(reader)?;
        let BlockHeader { block_type, number, .. } = slot.header;
        if number == PRIMARY_NUMBER {
            return Err(Malformed::NumberZero(block_type));
        }
        if (block_type == block_type::PAYLOAD) != (number == PAYLOAD_NUMBER) {
            return Err(Malformed::PayloadNumber { block_type, number });
        }
        if index.insert(number, slots.len()).is_some() {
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
    let anonymous = primary.source == Eid::Null;
    let asks_for_reports = || {
        primary.has(bundle_flags::REPORT_ANY)
            || slots.iter().any(|slot| slot.header.flags & block_flags::REPORT_IF_UNPROCESSED != 0)
    };
    (anonymous || primary.has(bundle_flags::ADMIN_RECORD)) && asks_for_reports()
        || anonymous && !primary.has(bundle_flags::MUST_NOT_FRAGMENT)
}
