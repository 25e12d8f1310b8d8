//! The nodes on either side of the gateway.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::{Run, lock};
use crate::peer::{Event, Hello, Listener, Peer, refusal};

/// How many transfers a sender keeps in flight.
const WINDOW: usize = 128;
const SEGMENT: usize = 24 << 10;
/// How many bundles the next hop gathers before it stores them. A cut loses those.
const BATCH: usize = 32;
const GLANCE: Duration = Duration::from_millis(2);

pub(super) fn sender(run: &Run, gateway: SocketAddr, hello: &Hello) -> Result<()> {
    let mut unacknowledged = VecDeque::new();
    while !run.halt.is_stopped() && (!run.winding_down.load(SeqCst) || !unacknowledged.is_empty()) {
        match Peer::connect(gateway, hello) {
            Ok(peer) => send_on(run, peer, &mut unacknowledged)?,
            Err(_) => thread::sleep(GLANCE),
        }
    }
    Ok(())
}

fn send_on(run: &Run, mut peer: Peer, unacknowledged: &mut VecDeque<u64>) -> Result<()> {
    peer.segment_size = SEGMENT;
    lock(&run.outcome).resent += unacknowledged.len() as u64;
    for &number in &*unacknowledged {
        peer.send(&run.traffic.bundle(number)?);
    }
    let mut refused = Vec::new();
    while !run.halt.is_stopped() {
        while unacknowledged.len() < WINDOW && refused.is_empty() && !run.winding_down.load(SeqCst) {
            let number = run.next_number.fetch_add(1, SeqCst);
            unacknowledged.push_back(number);
            peer.send(&run.traffic.bundle(number)?);
        }
        if unacknowledged.is_empty() || run.cut_sender.swap(false, SeqCst) {
            break;
        }
        // The peer has checked that replies come in the order of the transfers.
        match peer.event_within(GLANCE)? {
            Some(Event::Acked(_)) => settle(run, unacknowledged.pop_front().context("an ack too many")?)?,
            Some(Event::Refused { reason: refusal::SESSION_TERMINATING | refusal::RETRANSMIT, .. }) => {
                refused.extend(unacknowledged.pop_front());
            }
            Some(Event::Closed) => break,
            Some(Event::Progress { .. } | Event::Keepalive | Event::Terminated { .. }) | None => {}
            Some(other) => bail!("a sender got {other:?}"),
        }
    }
    unacknowledged.extend(refused);
    peer.cut();
    Ok(())
}

fn settle(run: &Run, number: u64) -> Result<()> {
    let permitted = run.traffic.is_permitted(number);
    let stored = lock(&run.stored).contains(&number);
    ensure!(stored || !permitted, "bundle {number} was acknowledged, and the next hop does not have it");
    lock(&run.recorded).extend(permitted.then_some(number));
    let mut outcome = lock(&run.outcome);
    outcome.acknowledged += 1;
    outcome.forbidden += u64::from(!permitted);
    Ok(())
}

pub(super) fn next_hop(run: &Run, listener: &Listener) {
    thread::scope(|scope| {
        while !run.halt.is_stopped() {
            if let Some(peer) = listener.accept_within(10 * GLANCE) {
                scope.spawn(|| run.halt.note(receive_on(run, peer)));
            }
        }
    });
}

fn receive_on(run: &Run, mut peer: Peer) -> Result<()> {
    let mut batch = Vec::new();
    while !run.halt.is_stopped() {
        let event = peer.event_within(GLANCE)?;
        match &event {
            Some(Event::Received(transfer)) => {
                batch.push(run.traffic.check_arrival(&transfer.bytes)?);
                if run.cut_next_hop.swap(false, SeqCst) {
                    break;
                }
            }
            Some(Event::Closed) => break,
            Some(Event::Keepalive | Event::Terminated { .. }) | None => {}
            Some(other) => bail!("the next hop got {other:?}"),
        }
        if event.is_none() || batch.len() == BATCH {
            for number in batch.drain(..) {
                let is_new = lock(&run.stored).insert(number);
                lock(&run.outcome).duplicates += u64::from(!is_new);
                peer.ack();
            }
        }
    }
    peer.cut();
    Ok(())
}
