//! Turning a bundle back into bytes, as slices of the received buffer and a few new ones.

use std::ops::Range;

use bytes::BytesMut;
use smallvec::SmallVec;

use crate::block::{Data, Slot};
use crate::cbor::{BREAK, INDEFINITE_ARRAY};
use crate::{Bundle, PAYLOAD_NUMBER};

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
    pieces: SmallVec<[Piece; 4]>,
}

impl Bundle {
    #[inline(always)]
    pub fn encode(mut self) -> Encoded {
        let mut out = Encoded { buffer: self.buffer, pieces: SmallVec::new() };
        let end = out.buffer.len();
        match self.primary_bytes.canonical {
            Some(primary) if self.primary_bytes.edited => {
                out.append_new(&[INDEFINITE_ARRAY]);
                out.append_new(&primary);
            }
            _ => out.append_received(0..self.primary_bytes.received.end),
        }
        for payload_turn in [false, true] {
            for slot in &mut self.slots {
                if (slot.header.number == PAYLOAD_NUMBER) == payload_turn {
                    out.append_block(slot);
                }
            }
        }
        match out.pieces.last() {
            Some(Piece::New(_)) => out.append_new(&[BREAK]),
            _ => out.append_received(end - 1..end),
        }
        out
    }
}

impl Encoded {
    /// Bytes as they are, whether or not they are a bundle.
    pub fn verbatim(buffer: BytesMut) -> Self {
        Self { pieces: smallvec::smallvec![Piece::Received(0..buffer.len())], buffer }
    }

    pub fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces.iter().map(|piece| match piece {
            Piece::Received(range) => self.buffer.get(range.clone()).unwrap_or_default(),
            Piece::New(bytes) => bytes,
        })
    }

    pub fn len(&self) -> usize {
        self.slices().map(<[u8]>::len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.slices().collect::<Vec<_>>().concat()
    }

    /// The received buffer, for reuse.
    pub fn into_buffer(self) -> BytesMut {
        self.buffer
    }

    fn append_block(&mut self, slot: &mut Slot) {
        if let Some(range) = slot.untouched.take() {
            return self.append_received(range);
        }
        let Some(block) = slot.view(&self.buffer) else { return };
        let mut head = match self.pieces.last_mut() {
            Some(Piece::New(bytes)) if bytes.len() <= COPY_LIMIT => std::mem::take(bytes),
            _ => Vec::with_capacity(192),
        };
        let start = head.len();
        slot.header.encode(slot.crc, block.data.len(), &mut head);
        let crc = slot.crc.field(head.get(start..).unwrap_or_default(), block.data);
        if start > 0 {
            self.pieces.pop();
        }
        self.pieces.push(Piece::New(head));
        match std::mem::replace(&mut slot.data, Data::Removed) {
            Data::InBuffer(range) => self.append_received(range),
            Data::Owned(data) if data.len() <= COPY_LIMIT => self.append_new(&data),
            Data::Owned(data) => self.pieces.push(Piece::New(data)),
            Data::Removed => {}
        }
        self.append_new(&crc);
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
