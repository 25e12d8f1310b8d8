//! Looks now and then at a pair that has work in hand: ends what has stalled, and frees what is not in use.

use std::time::{Duration, Instant};

use bpgate_tcpcl::Outbound;

use super::assembly::SMALL;
use super::reception::Deferred;
use super::session::SessionState;
use crate::relay::budget::Lease;
use crate::telemetry::Limit;
use crate::transport::Socket;

#[derive(Default)]
pub(super) struct Stalls {
    pub(super) receiving: Stall,
    pub(super) sending: Stall,
    pub(super) answering: Stall,
    pub(super) pausing: Stall,
    waiting_for_memory: Stall,
    /// How far the peer's acks had come at the last look.
    furthest_ack: Option<(Outbound, u64)>,
    /// How much of what was written had reached the peer's host at the last look.
    arrived: Option<i128>,
    /// How much had been written when we began to wait. What follows, such as keepalives, is no sign of progress.
    awaited: i128,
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

    fn restart(&mut self, now: Instant) {
        self.0 = self.0.map(|_| now);
    }

    fn has_lasted(&mut self, expected: bool, now: Instant, limit: Duration) -> bool {
        self.0 = expected.then(|| self.0.unwrap_or(now));
        self.0.is_some_and(|since| now - since >= limit)
    }
}

/// Returns whether the pair still needs watching.
pub(super) fn watch(sessions: &mut [SessionState; 2], now: Instant) -> bool {
    // With both streams paused and no write or memory awaited, only a deferred disposition can end the pause. One that
    // waits for a rate or a store will, however long that takes.
    let deadlocked = sessions.iter().all(|state| {
        let reception = &state.reception;
        let will_resume = reception.deferred.is_some() && !reception.filter.waits_for_delivery();
        state.paused && !state.send_queue.is_blocked() && !reception.waits_for_memory() && !will_resume
    });
    let holds_up =
        |state: &SessionState| state.send_queue.awaits_replies() || state.send_queue.is_congested();
    let are_held_up = [holds_up(&sessions[1]), holds_up(&sessions[0])];
    let mut busy = false;
    for (state, is_held_up) in sessions.iter_mut().zip(are_held_up) {
        let limit = state.info.side.limits.stall;
        note_acks(state);
        note_transit(state, now);
        check_stalls(state, deadlocked, now, limit);
        check_pace(state, is_held_up, now, limit);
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

/// An ack for part of a transfer shows that the peer is reading, answering and writing.
fn note_acks(state: &mut SessionState) {
    let (session, stalls) = (&state.connection.session, &mut state.stalls);
    if stalls
        .furthest_ack
        .replace(session.furthest_ack())
        .is_some_and(|before| before != session.furthest_ack())
    {
        stalls.sending.progress();
        stalls.answering.progress();
        if !session.is_within_segment() {
            stalls.receiving.progress();
        }
    }
    // Between segments it may be waiting for an ack of ours, which is queued behind those of earlier transfers.
    if !session.is_within_segment() && session.receiving().is_some() && session.replies_owed() > 1 {
        stalls.receiving.progress();
    }
}

/// On a slow line, a socket can take minutes to have room again, and a long segment to be acknowledged. So the kernel
/// is asked whether bytes are still getting through.
fn note_transit(state: &mut SessionState, now: Instant) {
    let (written, stalls) = (i128::from(state.send_queue.written()), &mut state.stalls);
    if stalls.sending.0.is_none() && stalls.answering.0.is_none() {
        (stalls.arrived, stalls.awaited) = (None, written);
    } else if stalls.arrived.is_none_or(|arrived| arrived < stalls.awaited)
        && let Some(status) = state.connection.stream.socket().and_then(Socket::status)
    {
        let arrived = written - i128::from(status.in_transit);
        if stalls.arrived.replace(arrived).is_some_and(|before| arrived > before) {
            stalls.sending.restart(now);
            stalls.answering.restart(now);
        }
    }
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
/// may wait one period for its disposition. A transfer that waits for the memory is never refused for that.
fn check_pace(state: &mut SessionState, is_held_up: bool, now: Instant, limit: Duration) {
    // A pause is no excuse where the peer alone has caused it, by asking for more acks than it can be given.
    let is_excused = state.paused && (is_held_up || state.reception.has_backlog());
    let (account, reception) = (&state.info.side.account, &state.reception);
    let is_wanted = account.is_wanted();
    let is_in_the_way = |deferred: &Deferred| {
        let size = deferred.held.lease.as_ref().map_or(0, Lease::bytes);
        // The ack that it waits for may be behind the transfer that waits for the memory.
        let may_deadlock = reception.filter.waits_for_delivery() && account.is_contended();
        now - deferred.since >= limit
            && (is_wanted && size > SMALL || may_deadlock && size + reception.waiting_bytes > SMALL)
    };
    if reception.deferred.as_ref().is_some_and(is_in_the_way) {
        state.evict_deferred();
    }
    // Bundles that are kept for `reconnect` are freed by acks, which cannot be read while a transfer waits.
    if state.stalls.waiting_for_memory.has_lasted(state.reception.waits_for_memory(), now, limit / 4) {
        state.send_queue.forget_kept();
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
        (assembly.paced, assembly.slow_periods) = ((now, length), 0);
    } else if is_wanted
        && !is_excused
        && length > SMALL
        && assembly.slow_periods > 0
        && length - assembly.paced.1 <= length / 9
    {
        state.evict("refused a slow transfer, because others are waiting for the memory that it holds");
    }
}
