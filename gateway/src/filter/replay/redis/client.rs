//! The task that talks to Redis. What is asked during one round trip goes into the next, as one script.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use bpgate_config::ReplayStore;
use bpgate_tools::replay::Replay;
use redis::Script;
use redis::aio::MultiplexedConnection;
use tokio::sync::mpsc;

use super::{Action, Answer, Lease, Request, Usage, connection};
use crate::clock;
use crate::filter::replay::health::{Health, RETRY};

/// How long the claims of a replica that has died bar its bundles.
const LEASE: Duration = Duration::from_secs(10);
/// A replica takes its lease for lost this much sooner than Redis does, for what is already being written.
const MARGIN: Duration = Duration::from_secs(3);
/// How often the lease is renewed at least, and expired bundles are removed.
const TICK: Duration = Duration::from_secs(1);
/// Redis serves nobody else while it runs a script.
const MOST_REQUESTS: usize = 1000;

pub(super) struct Client {
    settings: ReplayStore,
    capacity: usize,
    health: Arc<Health>,
    usage: Arc<Usage>,
    script: Script,
    /// Names this process's claims.
    replica: String,
    lease: Arc<Lease>,
    connection: Option<MultiplexedConnection>,
    next_purge: Instant,
    /// The warnings about the server that have been logged.
    warned: Vec<String>,
}

impl Client {
    pub fn new(
        settings: ReplayStore,
        capacity: usize,
        health: Arc<Health>,
        usage: Arc<Usage>,
    ) -> Result<Self> {
        let script = Script::new(include_str!("store.lua"));
        let replica = bpgate_bpsec::random_bytes(16)?.iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Self {
            settings,
            capacity,
            health,
            usage,
            script,
            replica,
            lease: Lease::new(),
            connection: None,
            next_purge: clock::now(),
            warned: Vec::new(),
        })
    }

    /// Every step of the script can be repeated, so after an error the same requests are sent again.
    pub async fn run(mut self, mut receiver: mpsc::UnboundedReceiver<Request>) {
        let mut requests = Vec::new();
        loop {
            let answers = loop {
                match self.send(&requests).await {
                    Ok(answers) => break answers,
                    Err(cause) => {
                        self.lease.lose();
                        self.connection = None;
                        self.health.note_failure(format_args!("{}: {cause:#}", self.settings.url));
                        tokio::time::sleep(RETRY).await;
                    }
                }
            };
            self.health.note_success();
            for (request, answer) in requests.drain(..).zip(answers) {
                match request.action {
                    Action::Claim(reply) => _ = reply.send((answer, Arc::clone(&self.lease))),
                    Action::Remember(commit) => commit.finish(),
                    Action::Release => {}
                }
            }
            let received = receiver.recv_many(&mut requests, MOST_REQUESTS);
            if tokio::time::timeout_at(self.next_purge.into(), received).await == Ok(0) {
                return;
            }
        }
    }

    async fn send(&mut self, requests: &[Request]) -> Result<Vec<Answer>> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            None => self.connection.insert(connection::open(&self.settings, &mut self.warned).await?),
        };
        // A script of its own, since it must also run while Redis is full.
        if clock::now() >= self.next_purge {
            let (remembered, is_done): (u64, bool) =
                self.script.arg("purge").arg(clock::wall().0).invoke_async(connection).await?;
            self.usage.remembered.store(remembered, Ordering::Relaxed);
            self.next_purge = clock::now() + if is_done { TICK } else { Duration::ZERO };
        }
        let mut packed = Vec::with_capacity(requests.len() * 49);
        for Request { key, forget_after, action } in requests {
            packed.push(match action {
                Action::Claim(_) => b'c',
                Action::Release => b'r',
                Action::Remember(_) => b'm',
            });
            packed.extend(key.to_bytes());
            packed.extend(forget_after.map_or(0, |expiry| expiry.0).to_be_bytes());
        }
        let mut call = self.script.arg("serve");
        call.arg(&self.replica).arg(LEASE.as_millis() as u64).arg(self.capacity).arg(packed);
        let sent = clock::now();
        let (is_new, had_lease, evictions, answers): (bool, bool, u64, Vec<u8>) =
            call.invoke_async(connection).await?;
        ensure!(
            answers.len() == requests.len(),
            "it gave {} answers to {} requests",
            answers.len(),
            requests.len()
        );
        if is_new {
            tracing::warn!(
                "replay_store: Redis held no replay memory, so it starts empty; earlier bundles can pass once more"
            );
        }
        // A lease that has lapsed is never revived, since its claims may have gone to others meanwhile.
        if !had_lease || !self.lease.is_valid() {
            self.lease.lose();
            self.lease = Lease::new();
        }
        self.lease.extend_to(sent + LEASE - MARGIN);
        self.usage.evictions.fetch_add(evictions, Ordering::Relaxed);
        answers.into_iter().map(answer).collect()
    }
}

fn answer(code: u8) -> Result<Answer> {
    Ok(match code {
        b'g' => Answer::Granted,
        b't' => Answer::Taken,
        b's' => Answer::Replay(Replay::Seen),
        b'o' => Answer::Replay(Replay::TooOld),
        b'b' => Answer::Replay(Replay::ClockSetBack),
        other => bail!("it gave the unknown answer {other}"),
    })
}
