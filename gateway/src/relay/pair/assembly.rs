//! The buffer of a transfer that is too large, or in too many segments, to be split off a read.

use std::io;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::{BufMut, Bytes, BytesMut};

use super::reception::Arrived;
use crate::relay::HUGE;
use crate::relay::budget::{Account, Deadlock, Lease};
use crate::transport::connection::Connection;
use crate::transport::out_of_range;

/// A transfer up to this size never waits for memory.
pub(super) const SMALL: usize = 16 << 10;
/// Read beyond a segment's end, to get the next header in the same system call.
const LOOKAHEAD: usize = 256;
const FIRST_CAPACITY: usize = 2 << 10;
/// A longer read, into pages that have not been touched yet, would keep the thread for milliseconds.
const MAX_READ: usize = 1 << 20;
/// Larger buffers are not kept for reuse.
const MAX_SPARE: usize = 32 << 20;

/// A vector, whose growth can be exact and, when large, moves pages and not bytes.
pub(super) struct Buffer {
    bytes: Vec<u8>,
    lease: Lease,
}

impl Buffer {
    pub(super) fn new(account: &Account) -> Self {
        Self { bytes: Vec::new(), lease: account.lease() }
    }

    /// Empties the buffer of a bundle that was sent, if it is worth keeping for the next.
    pub(super) fn recycle(mut used: BytesMut, mut lease: Lease) -> Option<Self> {
        used.clear();
        let bytes = Vec::from(used);
        if bytes.capacity() > MAX_SPARE || !lease.account().is_ample() {
            Self { bytes, lease }.free();
            return None;
        }
        lease.set(bytes.capacity());
        Some(Self { bytes, lease })
    }

    /// Unmapping a huge buffer takes milliseconds, so another thread does that.
    pub(super) fn free(self) {
        if self.bytes.capacity() >= HUGE {
            tokio::task::spawn_blocking(|| drop(self));
        }
    }
}

pub(super) struct Assembly {
    buffer: Buffer,
    began: Instant,
    /// How many copies evaluation may make. They are charged as the bundle arrives.
    copies: usize,
    /// When its pace was last checked, and its length then.
    pub(super) paced: (Instant, usize),
    /// For how many periods in a row it has hardly grown.
    pub(super) slow_periods: u8,
}

impl Assembly {
    pub(super) fn new(buffer: Buffer, began: Instant, copies: usize) -> Self {
        Self { buffer, began, copies, paced: (began, 0), slow_periods: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.buffer.bytes.len()
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.buffer.lease.is_waiting()
    }

    /// Makes room for `arrived` more bytes, of a segment with `left` to come. The buffer at most doubles, whatever
    /// length is claimed.
    pub(super) fn poll_room(
        &mut self,
        cx: &Context<'_>,
        arrived: usize,
        left: usize,
        total: Option<usize>,
    ) -> Poll<Result<(), Deadlock>> {
        let Buffer { bytes, lease } = &mut self.buffer;
        let (length, copies, largest) = (bytes.len(), self.copies, lease.account().largest());
        let has_room = bytes.capacity() - length >= arrived;
        let needed = total.unwrap_or(length + left);
        if has_room
            && (copies == 0 || needed <= SMALL || lease.bytes() >= charge(bytes.capacity(), copies, largest))
        {
            return Poll::Ready(Ok(()));
        }
        let ceiling = total.map_or(usize::MAX, |total| total + LOOKAHEAD);
        let wanted = (2 * length).max(length + arrived).max(FIRST_CAPACITY).min(ceiling);
        let wanted = if has_room { bytes.capacity() } else { wanted };
        let capacity = if needed <= SMALL {
            lease.set(wanted);
            wanted
        } else {
            let granted = ready!(lease.poll_grow(
                cx,
                charge(needed, copies, largest),
                charge(wanted, copies, largest)
            ))?;
            (granted / (1 + copies)).max(needed).min(wanted)
        };
        // The system may have less to give than the budget says.
        Poll::Ready(bytes.try_reserve_exact(capacity - length).map_err(|_| Deadlock))
    }

    pub(super) fn extend(&mut self, data: &[u8]) {
        self.buffer.bytes.extend_from_slice(data);
    }

    /// Reads from the socket straight into the buffer, which must have room. Returns how many bytes were read, and
    /// how many of them were the segment's; the others go to the read buffer.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        connection: &mut Connection,
        left: usize,
    ) -> Poll<io::Result<(usize, usize)>> {
        let bytes = &mut self.buffer.bytes;
        let length = bytes.len();
        let limit = (bytes.capacity() - length).min(left.min(MAX_READ) + LOOKAHEAD);
        let read = ready!(connection.stream.poll_read(cx, &mut bytes.limit(limit)))?;
        let taken = read.min(left);
        connection.input.bytes.extend_from_slice(bytes.get(length + taken..).ok_or_else(out_of_range)?);
        bytes.truncate(length + taken);
        Poll::Ready(Ok((read, taken)))
    }

    /// Gives back what a reused buffer has beyond twice what has arrived.
    pub(super) fn trim(&mut self) {
        let Buffer { bytes, lease } = &mut self.buffer;
        if bytes.capacity() > 2 * bytes.len() + SMALL {
            bytes.shrink_to(bytes.len() + FIRST_CAPACITY);
            lease.shrink_to(charge(bytes.capacity(), self.copies, lease.account().largest()));
        }
    }

    pub(super) fn finish(self, transfer: bpgate_tcpcl::Inbound) -> Arrived {
        let Buffer { bytes, lease } = self.buffer;
        // Neither conversion copies.
        Arrived {
            transfer,
            bundle: Bytes::from(bytes).into(),
            lease: Some(lease),
            began: self.began,
            is_again: false,
            receipt: None,
        }
    }
}

/// What a buffer costs with its copies. One that is too large for that takes all that there is, and so is the only one
/// to overdraw.
fn charge(buffer: usize, copies: usize, largest: usize) -> usize {
    buffer.saturating_mul(1 + copies).min(largest.max(buffer))
}
