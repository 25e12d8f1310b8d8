//! Breaks in a long run of small transfers.
//!
//! A sender waits for acks once its window is full. If all of a read were judged before anything was written, and
//! acks were passed back only after that, the sender, the gateway and the next hop would work in turn. So a lane
//! writes whenever it has a batch, and looks out for that batch's acks while it judges the next.

use super::direction::Lane;

/// How many transfers are judged between two looks. A look that finds nothing costs one system call.
const TRANSFERS_PER_LOOK: usize = 8;

/// Where a lane stands in the transfers that it has read.
#[derive(Default)]
pub(super) struct Run {
    since_look: usize,
    /// It has stopped for a break, and goes on in the next round.
    pub(super) interrupted: bool,
}

impl Lane<'_> {
    /// To be asked after each small transfer.
    #[inline]
    pub(super) fn needs_break(&mut self) -> bool {
        let run = &mut self.from.intake.run;
        run.since_look = (run.since_look + 1) % TRANSFERS_PER_LOOK;
        run.since_look == 0
            && !self.from.connection.inbox.bytes.is_empty()
            && (self.look_for_replies() || self.to.outbox.has_batch())
    }

    /// Whether what is staged for the far end should wait for the bundles that are about to join it.
    pub(super) fn is_gathering(&self) -> bool {
        self.from.intake.run.interrupted && !self.to.outbox.has_batch()
    }

    /// The runtime hears of a socket only on an idle thread, so this asks the socket itself. Replies are fetched
    /// once for each write at most, so that a peer which acks in dribs does not get a write for each.
    fn look_for_replies(&mut self) -> bool {
        let end = &mut *self.to;
        if !(end.readable && end.outbox.expects_replies() && end.connection.inbox.bytes.is_empty()) {
            return false;
        }
        match end.connection.inbox.glance(&end.connection.stream) {
            Ok(0) => return false,
            Ok(_) => end.note_read(),
            Err(error) => end.stop_reading(error),
        }
        true
    }
}
