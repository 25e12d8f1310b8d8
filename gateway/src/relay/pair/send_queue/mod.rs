//! What is on its way to one session.
//!
//! Acks, headers and small bundles are gathered in one buffer, to share a write. A large bundle is written from
//! where it lies, between the headers of its segments.

mod outcome;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::task::{Context, Poll, ready};

use bpgate_policy::Cleared;
use bpgate_tcpcl::{Outbound, Session};
use smallvec::SmallVec;

use super::assembly::{Buffer, SMALL};
use super::pending_acks::{PendingAck, PendingAcks};
use super::session::whole_pages;
use crate::relay::budget::Lease;
use crate::transport::connection::Connection;
use crate::transport::out_of_range;

/// Bundles up to this size are copied. It leaves room for what the rules add to a small one.
const COPY_LIMIT: usize = SMALL + SMALL / 2;
/// With this much gathered, nothing more is taken until it is written.
const MAX_STAGED: usize = 128 << 10;
/// So many bundles, or so many bytes, are worth a write of their own.
const BATCH_BUNDLES: usize = 32;
const BATCH_BYTES: usize = 32 << 10;
const MAX_QUEUED_REPORTS: usize = 64;
/// How many segments of a large bundle, and how much of it, are committed to at a time.
const PLANNED_SEGMENTS: usize = 24;
const PLANNED_BYTES: usize = 1 << 20;
const MAX_SLICES: usize = 64;
const BUFFERS_PER_THREAD: usize = 4;

thread_local! {
    static BUFFERS: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct QueuedBundle {
    pub(super) bundle: Cleared,
    /// Pays for its buffer, unless that is part of a read buffer.
    pub(super) lease: Option<Lease>,
    pub(super) pending: PendingAck,
}

/// A bundle that is written from where it lies.
struct Body {
    transfer: Outbound,
    /// Set if it was lost before all that was planned of it had been written.
    lost: Option<PendingAck>,
    bundle: Cleared,
    lease: Option<Lease>,
    written: usize,
    plan: VecDeque<Step>,
}

/// Write the staged bytes up to `staged_end`, then `data` bytes of the body.
struct Step {
    staged_end: usize,
    data: usize,
}

pub(super) struct SendQueue {
    staged: Vec<u8>,
    staged_written: usize,
    body: Option<Body>,
    queue: VecDeque<QueuedBundle>,
    /// The socket would take no more.
    blocked: bool,
    written: u64,
    /// Transfers that have been begun since the last attempt to write.
    gathered: usize,
    /// Transfers of which some bytes may still be here, and whether they have had to wait.
    unwritten: usize,
    has_waited: bool,
    /// Transfers have been written since the peer was last heard from.
    unheard: bool,
    pub(super) pending: PendingAcks,
    /// Bundles that were taken and can no longer be sent, until the receiving half is told.
    pub(super) lost: Vec<PendingAck>,
    spare: Option<Buffer>,
    lease: Lease,
}

impl SendQueue {
    pub(super) fn new(lease: Lease) -> Self {
        Self {
            staged: Vec::new(),
            staged_written: 0,
            body: None,
            queue: VecDeque::new(),
            blocked: false,
            written: 0,
            gathered: 0,
            unwritten: 0,
            has_waited: false,
            unheard: false,
            pending: PendingAcks::default(),
            lost: Vec::new(),
            spare: None,
            lease,
        }
    }

    #[inline]
    pub(super) fn push(&mut self, session: &mut Session, queued: QueuedBundle) {
        if self.body.is_none() && self.queue.is_empty() {
            self.begin(session, queued);
        } else {
            self.queue.push_back(queued);
        }
    }

    #[inline]
    fn begin(&mut self, session: &mut Session, QueuedBundle { bundle, lease, pending }: QueuedBundle) {
        let length = bundle.len();
        let Ok(transfer) = session.begin_transfer(length as u64) else {
            return self.lose(QueuedBundle { bundle, lease, pending });
        };
        self.pending.push(pending);
        self.gathered += 1;
        self.unwritten += 1;
        self.stage_control(session);
        if length > COPY_LIMIT {
            self.body = Some(Body { transfer, lost: None, bundle, lease, written: 0, plan: VecDeque::new() });
            return;
        }
        let mut offset = 0;
        while let Some(data) = session.write_segment_header(&mut self.staged) {
            let stage = |slice: &[u8]| self.staged.extend_from_slice(slice);
            match data == length {
                true => bundle.slices().for_each(stage),
                false => slices(&bundle, offset..offset + data).for_each(stage),
            }
            offset += data;
        }
        self.recycle(transfer, bundle, lease);
    }

    #[inline]
    fn stage_control(&mut self, session: &mut Session) {
        if self.staged.capacity() == 0 {
            self.staged = BUFFERS.with_borrow_mut(Vec::pop).unwrap_or_default();
        }
        session.write_control(&mut self.staged);
    }

    /// Writes until nothing is left, the session's own messages included.
    pub(super) fn poll_flush(
        &mut self,
        cx: &mut Context<'_>,
        connection: &mut Connection,
    ) -> Poll<io::Result<()>> {
        loop {
            self.plan(&mut connection.session);
            if self.staged.is_empty() && self.body.is_none() {
                (self.unwritten, self.has_waited) = (0, false);
                break;
            }
            self.unheard |= std::mem::take(&mut self.gathered) > 0;
            self.blocked = true;
            let written = ready!(self.poll_write(cx, connection))?;
            self.advance(written);
        }
        if self.blocked {
            ready!(connection.stream.writer().poll_flush(cx))?;
            self.blocked = false;
        }
        Poll::Ready(Ok(()))
    }

    /// Once the last plan is carried out, takes on the session's messages and the next segments.
    fn plan(&mut self, session: &mut Session) {
        while self.body.as_ref().is_none_or(|body| body.plan.is_empty()) {
            if session.control_len() > 0 {
                self.stage_control(session);
            }
            let Some(body) = &mut self.body else {
                let Some(queued) = self.queue.pop_front() else { return };
                self.begin(session, queued);
                continue;
            };
            let mut planned = 0;
            while body.plan.len() < PLANNED_SEGMENTS
                && planned < PLANNED_BYTES
                && let Some(data) = session.write_segment_header(&mut self.staged)
            {
                body.plan.push_back(Step { staged_end: self.staged.len(), data });
                planned += data;
            }
            if let Some(body) = self.body.take_if(|body| body.plan.is_empty()) {
                self.finish(body);
            }
        }
    }

    /// Offers the socket what is staged, with the planned segments of the body in between.
    fn poll_write(&self, cx: &mut Context<'_>, connection: &mut Connection) -> Poll<io::Result<usize>> {
        let staged = |range: Range<usize>| self.staged.get(range).ok_or_else(out_of_range);
        let Some(body) = &self.body else {
            let unwritten = staged(self.staged_written..self.staged.len())?;
            return connection.stream.poll_write(cx, &[IoSlice::new(unwritten)]);
        };
        let mut next = SmallVec::<[IoSlice<'_>; MAX_SLICES]>::new();
        let (mut staged_at, mut body_at) = (self.staged_written, body.written);
        for step in &body.plan {
            let data = slices(&body.bundle, body_at..body_at + step.data);
            let parts = std::iter::once(staged(staged_at..step.staged_end)?).chain(data);
            next.extend(
                parts.filter(|part| !part.is_empty()).take(MAX_SLICES - next.len()).map(IoSlice::new),
            );
            (staged_at, body_at) = (step.staged_end, body_at + step.data);
        }
        connection.stream.poll_write(cx, &next)
    }

    fn advance(&mut self, mut written: usize) {
        self.written += written as u64;
        while let Some(body) = &mut self.body
            && let Some(step) = body.plan.front_mut()
            && written > 0
        {
            let head = written.min(step.staged_end - self.staged_written);
            let data = step.data.min(written - head);
            self.staged_written += head;
            body.written += data;
            step.data -= data;
            written -= head + data;
            body.plan.pop_front_if(|step| step.data == 0);
        }
        self.staged_written += written;
        if self.staged_written == self.staged.len()
            && self.body.as_ref().is_none_or(|body| body.plan.is_empty())
        {
            self.staged.clear();
            self.staged_written = 0;
            self.unwritten = usize::from(self.body.is_some());
        }
    }

    /// Whether a further bundle would only pile up here.
    pub(super) fn is_congested(&self) -> bool {
        self.blocked || self.body.is_some() || self.staged.len() >= MAX_STAGED
    }

    pub(super) fn has_batch(&self) -> bool {
        self.gathered >= BATCH_BUNDLES || self.staged.len() >= BATCH_BYTES || self.is_congested()
    }

    /// Whether the replies to the last write may have come.
    pub(super) fn expects_replies(&self) -> bool {
        self.unheard && self.pending.len() > self.gathered
    }

    pub(super) fn note_heard(&mut self) {
        self.unheard = false;
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.blocked
    }

    pub(super) fn has_room_for_report(&self) -> bool {
        self.queue.len() < MAX_QUEUED_REPORTS && self.staged.len() < 2 * MAX_STAGED
    }

    pub(super) fn staged(&self) -> usize {
        self.staged.len()
    }

    pub(super) fn written(&self) -> u64 {
        self.written
    }

    pub(super) fn unanswered(&self) -> usize {
        self.pending.len()
    }

    /// Whether another session waits for a reply from this one.
    pub(super) fn awaits_replies(&self) -> bool {
        self.pending.is_awaited()
            || !self.queue.is_empty()
            || self.body.as_ref().is_some_and(|body| body.lost.is_some())
    }

    /// The buffer of the last large bundle that was sent.
    pub(super) fn take_spare(&mut self) -> Option<Buffer> {
        self.spare.take()
    }

    /// Hands the staging buffer back to the thread, or charges for what is stuck in it.
    pub(super) fn release_buffers(&mut self) {
        self.has_waited = self.unwritten > 0;
        if self.staged.is_empty() && self.staged.capacity() > 0 {
            let buffer = std::mem::take(&mut self.staged);
            BUFFERS.with_borrow_mut(|pool| pool.extend((pool.len() < BUFFERS_PER_THREAD).then_some(buffer)));
        } else if self.staged.capacity() > 2 * self.staged.len() + SMALL {
            self.staged.shrink_to_fit();
        }
        self.lease.set(whole_pages(self.staged.capacity()));
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.queue.shrink_to_fit();
        self.pending.shrink_to_fit();
    }
}

/// The parts of a bundle's encoding that lie within `range`.
fn slices(bundle: &Cleared, range: Range<usize>) -> impl Iterator<Item = &[u8]> {
    let mut offset = 0;
    bundle.slices().filter_map(move |slice| {
        let start = offset;
        offset += slice.len();
        slice.get(range.start.saturating_sub(start)..range.end.min(offset).checked_sub(start)?)
    })
}
