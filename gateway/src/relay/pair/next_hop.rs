//! The sending half of a direction. It takes whole bundles, and gives back a [`Delivery`] for each.

use std::task::{Context, Poll};

use super::assembly::Buffer;
use super::pending_acks::{Delivery, PendingAck};
use super::send_queue::QueuedBundle;
use super::session::SessionState;

/// All that the receiving half can see of the other session, or do to it.
pub(super) struct NextHop<'a>(&'a mut SessionState);

/// Why a bundle was not taken.
pub(super) enum NotSent {
    /// The session is ending.
    Closed,
    /// It is longer than the next hop's transfer MRU.
    TooLarge { length: u64, mru: u64 },
}

impl<'a> NextHop<'a> {
    pub(super) fn new(session: &'a mut SessionState) -> Self {
        Self(session)
    }

    pub(super) fn reborrow(&mut self) -> NextHop<'_> {
        NextHop(self.0)
    }

    /// Queues a bundle for the next [`flush`](Self::flush).
    #[inline]
    pub(super) fn send(&mut self, queued: QueuedBundle) -> Result<(), NotSent> {
        if !self.is_open() {
            return Err(NotSent::Closed);
        }
        let session = &mut self.0.connection.session;
        let (length, mru) = (queued.bundle.len() as u64, session.peer().map_or(0, |peer| peer.transfer_mru));
        if length > mru {
            return Err(NotSent::TooLarge { length, mru });
        }
        self.0.send_queue.push(session, queued);
        Ok(())
    }

    /// Writes what the socket takes, and gives `sender` the deliveries that need no reply to be known. Returns
    /// whether anything happened.
    pub(super) fn flush(
        &mut self,
        cx: &mut Context<'_>,
        mut sender: impl FnMut(PendingAck, Delivery),
    ) -> bool {
        let progress = self.write(cx, &mut sender);
        if !self.0.send_queue.lost.is_empty() {
            self.hand_back_lost(sender);
        }
        progress
    }

    fn write(&mut self, cx: &mut Context<'_>, sender: &mut impl FnMut(PendingAck, Delivery)) -> bool {
        let SessionState { connection, send_queue, stalls, writable, has_replied, .. } = &mut *self.0;
        if send_queue.holds_void_bundle() {
            self.0.cut("a bundle on its way there has lost its claim in the replay store");
            return true;
        }
        if !*writable {
            connection.session.write_control(&mut Vec::new());
            return false;
        }
        let (written, was_congested) = (send_queue.written(), send_queue.is_congested());
        let mut progress = false;
        match send_queue.poll_flush(cx, connection) {
            Poll::Pending => {}
            Poll::Ready(Ok(())) if connection.session.has_acks() => {}
            // Where the next hop does not acknowledge, written to the socket is all there is to know.
            Poll::Ready(Ok(())) => {
                while let Some(pending) = send_queue.pending.take_oldest() {
                    sender(pending, Delivery::Delivered);
                    (progress, *has_replied) = (true, true);
                }
            }
            Poll::Ready(Err(error)) => {
                self.0.stop_writing(error);
                return true;
            }
        }
        if send_queue.written() != written {
            stalls.sending.progress();
            progress = true;
        }
        progress || send_queue.is_congested() != was_congested
    }

    /// No reply will come any more, so `sender` is told that every bundle without one is lost.
    pub(super) fn give_up(&mut self, sender: impl FnMut(PendingAck, Delivery)) {
        if self.0.send_queue.holds_receipts() {
            self.0.stop_writing("the session ended in the middle of a transfer");
        }
        self.0.send_queue.give_up();
        self.hand_back_lost(sender);
    }

    #[cold]
    fn hand_back_lost(&mut self, mut sender: impl FnMut(PendingAck, Delivery)) {
        self.0.send_queue.lost.drain(..).for_each(|pending| sender(pending, Delivery::Lost));
    }

    /// Reads its replies into its read buffer, if some have come. Returns whether anything happened.
    ///
    /// The runtime hears of a socket only on an idle thread, so this asks the socket itself. It reads at most once
    /// for each write, so that a peer which sends its acks one by one does not cause a write for each.
    pub(super) fn fetch_replies(&mut self) -> bool {
        let state = &mut *self.0;
        if !(state.readable && state.send_queue.expects_replies() && state.connection.input.bytes.is_empty())
        {
            return false;
        }
        match state.connection.input.read_now(&state.connection.stream) {
            Ok(0) => return false,
            Ok(_) => state.note_read(),
            Err(error) => state.stop_reading(error),
        }
        true
    }

    /// Passes on the delivery of a bundle that went the opposite way, and so came from this session.
    pub(super) fn settle(&mut self, pending: PendingAck, delivery: Delivery) {
        self.0.settle(pending, delivery);
    }

    /// Whether it can be sent a bundle, and reply.
    pub(super) fn is_open(&self) -> bool {
        self.0.is_open()
    }

    /// Whether another session would take its place, and be sent what it has not acknowledged.
    pub(super) fn is_replaceable(&self) -> bool {
        self.0.is_replaceable
    }

    /// Whether bundles have to wait for the session that takes its place.
    #[inline]
    pub(super) fn is_away(&self) -> bool {
        self.is_replaceable() && !self.is_open()
    }

    pub(super) fn transfer_mru(&self) -> u64 {
        self.0.connection.session.peer().map_or(0, |peer| peer.transfer_mru)
    }

    /// Whether its stream is left unread, so that its acks cannot arrive.
    pub(super) fn is_paused(&self) -> bool {
        self.0.paused
    }

    /// Whether a further bundle would only pile up.
    pub(super) fn is_congested(&self) -> bool {
        self.0.send_queue.is_congested()
    }

    /// Whether enough is queued to be worth a write.
    pub(super) fn has_batch(&self) -> bool {
        self.0.send_queue.has_batch()
    }

    /// The buffer of the last large bundle that was sent, for the next to be received into.
    pub(super) fn take_spare(&mut self) -> Option<Buffer> {
        self.0.send_queue.take_spare()
    }
}
