//! A parsed bundle: reading its blocks and editing them.

use std::ops::Range;

use bytes::BytesMut;
use smallvec::SmallVec;

use crate::block::{Data, Slot};
use crate::cbor::BREAK;
use crate::range::recorded;
use crate::{Block, BlockHeader, CrcType, Lapse, Lapses, Limits, Malformed, NumberMap, Primary};

/// The number by which a security block names the primary block.
pub const PRIMARY_NUMBER: u64 = 0;
/// The payload block's number.
pub const PAYLOAD_NUMBER: u64 = 1;
/// ION keeps block numbers in one byte.
const MAX_ADDED_NUMBER: u64 = 255;
/// How a block without a CRC begins: an array of five items.
const NO_CRC: u8 = 0x85;
/// In the index, a number that is taken but has no block.
const RESERVED: u32 = u32::MAX;

pub(crate) type Slots = SmallVec<[Slot; 6]>;

#[derive(Debug, Clone, Default)]
pub(crate) struct PrimaryBytes {
    pub received: Range<usize>,
    /// Set where the canonical form is not the received one.
    pub canonical: Option<Vec<u8>>,
    /// The block has changed, so `canonical` is sent in place of the received bytes.
    pub edited: bool,
}

/// No block can be added. New blocks are numbered below 256, because ION keeps a number in one byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("every block number below 256 is in use")]
pub struct NoFreeNumber;

/// A bundle, as an index into the buffer that it arrived in. Blocks are named by their numbers.
#[derive(Debug, Clone)]
pub struct Bundle {
    pub(crate) buffer: BytesMut,
    /// Boxed because it is large, and a bundle is moved several times.
    pub(crate) layout: Box<Layout>,
}

#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub primary: Primary,
    pub primary_bytes: PrimaryBytes,
    /// Received blocks in their order, then added ones. Removed blocks keep their slot and their number.
    pub slots: Slots,
    pub index: NumberMap<u32>,
    pub lapses: Lapses,
    pub limits: Limits,
    pub next_number: u64,
    pub preserve_buffer: bool,
}

impl Bundle {
    /// The fields of the primary block.
    pub fn primary(&self) -> &Primary {
        &self.layout.primary
    }

    /// The primary block as security operations cover it (RFC 9172 section 4).
    pub fn canonical_primary(&self) -> &[u8] {
        let received = || recorded(&self.buffer, self.layout.primary_bytes.received.clone());
        self.layout.primary_bytes.canonical.as_deref().unwrap_or_else(received)
    }

    /// The lapses that parsing found. Those within a block's data come from [`Block::check_content`].
    pub fn lapses(&self) -> Lapses {
        self.layout.lapses
    }

    /// The limits that it was parsed within.
    pub fn limits(&self) -> Limits {
        self.layout.limits
    }

    #[inline]
    fn place(&self, number: u64) -> Option<usize> {
        self.layout.index.get(number).map(|place| place as usize)
    }

    /// The block with this number. The primary block is not among them.
    #[inline]
    pub fn block(&self, number: u64) -> Option<Block<'_>> {
        self.layout.slots.get(self.place(number)?)?.view(&self.buffer)
    }

    /// Every block but the primary: those received in their order, then those added.
    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        self.layout.slots.iter().filter_map(|slot| slot.view(&self.buffer))
    }

    /// The blocks of one type, in the order of [`blocks`](Self::blocks).
    pub fn blocks_of_type(&self, block_type: u64) -> impl Iterator<Item = Block<'_>> {
        let slots = self.layout.slots.iter().filter(move |slot| slot.header.block_type == block_type);
        slots.filter_map(|slot| slot.view(&self.buffer))
    }

    /// The payload block's data, which may be ciphertext.
    pub fn payload(&self) -> &[u8] {
        self.block(PAYLOAD_NUMBER)
            .map_or_else(|| unreachable!("every bundle has a payload"), |block| block.data)
    }

    /// Makes edits work on copies, so that [`into_buffer`](Self::into_buffer) gives what arrived.
    pub fn preserve_buffer(&mut self) {
        self.layout.preserve_buffer = true;
    }

    /// The received buffer, with any edit that was made in place.
    pub fn into_buffer(self) -> BytesMut {
        self.buffer
    }

    fn edit(&mut self, number: u64) -> Option<&mut Slot> {
        let place = self.place(number)?;
        let slot = self.layout.slots.get_mut(place)?;
        slot.untouched = None;
        Some(slot).filter(|slot| !matches!(slot.data, Data::Removed))
    }

    /// A block's data, to change in place. `None` if there is no such block.
    pub fn data_mut(&mut self, number: u64) -> Option<&mut [u8]> {
        let place = self.place(number)?;
        let slot = self.layout.slots.get_mut(place)?;
        // The block can still be sent from the buffer if it has no CRC to update and its header is canonical.
        let header_is_reusable =
            slot.untouched.as_ref().is_some_and(|whole| self.buffer.get(whole.start) == Some(&NO_CRC))
                && !self.layout.lapses.contains(Lapse::LongForm);
        if self.layout.preserve_buffer || !header_is_reusable {
            slot.untouched = None;
        }
        if self.layout.preserve_buffer
            && let Data::InBuffer(range) = &slot.data
        {
            slot.data = Data::Owned(recorded(&self.buffer, range.clone()).to_vec());
        }
        match &mut slot.data {
            Data::InBuffer(range) => self.buffer.get_mut(range.clone()),
            Data::Owned(data) => Some(data),
            Data::Removed => None,
        }
    }

    /// Replaces a block's data. Like the other edits, it does nothing if there is no such block.
    pub fn set_data(&mut self, number: u64, data: Vec<u8>) {
        if let Some(slot) = self.edit(number) {
            slot.data = Data::Owned(data);
        }
    }

    /// Lengthens a block's data. The payload is last in the buffer, so it grows without a copy.
    pub fn append_data(&mut self, number: u64, tail: &[u8]) {
        let Some(slot) = self.place(number).and_then(|place| self.layout.slots.get_mut(place)) else {
            return;
        };
        slot.untouched = None;
        match &mut slot.data {
            Data::InBuffer(range) if number == PAYLOAD_NUMBER && !self.layout.preserve_buffer => {
                self.buffer.truncate(range.end);
                self.buffer.extend_from_slice(tail);
                // Encoding takes the break code from the buffer's end.
                self.buffer.extend_from_slice(&[BREAK]);
                range.end += tail.len();
            }
            Data::InBuffer(range) => {
                slot.data = Data::Owned([recorded(&self.buffer, range.clone()), tail].concat());
            }
            Data::Owned(data) => {
                data.reserve_exact(tail.len());
                data.extend_from_slice(tail);
            }
            Data::Removed => {}
        }
    }

    /// Shortens a block's data to `len` bytes.
    pub fn truncate_data(&mut self, number: u64, len: usize) {
        match self.edit(number).map(|slot| &mut slot.data) {
            Some(Data::InBuffer(range)) => range.end = range.start + len.min(range.len()),
            Some(Data::Owned(data)) => data.truncate(len),
            Some(Data::Removed) | None => {}
        }
    }

    /// Sets the CRC type of a block other than the primary. The value is computed on encoding.
    pub fn set_crc(&mut self, number: u64, crc: CrcType) {
        if self.block(number).is_some_and(|block| block.crc != crc)
            && let Some(slot) = self.edit(number)
        {
            slot.crc = crc;
        }
    }

    /// Changes the primary block's bytes, which breaks every operation that has it in scope.
    ///
    /// # Errors
    ///
    /// The primary block cannot be encoded anew, which parsing has already ruled out.
    pub fn set_primary_crc(&mut self, crc: CrcType) -> Result<(), Malformed> {
        if self.layout.primary.crc != crc {
            self.layout.primary.crc = crc;
            self.layout.primary_bytes.canonical =
                Some(self.layout.primary.reencode(self.canonical_primary())?);
            self.layout.primary_bytes.edited = true;
        }
        Ok(())
    }

    /// Removes an extension block. The payload stays.
    pub fn remove(&mut self, number: u64) {
        if number != PAYLOAD_NUMBER
            && let Some(slot) = self.edit(number)
        {
            slot.data = Data::Removed;
        }
    }

    /// Keeps added blocks from taking `number`.
    pub fn reserve_number(&mut self, number: u64) {
        if !self.layout.index.contains(number) {
            self.layout.index.insert(number, RESERVED);
        }
    }

    /// Adds an extension block, without a CRC, under the lowest number that this bundle has never used.
    ///
    /// # Errors
    ///
    /// Every number below 256 has been used.
    pub fn add(&mut self, block_type: u64, flags: u64, data: Vec<u8>) -> Result<BlockHeader, NoFreeNumber> {
        let free =
            (self.layout.next_number..=MAX_ADDED_NUMBER).find(|&number| !self.layout.index.contains(number));
        let header = BlockHeader { block_type, number: free.ok_or(NoFreeNumber)?, flags };
        self.layout.next_number = header.number + 1;
        self.layout.index.insert(header.number, self.layout.slots.len() as u32);
        self.layout.slots.push(Slot { header, crc: CrcType::None, data: Data::Owned(data), untouched: None });
        Ok(header)
    }
}
