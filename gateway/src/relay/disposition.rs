//! Where a link hands over each complete transfer, and learns what to do with it.

use std::pin::Pin;
use std::time::Duration;

use bpgate_bundle::DtnTime;
use bpgate_policy::Cleared;
use bytes::BytesMut;

use crate::transport::Peer;

/// Cryptography over this many bytes takes milliseconds, which other sessions should not wait for.
pub const HUGE: usize = 4 << 20;

/// Judges what arrives from one side of a link.
pub trait Checkpoint: Send + Sync {
    /// Called once for each session, so whatever can be looked up ahead of the bundles belongs here.
    fn open(&self, sender: &Peer) -> Box<dyn Inspector>;

    /// How many bytes the rules may add to a bundle. The sender is offered that much less than the next hop takes.
    fn headroom(&self) -> u64;
}

/// Judges the bundles of one session, in order and one at a time. A panic counts as [`Verdict::Fault`].
pub trait Inspector: Send {
    /// Runs on the task of the pair of sessions: anything slow belongs in [`Answer::Later`].
    fn inspect(&mut self, bundle: BytesMut, timing: Timing) -> Answer;
}

/// Read from the clock once for each batch of transfers.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub now: DtnTime,
    /// Since the transfer began to arrive.
    pub held: Duration,
}

#[allow(clippy::large_enum_variant, reason = "the usual answer must not allocate")]
pub enum Answer {
    Now(Ruling),
    /// Later bundles wait for this one, while acks and keepalives flow. The future is dropped unfinished if the
    /// next hop goes away, and the transfer is then left unacknowledged.
    Later(Pin<Box<dyn Future<Output = Ruling> + Send>>),
}

pub struct Ruling {
    pub verdict: Verdict,
    /// A status report, to go back on the session that the bundle came by. Dropped if that session is backed up.
    pub report: Option<Box<Cleared>>,
}

#[allow(clippy::large_enum_variant, reason = "the usual verdict must not allocate")]
pub enum Verdict {
    Forward(Cleared, Option<Box<dyn Receipt>>),
    /// Acknowledged or refused, as the side's `on_reject` says.
    Reject,
    /// No verdict on the bundle. It is left unacknowledged, and the pair ends once earlier transfers are settled.
    Fault,
}

impl From<Verdict> for Ruling {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, report: None }
    }
}

/// Completed when the next hop has the bundle, and dropped otherwise.
pub trait Receipt: Send {
    fn delivered(self: Box<Self>);
}
