//! The order in which a side's addresses are dialled.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bpgate_config::Endpoint;
use bpgate_tcpcl::Parameters;

use super::side::Side;
use crate::clock;
use crate::transport::Peer;
use crate::transport::connection::{Connection, Failure};

/// For how long an address that did not answer in time is tried last.
const DEAD_FOR: Duration = Duration::from_secs(60);

/// When each address that did not answer may have its turn again. One that refuses costs no time, and is not here.
#[derive(Default)]
pub(super) struct DeadAddresses(Mutex<HashMap<SocketAddr, Instant>>);

impl DeadAddresses {
    fn current(&self) -> MutexGuard<'_, HashMap<SocketAddr, Instant>> {
        let (mut dead, now) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), clock::now());
        dead.retain(|_, until| *until > now);
        dead
    }
}

/// The addresses of a side that have not been tried yet.
pub(super) struct Addresses<'a> {
    side: &'a Side,
    unresolved: std::slice::Iter<'a, String>,
    /// Of the name that was looked up last.
    resolved: VecDeque<Candidate<'a>>,
    postponed: VecDeque<Candidate<'a>>,
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    target: &'a str,
    address: SocketAddr,
}

pub(super) struct Reached<'a> {
    candidate: Candidate<'a>,
    pub(super) connection: Connection,
}

impl<'a> Addresses<'a> {
    pub(super) fn of(side: &'a Side) -> Self {
        let unresolved = match &side.config.endpoint {
            Endpoint::Connect(targets) => targets.iter(),
            Endpoint::Listen(_) => [].iter(),
        };
        Self { side, unresolved, resolved: VecDeque::new(), postponed: VecDeque::new() }
    }

    /// A connection to the next address that takes one.
    pub(super) async fn reach(&mut self) -> Option<Reached<'a>> {
        loop {
            let candidate @ Candidate { target, address } = self.next().await?;
            match Connection::dial_address(&self.side.network, target, address, self.side.options()).await {
                Ok(connection) => return Some(Reached { candidate, connection }),
                Err(failure) => self.failed(candidate, &failure),
            }
        }
    }

    /// Exchanges node IDs with the hop that was reached, or failing that with a later one.
    pub(super) async fn introduce(
        &mut self,
        mut reached: Reached<'a>,
        other: Option<&Parameters>,
    ) -> Option<(Connection, Peer)> {
        loop {
            self.side.announce(&mut reached.connection, other);
            match reached.connection.introduction().await {
                Ok(introduced) => {
                    self.side.dead.current().remove(&reached.candidate.address);
                    return Some(introduced);
                }
                Err(failure) => self.failed(reached.candidate, &failure),
            }
            reached = self.reach().await?;
        }
    }

    async fn next(&mut self) -> Option<Candidate<'a>> {
        let side = self.side;
        while self.resolved.is_empty()
            && let Some(target) = self.unresolved.next()
        {
            let resolved = Connection::resolve(&side.network, target, side.limits.handshake).await;
            for address in
                resolved.inspect_err(|failure| side.report_failure(target, failure)).unwrap_or_default()
            {
                let is_dead = side.dead.current().contains_key(&address);
                let queue = if is_dead { &mut self.postponed } else { &mut self.resolved };
                queue.push_back(Candidate { target, address });
            }
        }
        self.resolved.pop_front().or_else(|| self.postponed.pop_front())
    }

    fn failed(&self, Candidate { target, address }: Candidate<'_>, failure: &Failure) {
        match failure {
            Failure::TimedOut(_) => _ = self.side.dead.current().insert(address, clock::now() + DEAD_FOR),
            // Many a name has an IPv6 address on which nothing listens.
            Failure::Io(_) if !self.resolved.is_empty() => return,
            _ => {}
        }
        self.side.report_failure(target, failure);
    }
}
