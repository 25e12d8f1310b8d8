//! Someone who has recorded the traffic, and sends copies of the bundles that were acknowledged.

use std::net::SocketAddr;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use fastrand::Rng;

use super::Run;
use crate::lock;
use crate::peer::{Event, Hello, Peer};

/// Each session carries this many of the latest bundles, and as many from the whole run.
pub(super) const LATEST: usize = 32;
const PAUSE: Duration = Duration::from_millis(10);

pub(super) fn attacker(run: &Run, gateway: SocketAddr, seed: u64) -> Result<()> {
    let (mut rng, mut copies) = (Rng::with_seed(seed), Vec::new());
    while !run.halt.is_stopped() && !run.winding_down.load(SeqCst) {
        // What a fault interrupts is sent again. Those were the last acks before it, and the likeliest to be lost.
        if copies.is_empty() {
            let recorded = lock(&run.recorded);
            copies.extend(recorded.iter().rev().take(LATEST));
            copies.extend((0..copies.len()).filter_map(|_| rng.choice(recorded.iter())));
        }
        thread::sleep(PAUSE);
        if let Ok(peer) = Peer::connect(gateway, &Hello::v4("ipn:20.0")) {
            send_on(run, peer, &mut copies)?;
        }
    }
    Ok(())
}

/// A copy that the gateway rejects is acknowledged, and one that it forwards fails the run at the next hop.
fn send_on(run: &Run, mut peer: Peer, copies: &mut Vec<u64>) -> Result<()> {
    for &number in copies.iter().rev() {
        peer.send(&run.traffic.copy(number)?);
    }
    while !copies.is_empty() && !run.halt.is_stopped() {
        match peer.event_within(PAUSE)? {
            Some(Event::Acked(_)) => {
                copies.pop();
                lock(&run.outcome).replays += 1;
            }
            Some(Event::Closed | Event::Refused { .. }) => break,
            Some(Event::Progress { .. } | Event::Keepalive | Event::Terminated { .. }) | None => {}
            Some(other) => bail!("the attacker got {other:?}"),
        }
    }
    peer.cut();
    Ok(())
}
