//! What becomes of a bundle that leaves the queue: its buffer is reused, or kept until its ack, or it is lost.

use bpgate_policy::Cleared;
use bpgate_tcpcl::Outbound;
use bytes::BytesMut;

use super::{Body, QueuedBundle, SendQueue};
use crate::relay::Receipt;
use crate::relay::budget::Lease;
use crate::relay::pair::assembly::{Buffer, SMALL};
use crate::relay::pair::pending_acks::{Origin, PendingAck};

impl SendQueue {
    #[inline]
    pub(super) fn recycle(&mut self, transfer: Outbound, bundle: Cleared, lease: Option<Lease>) {
        if let Some(pending) = self.pending.get_mut(transfer).filter(|pending| pending.kept.is_some()) {
            keep(pending, bundle, lease);
        } else if let Some(lease) = lease {
            self.spare = Buffer::recycle(bundle.into_buffer(), lease);
        }
    }

    pub(super) fn finish(&mut self, Body { transfer, lost, bundle, lease, .. }: Body) {
        match lost {
            Some(pending) => self.lose(QueuedBundle { bundle, lease, pending }),
            None => self.recycle(transfer, bundle, lease),
        }
    }

    #[cold]
    pub(super) fn lose(&mut self, QueuedBundle { bundle, lease, mut pending }: QueuedBundle) {
        keep(&mut pending, bundle, lease);
        self.lost.push(pending);
    }

    fn lose_queue(&mut self) {
        std::mem::take(&mut self.queue).into_iter().for_each(|queued| self.lose(queued));
    }

    /// The peer will not take this transfer, for no fault of the bundle's.
    #[cold]
    pub(in crate::relay::pair) fn lose_transfer(&mut self, transfer: Outbound) {
        let Some(pending) = self.pending.take(transfer) else { return };
        match self.body.as_mut().filter(|body| body.transfer == transfer) {
            Some(body) => body.lost = Some(pending),
            None => self.lost.push(pending),
        }
    }

    /// The peer has replied to a transfer. Gives who waited for that, and frees what was kept of the bundle.
    #[inline]
    pub(in crate::relay::pair) fn take_pending(&mut self, transfer: Outbound) -> Option<PendingAck> {
        let mut pending = self.pending.take(transfer)?;
        if let Some(kept) = pending.kept.take().filter(|kept| kept.bundle.len() > SMALL) {
            self.spare = Buffer::recycle(kept.bundle, kept.lease);
        }
        Some(pending)
    }

    /// Frees the bundles that are kept for sending again.
    pub(in crate::relay::pair) fn forget_kept(&mut self) {
        self.pending.iter_mut().for_each(|pending| pending.kept = None);
    }

    /// The session that these bundles came from has been replaced, so their replies go to nobody.
    pub(in crate::relay::pair) fn disown(&mut self) {
        let queued = self.queue.iter_mut().map(|queued| &mut queued.pending);
        let lost = self.lost.iter_mut().chain(self.body.as_mut().and_then(|body| body.lost.as_mut()));
        for pending in
            self.pending.iter_mut().chain(queued).chain(lost).filter(|it| it.origin != Origin::Gateway)
        {
            (pending.origin, pending.kept) = (Origin::EarlierSession, None);
        }
    }

    /// The receipts of the bundles that are not all written.
    fn unwritten_receipts(&self) -> impl Iterator<Item = &dyn Receipt> {
        let queued = self.queue.iter().map(|queued| &queued.pending);
        self.pending.latest(self.unwritten).chain(queued).filter_map(|pending| pending.receipt.as_deref())
    }

    /// Whether a bundle that has had to wait here must no longer be written.
    #[inline]
    pub(in crate::relay::pair) fn holds_void_bundle(&self) -> bool {
        self.has_waited && self.unwritten_receipts().any(Receipt::is_void)
    }

    /// Whether a bundle that is not all written may go on only while its receipt is held.
    pub(in crate::relay::pair) fn holds_receipts(&self) -> bool {
        self.unwritten_receipts().next().is_some()
    }

    /// Counts as lost every bundle that has no reply yet. What is staged can still be written.
    pub(in crate::relay::pair) fn give_up(&mut self) {
        self.lost.extend(std::iter::from_fn(|| self.pending.take_oldest()));
        self.lose_queue();
    }

    /// Drops what can no longer be written. Pending acks stay, since replies may still be there to read.
    pub(in crate::relay::pair) fn discard(&mut self) {
        (self.staged, self.staged_written, self.unwritten, self.blocked) = (Vec::new(), 0, 0, false);
        if let Some(body) = self.body.take() {
            self.finish(body);
        }
        self.lose_queue();
    }
}

/// Puts the bundle, as it arrived, with the others that may have to be sent again.
fn keep(pending: &mut PendingAck, bundle: Cleared, lease: Option<Lease>) {
    let Some(kept) = &mut pending.kept else { return };
    kept.bundle = bundle.into_buffer();
    match lease {
        Some(lease) => kept.lease = lease,
        // It is part of a read buffer, all of which it would keep alive.
        None => {
            kept.bundle = BytesMut::from(&*kept.bundle);
            kept.lease.set(kept.bundle.len());
        }
    }
}
