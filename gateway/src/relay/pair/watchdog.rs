//! Looks now and then at a pair that has work in hand: ends what has stalled, and frees what is not in use.

use std::time::{Duration, Instant};

use super::assembly::SMALL;
use super::session::SessionState;
use crate::telemetry::Limit;

/// How many stall periods a transfer may wait for memory. A slow transfer that holds memory can take two periods
/// to be found, and must be evicted first.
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
pub(super) fn watch(sessions: &mut [SessionState; 2], now: Instant) -> bool {
    // With both streams paused and no write or memory awaited, only a deferred disposition can end the pause.
    let deadlocked = sessions
        .iter()
        .all(|state| state.paused && !state.send_queue.is_blocked() && !state.reception.waits_for_memory());
    let mut busy = false;
    for state in sessions.iter_mut() {
        let limit = state.info.side.limits.stall;
        check_stalls(state, deadlocked, now, limit);
        check_pace(state, now, limit);
        if let Some(spare) = state.send_queue.take_spare() {
            spare.free();
        }
        busy |= state.is_receiving()
            || !state.is_settled()
            || state.send_queue.is_blocked()
            || state.send_queue.unanswered() > 0;
    }
    if !busy {
        for state in sessions {
            state.connection.session.shrink_to_fit();
            state.reception.waiting.shrink_to_fit();
            state.send_queue.shrink_to_fit();
        }
    }
    busy
}

fn check_stalls(state: &mut SessionState, deadlocked: bool, now: Instant, limit: Duration) {
    let (heard, blocked) = (state.readable && !state.paused, state.send_queue.is_blocked());
    let (receiving, unanswered) = (state.is_receiving(), state.send_queue.unanswered() > 0);
    let Stalls { receiving: reception, sending, answering, pausing, .. } = &mut state.stalls;
    let cause = if sending.has_lasted(blocked, now, limit) {
        "it has stopped reading"
    } else if reception.has_lasted(heard && receiving, now, limit) {
        "it has stopped in the middle of a transfer"
    } else if answering.has_lasted(heard && unanswered && !blocked && !receiving, now, limit) {
        "it has stopped acknowledging"
    } else if pausing.has_lasted(deadlocked, now, limit) {
        "its bundles and the other side's are waiting for each other"
    } else {
        return;
    };
    state.close_for_limit(Limit::Stall, &format!("{cause}, for {limit:?}"));
    if blocked {
        state.stop_writing(cause);
    }
}

/// While memory is wanted, a large transfer must grow by an eighth in each stall period, and a large bundle
/// may wait one period for its disposition. A transfer that waits for the memory is given longer than either.
fn check_pace(state: &mut SessionState, now: Instant, limit: Duration) {
    let is_wanted = state.info.side.account.is_contended();
    let deferred_since = state.reception.deferred.as_ref().and_then(|deferred| deferred.large_since);
    if is_wanted && deferred_since.is_some_and(|since| now - since >= limit) {
        state.evict_deferred();
    }
    let Some(assembly) = &mut state.reception.assembly else { return };
    assembly.trim();
    let ((since, before), length) = (assembly.paced, assembly.len());
    if now - since >= limit {
        let is_slow = length - before <= before / 8;
        assembly.slow_periods = if is_slow { assembly.slow_periods.saturating_add(1) } else { 0 };
        assembly.paced = (now, length);
    }
    if assembly.is_waiting() {
        if assembly.slow_periods >= WAITERS_PERIODS {
            state.evict("refused a transfer that waited too long for memory");
        }
    } else if is_wanted
        && length > SMALL
        && assembly.slow_periods > 0
        && length - assembly.paced.1 <= length / 9
    {
        state.evict("refused a slow transfer, because others are waiting for the memory that it holds");
    }
}
