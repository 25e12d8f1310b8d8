//! A parsed bundle: reading its blocks and editing them.

use std::ops::Range;

use bytes::BytesMut;

use crate::block::{Data, Slot};
use crate::cbor::BREAK;
use crate::{Block, BlockHeader, CrcType, Lapses, Limits, Malformed, NumberMap, Primary};

pub const PRIMARY_NUMBER: u64 = 0;
pub const PAYLOAD_NUMBER: u64 = 1;
/// ION keeps block numbers in one byte.
const MAX_ADDED_NUMBER: u64 = 255;
/// In the index, a number that is taken but has no block.
const RESERVED: usize = usize::MAX;

/// On the heap, since a bundle is moved several times and a slot is large.
pub(crate) type Slots = Vec<Slot>;

#[derive(Debug, Clone)]
pub(crate) struct PrimaryBytes {
    pub received: Range<usize>,
    /// Set where the canonical form is not the received one.
    pub canonical: Option<Vec<u8>>,
    /// The canonical form is the one to send.
    pub edited: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("every block number below 256 is in use")]
pub struct NoFreeNumber;

/// A bundle, as an index into the buffer that it arrived in. Blocks are named by their numbers.
#[derive(Debug, Clone)]
pub struct Bundle {
    pub(crate) buffer: BytesMut,
    pub(crate) primary: Primary,
    pub(crate) primary_bytes: PrimaryBytes,
    /// Received blocks in their order, then added ones. Removed blocks keep their slot and their number.
    pub(crate) slots: Slots,
    pub(crate) index: NumberMap<usize>,
    pub(crate) lapses: Lapses,
    pub(crate) limits: Limits,
    pub(crate) next_number: u64,
    pub(crate) preserve_buffer: bool,
}

impl Bundle {
    pub fn primary(&self) -> &Primary {
        &self.primary
    }

    /// The primary block as security operations cover it (RFC 9172 section 4).
    pub fn canonical_primary(&self) -> &[u8] {
        let received = || self.buffer.get(self.primary_bytes.received.clone()).unwrap_or_default();
        self.primary_bytes.canonical.as_deref().unwrap_or_else(received)
    }

    pub fn lapses(&self) -> Lapses {
        self.lapses
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Any block but the primary.
    #[inline]
    pub fn block(&self, number: u64) -> Option<Block<'_>> {
        self.slots.get(self.index.get(number)?)?.view(&self.buffer)
    }

    /// Every block but the primary: those received in their order, then those added.
    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        self.slots.iter().filter_map(|slot| slot.view(&self.buffer))
    }

    pub fn blocks_of_type(&self, block_type: u64) -> impl Iterator<Item = Block<'_>> {
        let slots = self.slots.iter().filter(move |slot| slot.header.block_type == block_type);
        slots.filter_map(|slot| slot.view(&self.buffer))
    }

    pub fn payload(&self) -> &[u8] {
        self.block(PAYLOAD_NUMBER).map(|block| block.data).unwrap_or_default()
    }

    /// Makes edits work on copies, so that [`into_buffer`](Self::into_buffer) gives what arrived.
    pub fn preserve_buffer(&mut self) {
        self.preserve_buffer = true;
    }

    /// The received buffer, with any edit that was made in place.
    pub fn into_buffer(self) -> BytesMut {
        self.buffer
    }

    fn edit(&mut self, number: u64) -> Option<&mut Slot> {
        let slot = self.slots.get_mut(self.index.get(number)?)?;
        slot.untouched = None;
        Some(slot).filter(|slot| !matches!(slot.data, Data::Removed))
    }

    /// A block's data, to change in place.
    pub fn data_mut(&mut self, number: u64) -> Option<&mut [u8]> {
        let slot = self.slots.get_mut(self.index.get(number)?)?;
        slot.untouched = None;
        if self.preserve_buffer
            && let Data::InBuffer(range) = &slot.data
        {
            slot.data = Data::Owned(self.buffer.get(range.clone())?.to_vec());
        }
        match &mut slot.data {
            Data::InBuffer(range) => self.buffer.get_mut(range.clone()),
            Data::Owned(data) => Some(data),
            Data::Removed => None,
        }
    }

    pub fn set_data(&mut self, number: u64, data: Vec<u8>) {
        if let Some(slot) = self.edit(number) {
            slot.data = Data::Owned(data);
        }
    }

    /// Lengthens a block's data. The payload ends the buffer, so it grows where it lies.
    pub fn append_data(&mut self, number: u64, tail: &[u8]) {
        let Some(slot) = self.index.get(number).and_then(|place| self.slots.get_mut(place)) else { return };
        slot.untouched = None;
        match &mut slot.data {
            Data::InBuffer(range) if number == PAYLOAD_NUMBER && !self.preserve_buffer => {
                self.buffer.truncate(range.end);
                self.buffer.extend_from_slice(tail);
                // Encoding takes the break code from the buffer's end.
                self.buffer.extend_from_slice(&[BREAK]);
                range.end += tail.len();
            }
            Data::InBuffer(range) => {
                slot.data = Data::Owned([self.buffer.get(range.clone()).unwrap_or_default(), tail].concat());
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

    pub fn set_crc(&mut self, number: u64, crc: CrcType) {
        if self.block(number).is_some_and(|block| block.crc != crc)
            && let Some(slot) = self.edit(number)
        {
            slot.crc = crc;
        }
    }

    /// Changes the primary block's bytes, which breaks every operation that has it in scope.
    pub fn set_primary_crc(&mut self, crc: CrcType) -> Result<(), Malformed> {
        if self.primary.crc != crc {
            self.primary.crc = crc;
            self.primary_bytes.canonical = Some(self.primary.reencode(self.canonical_primary())?);
            self.primary_bytes.edited = true;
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
        if !self.index.contains(number) {
            self.index.insert(number, RESERVED);
        }
    }

    /// Adds an extension block, without a CRC, under the lowest number that this bundle has never used.
    pub fn add(&mut self, block_type: u64, flags: u64, data: Vec<u8>) -> Result<BlockHeader, NoFreeNumber> {
        let free = (self.next_number..=MAX_ADDED_NUMBER).find(|&number| !self.index.contains(number));
        let header = BlockHeader { block_type, number: free.ok_or(NoFreeNumber)?, flags };
        self.next_number = header.number + 1;
        self.index.insert(header.number, self.slots.len());
        self.slots.push(Slot { header, crc: CrcType::None, data: Data::Owned(data), untouched: None });
        Ok(header)
    }
}
