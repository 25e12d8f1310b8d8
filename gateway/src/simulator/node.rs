//! A DTN node that runs by itself, by its [`Habits`], and keeps a journal.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;
use std::time::Duration;

use bpgate_config::Stack;
use bpgate_tcpcl::{Parameters, Refusal, Role, Termination, Version};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::session;
use crate::transport::Network;
use crate::transport::connection::{Connection, Failure, Options};

#[derive(Clone, Copy, Debug)]
pub struct Habits {
    pub version: Version,
    /// In seconds. Zero turns keepalives off.
    pub keepalive: u16,
    pub segment_mru: u64,
    pub transfer_mru: u64,
    /// How many of its transfers may await a reply.
    pub window: usize,
    /// Whether it sends again, in its next session, what got no ack. HDTN does not.
    pub resends: bool,
    /// Whether it sends nothing more in a session after a refusal, as HDTN.
    pub halts_on_refusal: bool,
    pub reads: bool,
    pub reply: Reply,
    /// How long it takes over each bundle before it replies. It takes them one at a time.
    pub reply_after: Duration,
    /// How long it waits for each step of a handshake.
    pub handshake: Duration,
    /// The pause before it dials again.
    pub redial: Duration,
}

impl Default for Habits {
    fn default() -> Self {
        Self {
            version: Version::V4,
            keepalive: 30,
            segment_mru: 1 << 30,
            transfer_mru: 1 << 30,
            window: 8,
            resends: true,
            halts_on_refusal: false,
            reads: true,
            reply: Reply::Acknowledge,
            reply_after: Duration::ZERO,
            handshake: Duration::from_secs(60),
            redial: Duration::from_secs(5),
        }
    }
}

impl Habits {
    pub fn of(stack: Stack) -> Self {
        let usual = Self::default();
        match stack {
            Stack::Ion => Self { version: Version::V3, window: 20, ..usual },
            Stack::Hdtn => {
                Self { window: 50, resends: false, halts_on_refusal: true, segment_mru: 200_000, ..usual }
            }
            Stack::Hardy => Self { window: 1, segment_mru: 16_384, ..usual },
            Stack::Dtn7 => Self { window: 1, segment_mru: 64_000, transfer_mru: 64_000, ..usual },
        }
    }
}

/// What a node does with a bundle that it is sent.
#[derive(Clone, Copy, Debug)]
pub enum Reply {
    Acknowledge,
    Refuse(Refusal),
    Never,
}

/// An entry of a node's journal. A bundle is known by its sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    SessionUp,
    SessionDown,
    /// It was refused a transfer because the session was ending, before it had been told so.
    RefusedBeforeSessTerm,
    /// It began to send this bundle.
    Sent(u64),
    Acknowledged(u64),
    Refused(u64, Refusal),
    /// It took this bundle, and queued the ack.
    Received(u64),
}

/// What a node's task shares with the script.
pub(super) struct State {
    pub(super) habits: Habits,
    pub(super) unsent: VecDeque<Vec<u8>>,
    pub(super) received: Vec<Vec<u8>>,
    pub(super) stopping: bool,
    /// Of the session, for when the script changes something.
    pub(super) waker: Option<Waker>,
    began: Instant,
    journal: Vec<(Duration, Event)>,
}

impl State {
    pub(super) fn note(&mut self, event: Event) {
        self.journal.push((self.began.elapsed(), event));
    }
}

/// Dropping it kills the node.
pub struct Node {
    host: Arc<Host>,
    task: JoinSet<()>,
}

struct Host {
    network: Network,
    node_id: String,
    address: String,
    role: Role,
    state: Mutex<State>,
}

impl Node {
    pub(super) fn new(network: Network, node_id: &str, address: &str, role: Role, habits: Habits) -> Self {
        let (unsent, received, journal) = Default::default();
        let state =
            State { habits, unsent, received, stopping: false, waker: None, began: Instant::now(), journal };
        let host =
            Host { network, node_id: node_id.into(), address: address.into(), role, state: state.into() };
        let mut this = Self { host: Arc::new(host), task: JoinSet::new() };
        this.start();
        this
    }

    /// After [`stop`](Self::stop) or [`kill`](Self::kill). It still has its bundles and its journal.
    pub fn start(&mut self) {
        assert!(self.task.is_empty(), "the node is running");
        self.host.state().stopping = false;
        self.task.spawn(Arc::clone(&self.host).run());
    }

    /// Replies to the bundles that it has, ends its session with SESS_TERM, and stops.
    pub async fn stop(&mut self) {
        self.change_state(|state| state.stopping = true);
        while self.count(Event::SessionUp) > self.count(Event::SessionDown) {
            sleep(Duration::from_millis(100)).await;
        }
        self.kill().await;
    }

    /// Closes its sockets without a word.
    pub async fn kill(&mut self) {
        self.task.shutdown().await;
    }

    /// Queues a bundle. It is sent once there is a session and room in the window.
    pub fn send(&self, bundle: Vec<u8>) {
        self.change_state(|state| state.unsent.push_back(bundle));
    }

    /// What is negotiated changes with the next session, and the rest at once.
    pub fn change(&self, change: impl FnOnce(&mut Habits)) {
        self.change_state(|state| change(&mut state.habits));
    }

    fn change_state(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.host.state();
        change(&mut state);
        state.waker.take().into_iter().for_each(Waker::wake);
    }

    /// What has happened, each with the time since the node was made.
    pub fn journal(&self) -> Vec<(Duration, Event)> {
        self.host.state().journal.clone()
    }

    pub fn count(&self, event: Event) -> usize {
        self.host.state().journal.iter().filter(|(_, noted)| *noted == event).count()
    }

    /// When this first happened.
    pub fn time_of(&self, event: Event) -> Option<Duration> {
        self.host.state().journal.iter().find(|(_, noted)| *noted == event).map(|(time, _)| *time)
    }

    /// The numbers of the bundles that it took, in order and with any duplicates.
    pub fn received(&self) -> Vec<u64> {
        self.host.state().received.iter().map(|bundle| session::number_of(bundle)).collect()
    }

    pub fn received_bytes(&self) -> Vec<Vec<u8>> {
        self.host.state().received.clone()
    }

    /// The numbers of its own bundles that were acknowledged, in order.
    pub fn acknowledged(&self) -> Vec<u64> {
        let number = |(_, event)| if let Event::Acknowledged(number) = event { Some(number) } else { None };
        self.journal().into_iter().filter_map(number).collect()
    }
}

impl Host {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    async fn run(self: Arc<Self>) {
        while self.role == Role::Active && !self.state().stopping {
            let _ = self.serve(Connection::dial(&self.network, &self.address, self.options())).await;
            let pause = self.state().habits.redial;
            sleep(pause).await;
        }
        if self.role == Role::Passive {
            let listener = self.network.listen(&self.address).await.unwrap().remove(0);
            let mut accepted = listener.accept().await;
            while let Ok((socket, address)) = accepted {
                accepted = tokio::select! {
                    biased;
                    next = listener.accept() => next,
                    _ = self.serve(Connection::open(socket, address, None, self.options())) => {
                        listener.accept().await
                    }
                };
            }
        }
    }

    fn options(&self) -> Options {
        let habits = self.state().habits;
        Options { version: Some(habits.version), tls: None, time_limit: habits.handshake }
    }

    async fn serve(&self, opening: impl Future<Output = Result<Connection, Failure>>) -> Result<(), Failure> {
        let mut connection = opening.await?;
        let Habits { keepalive, segment_mru, transfer_mru, .. } = self.state().habits;
        connection.announce(Parameters {
            node_id: self.node_id.clone(),
            keepalive,
            segment_mru,
            transfer_mru,
        });
        let (mut connection, _) = connection.introduction().await?;
        let mut session = session::Session::new(&self.state);
        session.run(&mut connection).await?;
        connection.close(Termination::UNKNOWN).await;
        Ok(())
    }
}
