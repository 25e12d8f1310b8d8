//! The steps that tests are written in. Each fails on any other event than the one it names.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::{Event, Peer};
use crate::PATIENCE;

/// How long a test watches for what must not happen. On a slow machine this can miss a fault, but not invent one.
const QUIET: Duration = Duration::from_millis(200);

impl Peer {
    pub fn any_event(&mut self) -> Result<Event> {
        self.event_within(PATIENCE)?.with_context(|| format!("{} heard nothing", self.local.node_id))
    }

    /// The next event, keepalives and the acks of earlier segments aside.
    pub fn event(&mut self) -> Result<Event> {
        self.notable_event(PATIENCE)?.with_context(|| format!("{} heard nothing", self.local.node_id))
    }

    fn notable_event(&mut self, patience: Duration) -> Result<Option<Event>> {
        let began = Instant::now();
        loop {
            match self.event_within(patience)? {
                Some(Event::Keepalive) if began.elapsed() > patience => return Ok(None),
                Some(Event::Keepalive | Event::Progress { .. }) => {}
                other => return Ok(other),
            }
        }
    }

    /// Receives a bundle and withholds its ack.
    pub fn receive(&mut self) -> Result<Vec<u8>> {
        match self.event()? {
            Event::Received(transfer) => Ok(transfer.bytes),
            other => bail!("{} expected a bundle, got {other:?}", self.local.node_id),
        }
    }

    /// Receives a bundle and acknowledges it.
    pub fn take(&mut self) -> Result<Vec<u8>> {
        self.receive().inspect(|_| self.ack())
    }

    pub fn expect(&mut self, expected: Event) -> Result<()> {
        let event = self.event()?;
        ensure!(event == expected, "{} expected {expected:?}, got {event:?}", self.local.node_id);
        Ok(())
    }

    pub fn expect_ack(&mut self, id: u64) -> Result<()> {
        self.expect(Event::Acked(id))
    }

    pub fn expect_silence(&mut self) -> Result<()> {
        let event = self.notable_event(QUIET)?;
        ensure!(event.is_none(), "{} expected nothing, got {event:?}", self.local.node_id);
        Ok(())
    }

    /// The session ends, with no bundle and no final ack before it. Gives the reason, if there was a SESS_TERM.
    pub fn expect_end(&mut self) -> Result<Option<u8>> {
        let mut told = None;
        loop {
            match self.event()? {
                Event::Closed => return Ok(told),
                Event::Terminated { reason } => told = Some(reason),
                other => bail!("{} expected the session to end, got {other:?}", self.local.node_id),
            }
        }
    }

    /// Sends a bundle that `next_hop` takes, awaits the ack, and gives what arrived.
    pub fn deliver(&mut self, bundle: &[u8], next_hop: &mut Self) -> Result<Vec<u8>> {
        let id = self.send(bundle);
        let arrived = next_hop.take()?;
        self.expect_ack(id).map(|()| arrived)
    }

    /// Sends a bundle and awaits its ack. Unless a next hop is acknowledging, that shows it was discarded.
    pub fn send_and_await_ack(&mut self, bundle: &[u8]) -> Result<()> {
        let id = self.send(bundle);
        self.expect_ack(id)
    }
}
