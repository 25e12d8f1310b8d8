//! The replay memory in Redis, which replicas share. `store.lua` has the layout, and does the work.

mod client;
mod connection;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use bpgate_bundle::DtnTime;
use bpgate_config::ReplayStore;
use bpgate_tools::replay::{Replay, ReplayKey};
use tokio::sync::{mpsc, oneshot};

use super::claim::Commit;
use super::health::Health;
use crate::clock;

pub(super) struct RedisStore {
    requests: mpsc::UnboundedSender<Request>,
    usage: Arc<Usage>,
}

#[derive(Default)]
struct Usage {
    remembered: AtomicU64,
    evictions: AtomicU64,
}

/// What the store says to a claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Granted,
    /// Another replica has a copy in flight.
    Taken,
    Replay(Replay),
}

/// The claims of a replica last as long as it keeps renewing them.
struct Lease {
    start: Instant,
    /// Zero once it is lost.
    valid_for_millis: AtomicU64,
}

struct Request {
    key: ReplayKey,
    forget_after: Option<DtnTime>,
    action: Action,
}

enum Action {
    Claim(oneshot::Sender<(Answer, Arc<Lease>)>),
    Release,
    Remember(Commit),
}

/// A claim that has been asked for. Dropping it gives it up.
pub(super) struct SharedClaim {
    requests: mpsc::UnboundedSender<Request>,
    key: ReplayKey,
    forget_after: Option<DtnTime>,
    state: State,
}

enum State {
    Asked(oneshot::Receiver<(Answer, Arc<Lease>)>),
    Answered(Answer, Arc<Lease>),
    Remembered,
}

impl RedisStore {
    /// Connects in the background, and again whenever the connection fails.
    pub fn start(settings: &ReplayStore, capacity: usize, health: Arc<Health>) -> Result<Self> {
        let ((requests, receiver), usage) = (mpsc::unbounded_channel(), Arc::<Usage>::default());
        tokio::spawn(
            client::Client::new(settings.clone(), capacity, health, Arc::clone(&usage))?.run(receiver),
        );
        Ok(Self { requests, usage })
    }

    pub fn claim(&self, key: ReplayKey, forget_after: Option<DtnTime>) -> SharedClaim {
        let mut claim =
            SharedClaim { requests: self.requests.clone(), key, forget_after, state: State::Remembered };
        claim.ask_again();
        claim
    }

    /// How many bundles all replicas have stored, and how many this one has evicted.
    pub fn usage(&self) -> (u64, u64) {
        (self.usage.remembered.load(Ordering::Relaxed), self.usage.evictions.load(Ordering::Relaxed))
    }
}

impl SharedClaim {
    pub fn ask_again(&mut self) {
        let (reply, answer) = oneshot::channel();
        self.state = State::Asked(answer);
        self.send(Action::Claim(reply));
    }

    /// `None` until there is one.
    pub fn answer(&mut self) -> Option<Answer> {
        if let State::Asked(receiver) = &mut self.state {
            let (answer, lease) = receiver.try_recv().ok()?;
            self.state = State::Answered(answer, lease);
            if self.is_lost() {
                self.ask_again();
            }
        }
        if let State::Answered(answer, _) = self.state { Some(answer) } else { None }
    }

    pub async fn answered(&mut self) -> Answer {
        if let State::Asked(receiver) = &mut self.state
            && let Ok((answer, lease)) = receiver.await
        {
            self.state = State::Answered(answer, lease);
        }
        match self.state {
            State::Answered(answer, _) => answer,
            // The client has stopped, and grants nothing.
            State::Asked(_) | State::Remembered => std::future::pending().await,
        }
    }

    /// Whether it was granted, and another replica may have it by now.
    pub fn is_lost(&self) -> bool {
        matches!(&self.state, State::Answered(Answer::Granted, lease) if !lease.is_valid())
    }

    /// Turns the claim into an entry of the memory.
    pub fn remember(mut self, commit: Commit) {
        self.state = State::Remembered;
        self.send(Action::Remember(commit));
    }

    fn send(&self, action: Action) {
        let _ = self.requests.send(Request { key: self.key, forget_after: self.forget_after, action });
    }
}

impl Drop for SharedClaim {
    fn drop(&mut self) {
        // Even a replay may have been granted by an attempt whose answer was lost.
        if !matches!(self.state, State::Remembered) {
            self.send(Action::Release);
        }
    }
}

impl Lease {
    fn new() -> Arc<Self> {
        Arc::new(Self { start: clock::now(), valid_for_millis: 0.into() })
    }

    fn is_valid(&self) -> bool {
        clock::now() - self.start < Duration::from_millis(self.valid_for_millis.load(Ordering::Relaxed))
    }

    fn extend_to(&self, end: Instant) {
        let millis = end.saturating_duration_since(self.start).as_millis();
        self.valid_for_millis.store(millis.try_into().unwrap_or(0), Ordering::Relaxed);
    }

    fn lose(&self) {
        self.valid_for_millis.store(0, Ordering::Relaxed);
    }
}
