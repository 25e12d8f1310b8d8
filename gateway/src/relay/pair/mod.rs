//! Two sessions, and the bundles that cross between them.
//!
//! One task polls both sockets. Each round reads once from a side, deals with the transfers in that read, and
//! writes what came of them together. There is no channel, timer or clock reading for each bundle.
//!
//! Each direction has two halves. The receiving half (`direction`, then `dispatch`) reads a whole bundle and has
//! it evaluated. The sending half (`next_hop`) takes it, and later says whether it was delivered, refused or lost.

mod assembly;
mod direction;
mod dispatch;
mod ending;
mod next_hop;
mod pending_acks;
mod reception;
mod reconnect;
mod send_queue;
mod session;
mod session_info;
mod watchdog;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bpgate_bundle::DtnTime;
use tokio::time::{Sleep, sleep};

use self::direction::Direction;
use self::ending::Stage;
use self::next_hop::NextHop;
use self::reconnect::Reconnection;
use self::session::SessionState;
use super::drain::{DrainSignal, Phase};
use super::side::Side;
use crate::clock;
use crate::transport::Peer;
use crate::transport::connection::Connection;

/// How long a pair may keep its thread before other tasks have their turn.
const TURN: Duration = Duration::from_millis(1);
/// How often the watchdog looks at a pair that has work in hand.
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
/// A drain takes new transfers for this part of its time.
const GRACE_PER_DRAIN: u32 = 4;
/// How long a timer is set for when nothing is due.
const NOTHING_DUE: Duration = Duration::from_secs(3600);

pub(super) struct Pair {
    sessions: [SessionState; 2],
    reconnections: [Reconnection; 2],
    stage: Stage,
    /// A deadline may have come nearer.
    must_rearm: bool,
    watch_interval: Duration,
    next_watch: Option<Instant>,
}

/// Both clocks, read once for each round.
#[derive(Clone, Copy)]
struct Now {
    instant: Instant,
    wall: DtnTime,
}

enum Turn {
    Finished,
    Used,
}

impl Pair {
    pub(super) fn new(sessions: [(Arc<Side>, (Connection, Peer)); 2]) -> Box<Self> {
        let mut sessions =
            sessions.map(|(side, (connection, peer))| SessionState::new(side, connection, peer));
        let watch_interval =
            sessions.iter().map(|state| state.info.side.limits.stall / 4).fold(WATCH_INTERVAL, Ord::min);
        let [first, second] = &mut sessions;
        reconnect::introduce(first, second);
        Box::new(Self {
            sessions,
            reconnections: Default::default(),
            stage: Stage::Serving,
            must_rearm: false,
            watch_interval,
            next_watch: None,
        })
    }

    pub(super) async fn run(mut self: Box<Self>, signal: DrainSignal) {
        let mut timer = pin!(sleep(Duration::ZERO));
        let mut is_draining = false;
        loop {
            tokio::select! {
                biased;
                limit = signal.draining(), if !is_draining => {
                    is_draining = true;
                    self.wind_down("the gateway is shutting down, or the link has changed", limit / GRACE_PER_DRAIN);
                }
                () = signal.reached(Phase::Stopping), if is_draining => break,
                turn = poll_fn(|cx| self.poll_turn(cx, timer.as_mut())) => match turn {
                    Turn::Finished => break,
                    Turn::Used => tokio::task::yield_now().await,
                },
            }
        }
        Box::pin(self.finish()).await;
    }

    async fn finish(self: Box<Self>) {
        let [mut first, mut second] = self.sessions;
        first.info.end_with(&second.info);
        second.info.end_with(&first.info);
        NextHop::new(&mut second).give_up(|pending, delivery| first.settle(pending, delivery));
        NextHop::new(&mut first).give_up(|pending, delivery| second.settle(pending, delivery));
        tokio::join!(first.close(), second.close());
    }

    fn poll_turn(&mut self, cx: &mut Context<'_>, mut timer: Pin<&mut Sleep>) -> Poll<Turn> {
        self.sessions.iter_mut().for_each(SessionState::check_revocation);
        let mut instant = clock::now();
        let end_of_turn = instant + TURN;
        while instant < end_of_turn {
            let now = Now { instant, wall: clock::wall() };
            let mut progress = self.round(cx, now);
            if self.stage.is_finished(&self.sessions) {
                return Poll::Ready(Turn::Finished);
            }
            let mut rearm = std::mem::take(&mut self.must_rearm);
            if progress && self.next_watch.is_none() {
                rearm = true;
                self.next_watch = Some(now.instant + self.watch_interval);
            }
            if timer.is_elapsed() {
                self.on_timer(now);
                (progress, rearm) = (true, true);
            }
            if rearm {
                timer.as_mut().reset(self.deadline(now.instant).into());
            }
            if !progress && timer.as_mut().poll(cx).is_pending() {
                self.sessions.iter_mut().for_each(SessionState::release_buffers);
                return Poll::Pending;
            }
            instant = clock::now();
        }
        self.sessions.iter_mut().for_each(SessionState::release_buffers);
        Poll::Ready(Turn::Used)
    }

    /// Returns whether anything happened. If nothing did, the task is woken as soon as something can.
    fn round(&mut self, cx: &mut Context<'_>, now: Now) -> bool {
        let [first, second] = &mut self.sessions;
        first.connection.session.set_time(now.instant);
        second.connection.session.set_time(now.instant);
        // What a direction forwards leaves before the next read, together with the acks owed to that side.
        let progress = Direction::new(first, second, &now).advance(cx)
            | Direction::new(second, first, &now).advance(cx)
            | Direction::new(first, second, &now).flush(cx);
        let is_troubled = |state: &SessionState| state.is_ending() || state.was_refused;
        if self.stage == Stage::Serving && !self.sessions.iter().any(is_troubled) {
            return progress;
        }
        let has_changed = self.replace_or_end(cx, now.instant);
        self.must_rearm |= has_changed;
        progress || has_changed
    }

    /// Returns whether anything happened.
    #[cold]
    fn replace_or_end(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        if self.stage == Stage::Serving && self.sessions.iter().any(|state| state.was_refused) {
            let cause =
                "a transfer had to be refused, after which HDTN sends nothing until it has a new session";
            self.wind_down(cause, WATCH_INTERVAL);
        }
        let ([first, second], [of_first, of_second]) = (&mut self.sessions, &mut self.reconnections);
        // Each new session is for the sake of the other, so both cannot be replaced at once.
        if first.is_ending() && second.is_ending() && first.is_replaceable && second.is_replaceable {
            (first.is_replaceable, second.is_replaceable) =
                (!of_second.is_dialling(), of_second.is_dialling());
        }
        let progress = (first.is_ending() && of_first.advance(cx, first, second, self.stage))
            | (second.is_ending() && of_second.advance(cx, second, first, self.stage));
        let is_broken = self.sessions.iter().any(|state| state.is_ending() && !state.is_replaceable);
        progress | self.stage.advance(&mut self.sessions, is_broken, now)
    }

    fn wind_down(&mut self, cause: &str, grace: Duration) {
        self.sessions.iter_mut().for_each(|state| state.info.set_close_reason(cause));
        self.stage.settle(&mut self.sessions, clock::now(), grace);
        self.must_rearm = true;
    }

    fn on_timer(&mut self, now: Now) {
        self.sessions.iter_mut().for_each(SessionState::check_session_timers);
        if self.next_watch.is_some_and(|due| due <= now.instant) {
            let busy = watchdog::watch(&mut self.sessions, now.instant);
            self.next_watch = busy.then(|| now.instant + self.watch_interval);
        }
    }

    fn deadline(&self, now: Instant) -> Instant {
        let sessions = self.sessions.iter().filter_map(|state| state.connection.session.deadline());
        sessions
            .chain(self.next_watch)
            .chain(self.stage.deadline(&self.sessions, now))
            .min()
            .unwrap_or(now + NOTHING_DUE)
    }
}
