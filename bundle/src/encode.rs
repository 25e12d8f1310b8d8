//! Turning a bundle back into bytes, as slices of the received buffer and a few new ones.

use std::ops::Range;

use bytes::BytesMut;
use smallvec::SmallVec;

use crate::block::{Data, Slot};
use crate::bundle::PrimaryBytes;
use crate::cbor::{BREAK, INDEFINITE_ARRAY};
use crate::range::recorded;
use crate::{Bundle, CrcType, PAYLOAD_NUMBER};

/// New data up to this size is copied beside its header rather than sent as a slice of its own.
const COPY_LIMIT: usize = 512;

#[derive(Debug, Clone)]
enum Piece {
    Received(Range<usize>),
    New(Vec<u8>),
}

/// An encoded bundle, ready for a vectored write.
#[derive(Debug, Clone)]
pub struct Encoded {
    buffer: BytesMut,
    pieces: SmallVec<[Piece; 3]>,
}

impl Bundle {
    /// The bytes to send. Blocks that were not edited are as they arrived, and added ones go before the
    /// payload.
    #[inline]
    pub fn encode(mut self) -> Encoded {
        let mut out = Encoded::verbatim(self.buffer);
        if self.layout.primary_bytes.edited || self.layout.slots.iter().any(|slot| slot.untouched.is_none()) {
            out.rearrange(&self.layout.primary_bytes, &mut self.layout.slots);
        }
        out
    }
}

impl Encoded {
    /// Bytes as they are, whether or not they are a bundle.
    #[inline]
    pub fn verbatim(buffer: BytesMut) -> Self {
        let pieces = [Piece::Received(0..buffer.len()), Piece::Received(0..0), Piece::Received(0..0)];
        Self { pieces: SmallVec::from_buf_and_len(pieces, 1), buffer }
    }

    /// The bytes, in order.
    pub fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces.iter().map(|piece| match piece {
            Piece::Received(range) => recorded(&self.buffer, range.clone()),
            Piece::New(bytes) => bytes,
        })
    }

    /// The number of bytes.
    pub fn len(&self) -> usize {
        self.slices().map(<[u8]>::len).sum()
    }

    /// Whether there are no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A copy of the bytes in one piece.
    pub fn to_vec(&self) -> Vec<u8> {
        self.slices().collect::<Vec<_>>().concat()
    }

    /// The received buffer, for reuse.
    pub fn into_buffer(self) -> BytesMut {
        self.buffer
    }

    fn rearrange(&mut self, primary: &PrimaryBytes, slots: &mut [Slot]) {
        self.pieces.clear();
        match &primary.canonical {
            Some(canonical) if primary.edited => {
                self.append_new(&[INDEFINITE_ARRAY]);
                self.append_new(canonical);
            }
            _ => self.append_received(0..primary.received.end),
        }
        // The payload goes last, after any added block.
        for is_payload in [false, true] {
            for slot in &mut *slots {
                if (slot.header.number == PAYLOAD_NUMBER) == is_payload {
                    self.append_block(slot);
                }
            }
        }
        let end = self.buffer.len();
        match self.pieces.last() {
            Some(Piece::New(_)) => self.append_new(&[BREAK]),
            _ => self.append_received(end - 1..end),
        }
    }

    fn append_block(&mut self, slot: &mut Slot) {
        if let Some(range) = slot.untouched.take() {
            return self.append_received(range);
        }
        let Some(block) = slot.view(&self.buffer) else { return };
        if !matches!(self.pieces.last(), Some(Piece::New(bytes)) if bytes.len() <= COPY_LIMIT) {
            self.pieces.push(Piece::New(Vec::with_capacity(192)));
        }
        let Some(Piece::New(head)) = self.pieces.last_mut() else { return };
        let start = head.len();
        slot.header.encode(slot.crc, block.data.len(), head);
        let has_crc = slot.crc != CrcType::None;
        let crc = has_crc.then(|| slot.crc.field(recorded(head, start..head.len()), block.data));
        match std::mem::replace(&mut slot.data, Data::Removed) {
            Data::InBuffer(range) => self.append_received(range),
            Data::Owned(data) if data.len() <= COPY_LIMIT => self.append_new(&data),
            Data::Owned(data) => self.pieces.push(Piece::New(data)),
            Data::Removed => {}
        }
        if let Some(crc) = crc {
            self.append_new(&crc);
        }
    }

    fn append_received(&mut self, range: Range<usize>) {
        match self.pieces.last_mut() {
            _ if range.is_empty() => {}
            Some(Piece::Received(last)) if last.end == range.start => last.end = range.end,
            _ => self.pieces.push(Piece::Received(range)),
        }
    }

    fn append_new(&mut self, bytes: &[u8]) {
        match self.pieces.last_mut() {
            _ if bytes.is_empty() => {}
            Some(Piece::New(last)) if last.len() <= COPY_LIMIT => last.extend_from_slice(bytes),
            _ => self.pieces.push(Piece::New(bytes.to_vec())),
        }
    }
}
