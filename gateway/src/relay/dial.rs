//! Dialling: a next hop for an accepted session, or both sides of a link.

use std::sync::Arc;
use std::time::Duration;

use bpgate_config::Endpoint;
use bpgate_tcpcl::{Parameters, Termination};
use tokio::time::sleep;

use super::Signal;
use super::pair::Pair;
use super::side::Zone;
use crate::clock;
use crate::transport::Peer;
use crate::transport::connection::Connection;

// RFC 9174 section 4.1 asks for a binary exponential back-off of at most a minute.
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(16);

/// A session with the first of a zone's addresses that grants one, on behalf of the peer `other`.
pub(super) async fn next_hop(zone: &Zone, other: Option<&Parameters>) -> Option<(Connection, Peer)> {
    let mut hops = Hops::of(zone);
    let reached = hops.reach().await?;
    hops.introduce(reached, other).await
}

/// Keeps one pair of sessions up between two zones that are both dialled.
pub(super) async fn serve(mut zones: [Arc<Zone>; 2], signal: Signal) {
    // The zone that is told a fixed node ID goes first; the other may need that zone's.
    zones.sort_by_key(|zone| zone.config.announce.is_none());
    let mut backoff = FIRST_BACKOFF;
    while let Some(pair) = signal.while_serving(pair(&zones)).await {
        if let Some(pair) = pair {
            let began = clock::now();
            // A task of its own, so that a panic ends the pair and not the link.
            let _ = tokio::spawn(pair.run(signal.clone())).await;
            if clock::now() - began > backoff {
                backoff = FIRST_BACKOFF;
            }
        }
        signal.while_serving(sleep(backoff)).await;
        backoff = MAX_BACKOFF.min(2 * backoff);
    }
}

async fn pair([first_zone, second_zone]: &[Arc<Zone>; 2]) -> Option<Box<Pair>> {
    let (mut first_hops, mut second_hops) = (Hops::of(first_zone), Hops::of(second_zone));
    // Neither gets a session until both are known to be there.
    let first = first_hops.reach().await?;
    let Some(second) = second_hops.reach().await else { return turn_away(first.connection).await };
    let Some(first) = first_hops.introduce(first, None).await else {
        return turn_away(second.connection).await;
    };
    let Some(second) = second_hops.introduce(second, first.0.session.peer()).await else {
        return turn_away(first.0).await;
    };
    Some(Pair::new([(first_zone.clone(), first), (second_zone.clone(), second)]))
}

async fn turn_away<T>(connection: Connection) -> Option<T> {
    connection.close(Termination::BUSY).await;
    None
}

/// The addresses of a zone that have not been tried yet.
struct Hops<'a> {
    zone: &'a Zone,
    untried: std::slice::Iter<'a, String>,
}

struct Reached<'a> {
    target: &'a str,
    connection: Connection,
}

impl<'a> Hops<'a> {
    fn of(zone: &'a Zone) -> Self {
        let untried = match &zone.config.endpoint {
            Endpoint::Connect(targets) => targets.iter(),
            Endpoint::Listen(_) => [].iter(),
        };
        Self { zone, untried }
    }

    async fn reach(&mut self) -> Option<Reached<'a>> {
        for target in self.untried.by_ref() {
            match Connection::dial(target, self.zone.options()).await {
                Ok(connection) => return Some(Reached { target, connection }),
                Err(failure) => self.zone.report_failure(target, &failure),
            }
        }
        None
    }

    /// Exchanges node IDs with the hop that was reached, or failing that with a later one.
    async fn introduce(
        &mut self,
        mut reached: Reached<'a>,
        other: Option<&Parameters>,
    ) -> Option<(Connection, Peer)> {
        loop {
            self.zone.announce(&mut reached.connection, other);
            match reached.connection.introduction().await {
                Ok(introduced) => return Some(introduced),
                Err(failure) => self.zone.report_failure(reached.target, &failure),
            }
            reached = self.reach().await?;
        }
    }
}
