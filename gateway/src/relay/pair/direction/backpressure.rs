//! When a stream is left unread, so that TCP slows its sender.
//!
//! A stream also carries the acks for the opposite direction. So reading pauses only in front of a segment's data.
//! It never pauses to wait for the next hop's acks while the next hop's stream is paused too, which would deadlock.

use super::Direction;
use crate::relay::pair::reception::Segment;

/// How many replies a sender may be owed before it is slowed, normally and when memory is tight.
const WINDOW: usize = 8192;
const TIGHT_WINDOW: usize = 64;
/// The same, while each of those replies keeps a bundle in memory for `reconnect`.
const TIGHT_KEPT_WINDOW: usize = 2;
/// How many before its session is ended. It gets this far only where slowing it could deadlock.
pub(super) const MAX_UNSETTLED: usize = 32 * WINDOW;
/// How many bytes may queue behind a deferred bundle, normally and while acks may be stuck behind them. Beyond
/// that, acks are still read for while memory is ample.
const WAITING: usize = 64 << 10;
const MAX_WAITING: usize = 16 << 20;

impl Direction<'_> {
    #[inline]
    pub(super) fn is_owed_too_much(&self) -> bool {
        let owed = self.from.connection.session.replies_owed();
        let tight_window = if self.to.is_replaceable() { TIGHT_KEPT_WINDOW } else { TIGHT_WINDOW };
        let window = || if self.holds_up_acks() { MAX_UNSETTLED / 2 } else { WINDOW };
        owed > tight_window
            && !self.to.is_paused()
            && (self.from.info.side.account.is_tight() || owed > WINDOW && owed > window())
    }

    /// Whether acks for the opposite direction would have to wait as long as this one's backlog, were reading to pause.
    fn holds_up_acks(&self) -> bool {
        self.from.reception.deferred.is_some() && self.from.send_queue.awaits_replies()
    }

    #[inline]
    pub(super) fn has_room_for(&self, segment: &Segment) -> bool {
        let is_full = || {
            self.to.is_congested() || self.from.reception.waiting_bytes >= WAITING && !self.may_read_ahead()
        };
        !(self.is_owed_too_much() || segment.first && is_full())
    }

    fn may_read_ahead(&self) -> bool {
        let account = &self.from.info.side.account;
        let is_little = self.from.reception.waiting_bytes < MAX_WAITING && !account.is_tight();
        let awaits_acks =
            self.from.send_queue.awaits_replies() && (self.holds_up_acks() || self.to.is_away());
        is_little && self.to.is_paused() || awaits_acks && (is_little || account.is_ample())
    }
}
