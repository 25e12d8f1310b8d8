//! How a pair ends without losing a bundle.
//!
//! A drain first lets the pair settle. New transfers are still forwarded, but their acks are kept back, so that a
//! sender with a window stops. As soon as nothing is in flight the acks go out, and then SESS_TERM, in the order that
//! Hardy and dtn7 need. A transfer that comes too late for that is read past, and its sender keeps it.
//!
//! A sender that never resends would lose such a transfer. So it is sent SESS_TERM ahead of the acks, and all that it
//! sends before its reply is forwarded. The other session stays open for that.

use std::time::{Duration, Instant};

use super::session::SessionState;

/// A sender that is owed so many replies has no window to speak of, so waiting would not stop it.
const MAX_HELD_REPLIES: usize = 4096;
/// Where two senders that never resend use one pair, each needs its session for the other's bundles. So both are
/// given this long to fill their windows.
const TIME_TO_FILL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Serving,
    Settling {
        earliest: Instant,
        latest: Instant,
    },
    /// The pair ends with the last transfer that it has taken.
    Closing,
}

/// When a session is sent SESS_TERM.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Farewell {
    /// After its last ack.
    Last,
    /// As soon as nothing more is to be sent to it.
    Early,
    /// It has been. Its transfers are taken until it replies, or until it has begun none by then.
    Crossing { until: Instant, transfers: u64 },
}

impl Stage {
    /// Begins to end the pair. New transfers are taken for at most `grace`.
    pub(super) fn settle(&mut self, sessions: &mut [SessionState; 2], now: Instant, grace: Duration) {
        if *self == Self::Serving {
            sessions.iter_mut().for_each(|state| state.connection.session.hold_replies());
            let both_send = sessions.iter().all(|state| !state.resends && has_sent(state));
            let earliest = if both_send { now + grace.min(TIME_TO_FILL) } else { now };
            *self = Self::Settling { earliest, latest: now + grace };
        }
    }

    /// Takes the next step, if it is due. `is_broken` says that a session has ended for good. Returns whether anything
    /// happened.
    pub(super) fn advance(
        &mut self,
        sessions: &mut [SessionState; 2],
        is_broken: bool,
        now: Instant,
    ) -> bool {
        let closes = match *self {
            Self::Serving => is_broken,
            Self::Settling { earliest, latest } => {
                let is_quiet = sessions.iter().all(|state| state.is_settled() && !state.is_receiving());
                let is_flooded =
                    sessions.iter().any(|state| state.connection.session.replies_owed() > MAX_HELD_REPLIES);
                is_broken || is_flooded || now >= latest || is_quiet && now >= earliest
            }
            Self::Closing => false,
        };
        if closes {
            *self = Self::Closing;
            sessions.iter_mut().for_each(begin_closing);
        }
        let [first, second] = sessions;
        closes | (*self == Self::Closing && step(first, second, now) | step(second, first, now))
    }

    /// When [`advance`](Self::advance) may have something to do although nothing has arrived.
    pub(super) fn deadline(&self, sessions: &[SessionState; 2], now: Instant) -> Option<Instant> {
        let until = |state: &SessionState| match state.farewell {
            Farewell::Crossing { until, .. } => Some(until),
            _ => None,
        };
        match *self {
            Self::Serving => None,
            Self::Settling { earliest, latest } => Some(if earliest > now { earliest } else { latest }),
            Self::Closing => sessions.iter().filter_map(until).min(),
        }
    }

    pub(super) fn is_finished(&self, sessions: &[SessionState; 2]) -> bool {
        *self == Self::Closing
            && sessions.iter().all(|state| state.is_settled() && state.farewell == Farewell::Last)
    }
}

fn has_sent(state: &SessionState) -> bool {
    state.connection.session.transfers_begun() > 0
}

fn begin_closing(state: &mut SessionState) {
    match state.resends {
        true => stop_taking(state),
        false => state.farewell = Farewell::Early,
    }
}

fn stop_taking(state: &mut SessionState) {
    state.farewell = Farewell::Last;
    state.connection.session.ignore_new_transfers();
    state.connection.session.release_replies();
}

/// Moves a session that never resends towards its end. Returns whether anything happened.
fn step(state: &mut SessionState, other: &SessionState, now: Instant) -> bool {
    let session = &state.connection.session;
    let (transfers, has_gone) = (session.transfers_begun(), !state.readable || session.has_peer_terminated());
    let crossing = Farewell::Crossing { until: now + state.info.side.limits.handshake, transfers };
    match state.farewell {
        Farewell::Last => return false,
        _ if has_gone => stop_taking(state),
        // Acks would only make it send what cannot be forwarded, so they stay held until its SESS_TERM has gone.
        _ if session.has_abandoned() || !(other.is_open() || other.is_replaceable) => {
            state.farewell = Farewell::Last;
            state.connection.session.ignore_new_transfers();
        }
        Farewell::Early => {
            // It may close at once on SESS_TERM, so nothing may be on its way to it, and the busier side goes first.
            let is_expecting = !other.is_received() || other.was_told_early() || state.owes_replies();
            if is_expecting || transfers == 0 && other.farewell == Farewell::Early && has_sent(other) {
                return release_if_paused(state);
            }
            state.connection.session.terminate_and_keep_receiving(state.info.termination);
            state.connection.session.release_replies();
            // It may close with bundles still in its socket, and an ack would then reset the connection.
            state.connection.session.hold_replies();
            (state.farewell, state.is_replaceable) = (crossing, false);
        }
        Farewell::Crossing { until, .. } if now < until => return release_if_paused(state),
        Farewell::Crossing { transfers: before, .. }
            if transfers > before || state.paused || state.is_receiving() =>
        {
            state.farewell = crossing;
        }
        Farewell::Crossing { .. } => stop_taking(state),
    }
    true
}

/// A stream is paused until it is owed less, and what we wait for may be in it. Returns whether a reply went out.
fn release_if_paused(state: &mut SessionState) -> bool {
    let session = &mut state.connection.session;
    let before = session.control_len();
    if state.paused {
        session.release_replies();
    }
    session.control_len() != before
}
