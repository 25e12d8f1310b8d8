//! Dialling: a next hop for an accepted session, or both sides of a link.

use std::sync::Arc;
use std::time::Duration;

use bpgate_tcpcl::{Parameters, Termination};
use tokio::time::sleep;

use super::addresses::Addresses;
use super::drain::DrainSignal;
use super::pair::Pair;
use super::side::Side;
use crate::clock;
use crate::transport::Peer;
use crate::transport::connection::Connection;

// RFC 9174 section 4.1 asks for a binary exponential back-off.
pub(super) const FIRST_BACKOFF: Duration = Duration::from_millis(250);

/// A session with the first of a side's addresses that grants one, on behalf of the peer `other`.
pub(super) async fn next_hop(side: &Side, other: Option<&Parameters>) -> Option<(Connection, Peer)> {
    let mut addresses = Addresses::of(side);
    let reached = addresses.reach().await?;
    addresses.introduce(reached, other).await
}

/// Keeps one pair of sessions up between two sides that are both dialled.
pub(super) async fn serve(mut sides: [Arc<Side>; 2], signal: DrainSignal) {
    // The side that is told a fixed node ID goes first; the other may need that side's.
    sides.sort_by_key(|side| side.config.announce.is_none());
    let longest = sides[0].config.redial.min(sides[1].config.redial);
    let mut backoff = FIRST_BACKOFF;
    while let Some(pair) = signal.while_serving(pair(&sides)).await {
        if let Some(pair) = pair {
            let began = clock::now();
            // A task of its own, so that a panic ends the pair and not the link.
            let _ = tokio::spawn(pair.run(signal.clone())).await;
            if clock::now() - began > backoff {
                backoff = FIRST_BACKOFF;
            }
        }
        signal.while_serving(sleep(backoff.min(longest))).await;
        backoff = longest.min(2 * backoff);
    }
}

async fn pair([first_side, second_side]: &[Arc<Side>; 2]) -> Option<Box<Pair>> {
    let (mut first_addresses, mut second_addresses) = (Addresses::of(first_side), Addresses::of(second_side));
    // Neither gets a session until both are known to be there.
    let first = first_addresses.reach().await?;
    let Some(second) = second_addresses.reach().await else { return turn_away(first.connection).await };
    let Some(first) = first_addresses.introduce(first, None).await else {
        return turn_away(second.connection).await;
    };
    let Some(second) = second_addresses.introduce(second, first.0.session.peer()).await else {
        return turn_away(first.0).await;
    };
    Some(Pair::new([(first_side.clone(), first), (second_side.clone(), second)]))
}

async fn turn_away<T>(connection: Connection) -> Option<T> {
    connection.close(Termination::BUSY).await;
    None
}
