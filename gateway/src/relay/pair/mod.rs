//! Two sessions, and the bundles that cross between them.
//!
//! One task polls both sockets. Each round reads once from a side, deals with the transfers in that read, and
//! writes what came of them together. There is no channel, timer or clock reading for each bundle.

mod assembly;
mod batching;
mod direction;
mod dispatch;
mod send_queue;
mod session;
mod watchdog;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bpgate_bundle::DtnTime;
use tokio::time::{Sleep, sleep};

use self::direction::Lane;
use self::session::End;
use super::side::Zone;
use super::{Phase, Signal};
use crate::clock;
use crate::transport::Peer;
use crate::transport::connection::Connection;

/// How long a pair may keep its thread before other tasks have their turn.
const TURN: Duration = Duration::from_millis(1);
/// How often the watchdog looks at a pair that has work in hand.
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
/// How long a timer is set for when nothing is due.
const NOTHING_DUE: Duration = Duration::from_secs(3600);

pub(super) struct Pair {
    ends: [End; 2],
    /// No new transfers are taken, and the pair ends with the last of the old.
    closing: bool,
    watch_interval: Duration,
    next_watch: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Clock {
    instant: Instant,
    wall: DtnTime,
}

enum Turn {
    Finished,
    Used,
}

impl Pair {
    pub(super) fn new(ends: [(Arc<Zone>, (Connection, Peer)); 2]) -> Box<Self> {
        let ends = ends.map(|(zone, (connection, peer))| End::new(zone, connection, peer));
        let watch_interval = WATCH_INTERVAL.min(ends[0].presence.zone.limits.stall / 4);
        Box::new(Self { ends, closing: false, watch_interval, next_watch: None })
    }

    pub(super) async fn run(mut self: Box<Self>, signal: Signal) {
        let mut timer = pin!(sleep(Duration::ZERO));
        let mut awaited = Phase::Draining;
        loop {
            tokio::select! {
                biased;
                () = signal.reached(awaited) => match awaited {
                    Phase::Stopping => break,
                    _ => {
                        awaited = Phase::Stopping;
                        self.ends.iter_mut().for_each(|end| end.presence.blame("the gateway is shutting down"));
                        self.close();
                    }
                },
                turn = poll_fn(|cx| self.poll_turn(cx, timer.as_mut())) => match turn {
                    Turn::Finished => break,
                    Turn::Used => tokio::task::yield_now().await,
                },
            }
        }
        Box::pin(self.finish()).await;
    }

    async fn finish(self: Box<Self>) {
        let [mut first, mut second] = self.ends;
        first.presence.follow(&second.presence);
        second.presence.follow(&first.presence);
        tokio::join!(first.close(), second.close());
    }

    fn poll_turn(&mut self, cx: &mut Context<'_>, mut timer: Pin<&mut Sleep>) -> Poll<Turn> {
        self.ends.iter_mut().for_each(End::check_revocation);
        let mut instant = clock::now();
        let end_of_turn = instant + TURN;
        while instant < end_of_turn {
            let clock = Clock { instant, wall: clock::wall() };
            let mut progress = self.round(cx, clock);
            if self.is_finished() {
                return Poll::Ready(Turn::Finished);
            }
            let mut rearm = progress && self.next_watch.is_none();
            if rearm {
                self.next_watch = Some(clock.instant + self.watch_interval);
            }
            if timer.is_elapsed() {
                self.on_timer(clock);
                (progress, rearm) = (true, true);
            }
            if rearm {
                timer.as_mut().reset(self.deadline(clock.instant).into());
            }
            if !progress && timer.as_mut().poll(cx).is_pending() {
                self.ends.iter_mut().for_each(End::rest);
                return Poll::Pending;
            }
            instant = clock::now();
        }
        self.ends.iter_mut().for_each(End::rest);
        Poll::Ready(Turn::Used)
    }

    /// Returns whether anything happened. If nothing did, all that could has been asked to wake the task.
    fn round(&mut self, cx: &mut Context<'_>, clock: Clock) -> bool {
        let [first, second] = &mut self.ends;
        first.connection.session.set_time(clock.instant);
        second.connection.session.set_time(clock.instant);
        // What a lane forwards leaves before the next read, together with the acks owed to that side.
        let progress = Lane { from: first, to: second, clock }.advance(cx)
            | Lane { from: second, to: first, clock }.advance(cx)
            | Lane { from: first, to: second, clock }.deliver(cx);
        let ending = !self.closing && self.ends.iter().any(End::is_ending);
        if ending {
            self.close();
        }
        progress || ending
    }

    fn close(&mut self) {
        self.closing = true;
        self.ends.iter_mut().for_each(|end| end.connection.session.stop_accepting());
    }

    fn is_finished(&self) -> bool {
        self.closing && self.ends.iter().all(End::is_settled)
    }

    fn on_timer(&mut self, clock: Clock) {
        self.ends.iter_mut().for_each(End::check_session_timers);
        if self.next_watch.is_some_and(|due| due <= clock.instant) {
            let busy = watchdog::watch(&mut self.ends, clock.instant);
            self.next_watch = busy.then(|| clock.instant + self.watch_interval);
        }
    }

    fn deadline(&self, now: Instant) -> Instant {
        let sessions = self.ends.iter().filter_map(|end| end.connection.session.deadline());
        sessions.chain(self.next_watch).min().unwrap_or(now + NOTHING_DUE)
    }
}
