//! Looks now and then at a pair that has work in hand: ends what has stalled, and frees what is not in use.

use std::time::{Duration, Instant};

use super::assembly::SMALL;
use super::session::End;
use crate::telemetry::Limit;

/// A holder's first period may pass as fast, so it is found slow only at the end of its second.
const WAITERS_PERIODS: u8 = 3;

#[derive(Default)]
pub(super) struct Stalls {
    pub(super) receiving: Stall,
    pub(super) sending: Stall,
    pub(super) answering: Stall,
    pub(super) pausing: Stall,
    /// The last attempt to read brought bytes.
    pub(super) just_read: bool,
}

/// Since when something has been seen standing still. Noting progress costs no clock reading.
#[derive(Default)]
pub(super) struct Stall(Option<Instant>);

impl Stall {
    pub(super) fn progress(&mut self) {
        self.0 = None;
    }

    fn has_lasted(&mut self, expected: bool, now: Instant, limit: Duration) -> bool {
        self.0 = expected.then(|| self.0.unwrap_or(now));
        self.0.is_some_and(|since| now - since >= limit)
    }
}

/// Returns whether the pair still needs watching.
pub(super) fn watch(ends: &mut [End; 2], now: Instant) -> bool {
    // With both streams unread and no write or memory awaited, only a ruling can get the pair going again.
    let gridlocked = ends.iter().all(|end| end.paused && !end.outbox.is_blocked() && !end.waits_for_memory());
    let mut busy = false;
    for end in ends.iter_mut() {
        let limit = end.presence.zone.limits.stall;
        end.check_stalls(gridlocked, now, limit);
        end.check_pace(now, limit);
        if let Some(spare) = end.outbox.take_spare() {
            spare.free();
        }
        busy |=
            end.is_receiving() || !end.is_settled() || end.outbox.is_blocked() || end.outbox.unanswered() > 0;
    }
    if !busy {
        for end in ends {
            end.connection.session.shrink_to_fit();
            end.intake.waiting.shrink_to_fit();
            end.outbox.shrink_to_fit();
        }
    }
    busy
}

impl End {
    fn is_receiving(&self) -> bool {
        let session = &self.connection.session;
        let partial = session.receiving().is_some() || session.is_within_segment();
        self.readable && (partial || !self.connection.inbox.bytes.is_empty())
    }

    fn waits_for_memory(&self) -> bool {
        self.intake.assembly.as_ref().is_some_and(|assembly| assembly.is_waiting())
    }

    fn check_stalls(&mut self, gridlocked: bool, now: Instant, limit: Duration) {
        let (heard, blocked) = (self.readable && !self.paused, self.outbox.is_blocked());
        let (receiving, unanswered) = (self.is_receiving(), self.outbox.unanswered() > 0);
        let Stalls { receiving: reception, sending, answering, pausing, .. } = &mut self.stalls;
        let cause = if sending.has_lasted(blocked, now, limit) {
            "it has stopped reading"
        } else if reception.has_lasted(heard && receiving, now, limit) {
            "it has stopped in the middle of a transfer"
        } else if answering.has_lasted(heard && unanswered && !blocked && !receiving, now, limit) {
            "it has stopped acknowledging"
        } else if pausing.has_lasted(gridlocked, now, limit) {
            "its bundles and the other side's are waiting for each other"
        } else {
            return;
        };
        self.expel(Limit::Stall, &format!("{cause}, for {limit:?}"));
        if blocked {
            self.stop_writing(cause);
        }
    }

    /// While memory is wanted, a large transfer must grow by an eighth in each stall period, and a large bundle
    /// may wait one period for its ruling. Those that want the memory outlast both.
    fn check_pace(&mut self, now: Instant, limit: Duration) {
        let is_wanted = self.presence.zone.account.is_contended();
        let deferred_since = self.intake.deferred.as_ref().and_then(|deferred| deferred.hoarding_since);
        if is_wanted && deferred_since.is_some_and(|since| now - since >= limit) {
            self.evict_deferred();
        }
        let Some(assembly) = &mut self.intake.assembly else { return };
        assembly.trim();
        let ((since, before), length) = (assembly.paced, assembly.len());
        if now - since >= limit {
            let dawdles = length - before <= before / 8;
            assembly.slow_periods = if dawdles { assembly.slow_periods.saturating_add(1) } else { 0 };
            assembly.paced = (now, length);
        }
        if assembly.is_waiting() {
            if assembly.slow_periods >= WAITERS_PERIODS {
                self.evict("refused a transfer that waited too long for memory");
            }
        } else if is_wanted
            && length > SMALL
            && assembly.slow_periods > 0
            && length - assembly.paced.1 <= length / 9
        {
            self.evict("refused a slow transfer, because others are waiting for the memory that it holds");
        }
    }
}
