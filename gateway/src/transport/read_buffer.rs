//! Bytes that were read and not yet used.
//!
//! Reads go into a chunk that the thread lends. It is warm in the cache, and an idle connection holds only its
//! leftover bytes.

use std::cell::RefCell;
use std::io;
use std::task::{Context, Poll};

use bytes::{BufMut, BytesMut};

use super::stream::Stream;

pub const CHUNK: usize = 64 << 10;
/// Holds the acks of a batch or two.
const READ_NOW: usize = 2 << 10;
const CHUNKS_PER_THREAD: usize = 4;

thread_local! {
    static CHUNKS: RefCell<Vec<BytesMut>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub struct ReadBuffer {
    pub bytes: BytesMut,
    borrowed: bool,
}

impl ReadBuffer {
    /// Reads at most `limit` more bytes. Zero bytes mean the end of the stream.
    pub fn poll_fill(
        &mut self,
        cx: &mut Context<'_>,
        stream: &mut Stream,
        limit: usize,
    ) -> Poll<io::Result<usize>> {
        let room = if self.bytes.is_empty() { CHUNK } else { CHUNK / 2 };
        if !(self.borrowed && self.bytes.try_reclaim(room)) {
            let mut chunk =
                CHUNKS.with_borrow_mut(Vec::pop).unwrap_or_else(|| BytesMut::with_capacity(CHUNK));
            chunk.extend_from_slice(&self.bytes);
            *self = Self { bytes: chunk, borrowed: true };
        }
        stream.poll_read(cx, &mut (&mut self.bytes).limit(limit))
    }

    /// Takes a little of what the socket has now, and gives how much that was.
    pub fn read_now(&mut self, stream: &Stream) -> io::Result<usize> {
        let mut buffer = [0; READ_NOW];
        let length = stream.read_now(&mut buffer)?;
        self.bytes.extend_from_slice(buffer.get(..length).ok_or_else(super::out_of_range)?);
        Ok(length)
    }

    /// Gives the chunk back unless much of it is in use, and returns how much memory is still held.
    pub fn release_buffers(&mut self) -> usize {
        if self.borrowed && self.bytes.len() > CHUNK / 2 {
            return CHUNK;
        }
        if std::mem::take(&mut self.borrowed) {
            let leftover = BytesMut::from(&*self.bytes);
            let mut chunk = std::mem::replace(&mut self.bytes, leftover);
            chunk.clear();
            if chunk.try_reclaim(CHUNK) {
                CHUNKS.with_borrow_mut(|chunks| {
                    chunks.extend((chunks.len() < CHUNKS_PER_THREAD).then_some(chunk))
                });
            }
        } else if self.bytes.is_empty() {
            self.bytes = BytesMut::new();
        }
        self.bytes.capacity()
    }
}
