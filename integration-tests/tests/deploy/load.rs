//! Senders with addresses of their own, which resend what was not acknowledged, and a next hop that is slow to store.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bpgate_integration_tests::peer::{Event, Hello, Listener, Peer, refusal};
use bpgate_integration_tests::{Halt, bundles, connect_from, lock, wait_until};

pub const SENDERS: usize = 8;
const WINDOW: usize = 16;
const GLANCE: Duration = Duration::from_millis(10);

/// A session from 127.0.0.(100 + `sender`).
pub fn connect(sender: usize, to: SocketAddr) -> Result<Peer> {
    Peer::active(connect_from([127, 0, 0, 100 + sender as u8], to)?, &Hello::v4("ipn:20.0"))
}

#[derive(Default)]
pub struct Load {
    pub made: AtomicU64,
    pub resent: AtomicU64,
    acknowledged: [AtomicU64; SENDERS],
    stored: Mutex<HashSet<u64>>,
    winding_down: AtomicBool,
    halt: Halt,
}

impl Load {
    /// Keeps traffic flowing during `faults`. Fails at the first ack for a bundle that the next hop does not have.
    pub fn during(
        &self,
        to: SocketAddr,
        next_hop: &Listener,
        faults: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        thread::scope(|scope| {
            scope.spawn(|| {
                while !self.halt.is_stopped() {
                    if let Some(peer) = next_hop.accept_within(GLANCE) {
                        scope.spawn(|| self.halt.note(self.store(peer)));
                    }
                }
            });
            let senders = Vec::from_iter(
                (0..SENDERS).map(|sender| scope.spawn(move || self.halt.note(self.send(sender, to)))),
            );
            self.halt.note(faults());
            self.winding_down.store(true, SeqCst);
            self.halt
                .note(wait_until("the last acks", || Ok(senders.iter().all(|sender| sender.is_finished()))));
            self.halt.stop();
        });
        self.halt.outcome()
    }

    /// Waits until every sender has had more acks than could have been on their way.
    pub fn flow(&self) -> Result<()> {
        let goals = self.acknowledged.each_ref().map(|count| count.load(SeqCst) + 8 * WINDOW as u64);
        wait_until("acks at every sender", || {
            ensure!(!self.halt.is_stopped(), "a node has failed");
            Ok(self.acknowledged.iter().zip(goals).all(|(count, goal)| count.load(SeqCst) >= goal))
        })
    }

    pub fn stored(&self) -> u64 {
        lock(&self.stored).len() as u64
    }

    fn send(&self, sender: usize, to: SocketAddr) -> Result<()> {
        let mut waiting = VecDeque::new();
        while !self.halt.is_stopped() && (!self.winding_down.load(SeqCst) || !waiting.is_empty()) {
            match connect(sender, to) {
                Ok(peer) => self.send_on(sender, peer, &mut waiting)?,
                Err(_) => thread::sleep(5 * GLANCE),
            }
        }
        Ok(())
    }

    fn send_on(&self, sender: usize, mut peer: Peer, waiting: &mut VecDeque<u64>) -> Result<()> {
        let signed = |number| bundles::sign(&bundles::numbered(number).build(), "partner-hmac");
        self.resent.fetch_add(waiting.len() as u64, SeqCst);
        for &number in &*waiting {
            peer.send(&signed(number)?);
        }
        let mut refused = Vec::new();
        while !self.halt.is_stopped() {
            while waiting.len() < WINDOW && refused.is_empty() && !self.winding_down.load(SeqCst) {
                let number = self.made.fetch_add(1, SeqCst);
                waiting.push_back(number);
                peer.send(&signed(number)?);
            }
            if waiting.is_empty() {
                break;
            }
            // The peer has checked that replies come in the order of the transfers.
            match peer.event_within(GLANCE)? {
                Some(Event::Acked(_)) => {
                    let number = waiting.pop_front().context("an ack too many")?;
                    ensure!(
                        lock(&self.stored).contains(&number),
                        "bundle {number} was acknowledged, and is lost"
                    );
                    self.acknowledged.get(sender).context("no such sender")?.fetch_add(1, SeqCst);
                }
                Some(Event::Refused {
                    reason: refusal::SESSION_TERMINATING | refusal::RETRANSMIT, ..
                }) => {
                    refused.extend(waiting.pop_front());
                }
                Some(Event::Closed) => break,
                Some(Event::Keepalive | Event::Terminated { .. }) | None => {}
                Some(other) => bail!("a sender got {other:?}"),
            }
        }
        waiting.extend(refused);
        Ok(())
    }

    /// Stores only when the sender pauses, so that a fault finds bundles in flight and loses them.
    fn store(&self, mut peer: Peer) -> Result<()> {
        let mut batch = Vec::new();
        while !self.halt.is_stopped() {
            match peer.event_within(GLANCE)? {
                Some(Event::Received(transfer)) => {
                    let number = bundles::number_of(&transfer.bytes)?;
                    let payload = bundles::decrypt(&transfer.bytes, "mission-aes")?;
                    ensure!(payload == format!("bundle {number}").as_bytes(), "bundle {number} has changed");
                    batch.push(number);
                }
                None => {
                    for number in batch.drain(..) {
                        lock(&self.stored).insert(number);
                        peer.ack();
                    }
                }
                Some(Event::Closed) => break,
                Some(Event::Keepalive | Event::Terminated { .. }) => {}
                Some(other) => bail!("the next hop got {other:?}"),
            }
        }
        Ok(())
    }
}
